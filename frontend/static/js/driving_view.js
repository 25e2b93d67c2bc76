/** What every driver has before them: the cameras, the key map, and signs over the picture. */
/** @import { Picture } from "./video.js" */
/** @import { Controls } from "./controls.js" */
/** @import { Driver } from "./driver.js" */
/** @import { Axis, TaskInfo, View } from "./messages.js" */
/** @import { Sign } from "./words.js" */

import { Cameras } from "./cameras.js";
import { byId, setText } from "./dom.js";
import { KeyMap } from "./key_map.js";
import { FROZEN } from "./real_time/pace.js";

const SIGN_MS = 3500;
/** @type {Sign} */
const UNFOCUSED = { title: "Click here to drive", detail: "The robot holds still while this page has no focus.", mood: "bad" };

export class DrivingView {
  /** @type {Sign | null} */
  #announcement = null;
  #announcementTimer = 0;
  #goal = "";
  cameras = new Cameras(byId("cockpit"), { aside: byId("side"), onChoose: () => this.#offerDrag() });

  /** @param {Controls} controls @param {Driver} driver */
  constructor(controls, driver) {
    this.controls = controls;
    this.driver = driver;
    this.keyMap = new KeyMap(controls);
    for (const change of ["focus", "blur"]) addEventListener(change, () => this.render());
  }

  /** For another robot. @param {TaskInfo | null} task */
  prepare(task) {
    this.#announcement = null;
    this.useAxes(task?.axes ?? []);
    this.cameras.prepare(task?.cameras ?? [], "main-camera");
    this.#goal = task?.goal ?? "";
    setText(byId("goal"), this.#goal);
    byId("camera-hint").hidden = (task?.cameras.length ?? 0) < 2;
  }

  /** @param {Axis[]} axes */
  useAxes(axes) {
    this.controls.axes = axes;
    this.controls.clear();
    this.keyMap.build(axes);
  }

  /** A task says what a drag means in its main camera alone. In another, it could steer any way. */
  #offerDrag() {
    const { drag } = this.controls;
    const isPossible = drag?.isPossible ?? false;
    drag?.clear();
    byId("screen").classList.toggle("draggable", isPossible && this.cameras.isMainLarge);
    byId("drag-hint").hidden = !isPossible;
    setText(byId("drag-hint"), this.cameras.isMainLarge ? "Or drag on the picture." : "To drag, enlarge the first camera.");
  }

  /** @param {View} view @param {Picture[]} pictures */
  show(view, pictures) {
    this.cameras.draw(pictures);
    setText(byId("goal"), view.sentence || this.#goal);
    // Only a driver who can see the robot may move it.
    if (pictures.length) this.driver.see(view);
    this.renderView();
  }

  /** Shows what a new view has changed, besides the pictures. */
  renderView() {
    this.render();
  }

  /** Puts `next` in the place of `sign`, unless that has gone. @param {Sign} sign @param {Sign} next */
  amend(sign, next) {
    if (this.#announcement === sign) this.announce(next);
  }

  /** Puts a sign over the picture for a few seconds. @param {Sign | null} sign */
  announce(sign) {
    this.#announcement = sign;
    clearTimeout(this.#announcementTimer);
    if (sign) this.#announcementTimer = setTimeout(() => this.announce(null), SIGN_MS);
    this.render();
  }

  render() {
    const { view, delayMs } = this.driver;
    byId("cockpit").dataset.step = String(view?.step ?? "");
    setText(byId("delay"), delayMs === null ? "Delay: shown once you drive" : `Delay ${Math.round(delayMs)} ms`);
    const sign = this.standingSign() ?? this.#announcement;
    byId("sign").hidden = !sign;
    if (!sign) return;
    byId("sign").dataset.mood = sign.mood;
    setText(byId("sign-title"), sign.title);
    setText(byId("sign-detail"), sign.detail);
  }

  /** @returns {Sign | null} */
  standingSign() {
    const { lease, view } = this.driver;
    if (view?.outcome && view.takes_verdict) return { title: "The episode is over", detail: "Was it a success, or a failure?", mood: "neutral" };
    if (view?.outcome) {
      const succeeded = view.outcome === "success";
      const title = succeeded ? "Task complete" : "The task was not completed";
      return { title, detail: "Keep this demonstration, or discard it?", mood: succeeded ? "good" : "bad" };
    }
    if (this.driver.stream.isFrozen) return FROZEN;
    return lease && !document.hasFocus() ? UNFOCUSED : null;
  }
}
