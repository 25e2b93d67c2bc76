/** Keeps a real-time robot supplied with its driver's newest input, which would otherwise expire. */
/** @import { Link } from "../link.js" */
/** @import { Act, RealTime, View } from "../messages.js" */

const CHECK_MS = 15;
const SHORTEST_GAP_MS = 1000 / 60;
const LONGEST_GAP_MS = 100; // Well within the life of an input, for robots whose views are rare.
const FROZEN_MS = 1000;

/** @typedef {View & {real_time: RealTime}} LiveView */
/** @typedef {Pick<Act, "input" | "action">} Input */
/**
 * @typedef {object} Source One way to steer.
 * @property {(view: LiveView) => Input | null} input What the driver wants now. Null is to hold.
 * @property {() => void} interrupt The robot holds, for a cause that is not this source's.
 * @property {() => void} reset The lease has changed.
 */

/** @param {View | null} view @returns {view is LiveView} */
export const isLive = (view) => Boolean(view?.real_time);

export class Stream {
  #link;
  #source;
  /** @type {LiveView | null} */
  #view = null;
  #seenAt = 0;
  /** @type {(Input & {step: number, at: number}) | null} Null while the robot has been told to hold. */
  #sent = null;
  #timer = 0;

  /** @param {Link} link @param {Source} source */
  constructor(link, source) {
    this.#link = link;
    this.#source = source;
  }

  /** @param {Source} source */
  use(source) {
    this.#hold();
    this.#source = source;
    source.reset();
  }

  reset() {
    clearTimeout(this.#timer);
    this.#view = this.#sent = null;
    this.#source.reset();
  }

  /** Whether the picture has stopped, so that the driver would steer blind. */
  get isFrozen() {
    const view = this.#view;
    if (!view || view.outcome) return false;
    return performance.now() - this.#seenAt > FROZEN_MS + 1000 / view.real_time.rate_hz;
  }

  /** Sends the input if that is due. @param {LiveView} view The newest that the driver has seen. */
  act(view) {
    clearTimeout(this.#timer);
    const now = performance.now();
    if (view !== this.#view) [this.#view, this.#seenAt] = [view, now];
    const isAttended = document.hasFocus() && !document.hidden && !document.querySelector("dialog[open]");
    const mayDrive = isAttended && !view.outcome && !this.isFrozen;
    if (!mayDrive) this.#source.interrupt();
    const input = mayDrive ? this.#source.input(view) : null;
    if (!input) return this.#hold();
    if (this.#isDue(input, view.step, now)) {
      this.#sent = { ...input, step: view.step, at: now };
      this.#send(input);
    }
    this.#timer = setTimeout(() => this.act(view), CHECK_MS);
  }

  /** @param {Input} input @param {number} step @param {number} now */
  #isDue({ input, action }, step, now) {
    const sent = this.#sent;
    if (!sent) return true;
    const hasChanged = action.some((value, column) => value !== sent.action[column]);
    if (hasChanged && input === "keys") return true;
    return now - sent.at >= (hasChanged || step !== sent.step ? SHORTEST_GAP_MS : LONGEST_GAP_MS);
  }

  /** Said once only, so that the server can tell when a driver has gone idle. */
  #hold() {
    if (this.#sent && !this.#view?.outcome) this.#send({ input: "none", action: this.#sent.action.map(() => 0) });
    this.#sent = null;
  }

  /** @param {Input} input */
  #send(input) {
    const view = this.#view;
    if (view?.lease) this.#link.send({ type: "act", lease: view.lease, step: view.step, ...input });
  }
}
