/** Tells a supervisor of requests for help by the tab's title and icon, a chime and a notification.
 * It sets no timer, because browsers slow those down in a hidden tab. */
/** @import { Calls } from "./messages.js" */
/** @import { Sounds } from "./sounds.js" */

import { onPress, setText } from "./dom.js";
import { explainRequest, whoNeedsHelp } from "./words.js";

const FOCUS_LOCK = "thriftyweb.focus";

// Pages without TLS have no notifications or locks, unless they come from this computer.
const permission = () => (isSecureContext && "Notification" in window ? Notification.permission : "denied");
const hasFocus = () => !document.hidden && document.hasFocus();

/** @template T @param {IDBRequest<T>} request @returns {Promise<T>} */
const resultOf = (request) => new Promise((resolve, reject) => Object.assign(request, { onsuccess: () => resolve(request.result), onerror: reject }));

const opening = indexedDB.open("thriftyweb");
opening.onupgradeneeded = () => opening.result.createObjectStore("announced");
const database = resultOf(opening);

/** Returns whether this tab is the first to announce one of these robots in this way.
 * Tabs take turns in a transaction, so only one of those that are able is told yes.
 * @param {"chime" | "notification"} way @param {number[]} robots @param {boolean} isAble */
async function isFirstToAnnounce(way, robots, isAble) {
  try {
    const store = (await database).transaction("announced", "readwrite").objectStore("announced");
    /** @type {number[]} */
    const announced = (await resultOf(store.get(way))) ?? [];
    store.put(isAble ? robots : robots.filter((robot) => announced.includes(robot)), way);
    return isAble && robots.some((robot) => !announced.includes(robot));
  } catch {
    return isAble && robots.length > 0; // With no storage, too many alerts are better than none.
  }
}

export class Alerts {
  #title = document.title;
  #icon = /** @type {HTMLLinkElement} */ (document.querySelector("link[rel=icon]"));
  #notifyButton = document.getElementById("notify");
  #awayButton = document.getElementById("away");
  /** @type {Notification | null} */
  #notification = null;
  /** @type {string | null} */
  #robots = null;
  #isAway = false;
  #releaseFocus = () => {};
  #sounds;

  /** @param {Sounds} sounds @param {(away: boolean) => void} setAway */
  constructor(sounds, setAway) {
    this.#sounds = sounds;
    if (this.#awayButton) onPress(this.#awayButton, () => setAway(!this.#isAway));
    if (this.#notifyButton) onPress(this.#notifyButton, () => Notification.requestPermission().then(() => this.#renderButtons()));
    for (const change of ["focus", "blur"]) addEventListener(change, () => this.#shareFocus());
    this.#shareFocus();
    this.#renderButtons();
  }

  /** @param {Omit<Calls, "type"> | null} calls Null while the link is down. */
  update(calls) {
    const waiting = calls?.robots.length;
    const title = waiting ? `(${waiting}) Help wanted · ${this.#title}` : this.#title;
    if (document.title !== title) {
      document.title = title;
      this.#icon.href = new URL(waiting ? "icon-calling.svg" : "icon.svg", this.#icon.href).href;
    }
    if (!calls) return;
    this.#isAway = calls.is_away;
    this.#renderButtons();
    if (this.#robots === String(calls.robots)) return;
    this.#robots = String(calls.robots);
    isFirstToAnnounce("chime", calls.robots, this.#sounds.isAudible).then((isFirst) => isFirst && this.#sounds.play("request"));
    this.#notify(calls);
  }

  /** @param {Omit<Calls, "type">} calls */
  async #notify({ robots, first }) {
    const isNews = await isFirstToAnnounce("notification", robots, permission() === "granted");
    const isSeen = isNews && (await navigator.locks.query()).held?.some(({ name }) => name === FOCUS_LOCK);
    if (!first || isNews) this.#notification?.close();
    if (!first || !isNews || isSeen) return;
    try {
      this.#notification = new Notification(whoNeedsHelp(first, robots.length), { body: explainRequest(first, first), tag: `request-${first.id}-${robots.length}` });
      this.#notification.onclick = () => window.focus();
    } catch {
      // Android allows notifications only from a service worker. The chime and the title remain.
    }
  }

  /** The tab in use holds a lock, by which the others know that its call bar is seen. */
  #shareFocus() {
    this.#releaseFocus();
    const released = new Promise((resolve) => (this.#releaseFocus = () => resolve(null)));
    if (hasFocus()) navigator.locks?.request(FOCUS_LOCK, { mode: "shared" }, () => released);
  }

  #renderButtons() {
    if (this.#notifyButton) this.#notifyButton.hidden = permission() !== "default";
    if (!this.#awayButton) return;
    this.#awayButton.dataset.state = this.#isAway ? "blocked" : "";
    setText(this.#awayButton, this.#isAway ? "Away: come back" : "Step away");
  }
}
