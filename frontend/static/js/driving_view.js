/** What every driver has before them: the cameras, the key map, and signs over the picture. */
/** @import { Controls } from "./controls.js" */
/** @import { Driver } from "./driver.js" */
/** @import { TaskInfo, View } from "./messages.js" */
/** @import { Sign } from "./words.js" */

import { byId, draw, setText } from "./dom.js";
import { KeyMap } from "./key_map.js";

const SIGN_MS = 3500;
/** @type {Sign} */
const UNFOCUSED = { title: "Click here to drive", detail: "The robot holds still while this page has no focus.", mood: "bad" };

export class DrivingView {
  /** @type {Sign | null} */
  #announcement = null;
  #announcementTimer = 0;
  #canvases = /** @type {HTMLCanvasElement[]} */ ([byId("main-camera"), byId("side-camera")]);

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
    this.controls.axes = task?.axes ?? [];
    this.controls.clear();
    this.keyMap.build(this.controls.axes);
    this.#canvases.forEach((canvas, index) => {
      // Setting the size also wipes the last robot's picture.
      canvas.width = task?.cameras[index]?.width ?? 1;
      canvas.height = task?.cameras[index]?.height ?? 1;
    });
    const [main, side] = task?.cameras ?? [];
    if (main) byId("screen").style.setProperty("--aspect", String(main.width / main.height));
    byId("side").hidden = !side;
    setText(byId("side-label"), side?.label ?? "");
    setText(byId("goal"), task?.goal ?? "");
    byId("screen").classList.toggle("draggable", this.controls.drag?.isPossible ?? false);
    byId("drag-hint").hidden = !this.controls.drag?.isPossible;
  }

  /** @param {View} view @param {ImageBitmap[]} pictures */
  show(view, pictures) {
    this.#canvases.forEach((canvas, index) => pictures[index] && draw(canvas, pictures[index]));
    // Only a driver who can see the robot may move it.
    if (pictures.length) this.driver.see(view);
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
    return lease && !document.hasFocus() ? UNFOCUSED : null;
  }
}
