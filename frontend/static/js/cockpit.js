/** The view of one robot, for driving or watching. */
/** @import { Controls } from "./controls.js" */
/** @import { Driver } from "./driver.js" */
/** @import { RobotInfo, TaskInfo, View } from "./messages.js" */
/** @import { Role } from "./role.js" */
/** @import { Sign } from "./words.js" */

import { byId, draw, setText } from "./dom.js";
import { KeyMap } from "./key_map.js";
import { Meters } from "./meters.js";
import { mayDemonstrate, mayTakeOver, robotFacts, stateLabel } from "./words.js";

const SIGN_MS = 3500;
/** @type {Sign} */
const UNFOCUSED = { title: "Click here to drive", detail: "The robot holds still while this page has no focus.", mood: "bad" };

export class Cockpit {
  /** @type {RobotInfo | null} */
  robot = null;
  /** @type {TaskInfo | null} */
  #task = null;
  /** @type {View | null} */
  #view = null;
  /** @type {Sign | null} */
  #announcement = null;
  #announcementTimer = 0;
  /** @type {Role | null} */
  #role = null;
  #controls;
  #driver;
  #meters = new Meters();
  #canvases = /** @type {HTMLCanvasElement[]} */ ([byId("main-camera"), byId("side-camera")]);

  /** @param {Controls} controls @param {Driver} driver */
  constructor(controls, driver) {
    this.#controls = controls;
    this.#driver = driver;
    this.keyMap = new KeyMap(controls);
    for (const change of ["focus", "blur"]) addEventListener(change, () => this.#render());
  }

  /** @param {RobotInfo | null} robot @param {TaskInfo | null} task @param {Role} role */
  setRobot(robot, task, role) {
    // A robot's first hello can describe its task while it is on the screen.
    if (robot?.id !== this.robot?.id || JSON.stringify(task) !== JSON.stringify(this.#task)) this.#prepare(task);
    this.robot = robot;
    this.#role = role;
    byId("cockpit").hidden = !robot;
    byId("fleet").hidden = Boolean(robot);
    this.#render();
  }

  /** @param {View} view @param {ImageBitmap[]} pictures */
  show(view, pictures) {
    if (view.robot !== this.robot?.id) return;
    this.#view = view;
    this.#canvases.forEach((canvas, index) => pictures[index] && draw(canvas, pictures[index]));
    this.#meters.show(view, this.robot);
    this.keyMap.showIntent(view);
    // Only a driver who can see the robot may move it.
    if (pictures.length) this.#driver.see(view);
    this.#render();
  }

  /** Puts a sign over the picture for a few seconds. @param {Sign | null} sign */
  announce(sign) {
    this.#announcement = sign;
    clearTimeout(this.#announcementTimer);
    if (sign) this.#announcementTimer = setTimeout(() => this.announce(null), SIGN_MS);
    this.#render();
  }

  /** @param {TaskInfo | null} task */
  #prepare(task) {
    this.#task = task;
    this.#view = this.#announcement = null;
    this.#controls.axes = task?.axes ?? [];
    this.#controls.clear();
    this.keyMap.build(this.#controls.axes);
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
    byId("screen").classList.toggle("draggable", this.#controls.drag?.isPossible ?? false);
    byId("drag-hint").hidden = !this.#controls.drag?.isPossible;
    byId("stop-hint").hidden = !task?.is_real;
  }

  #render() {
    const { robot } = this;
    if (!robot) return;
    const { lease, view: ownView, delayMs } = this.#driver;
    const isFree = !lease && !robot.driver && !["offline", "paused"].includes(robot.state) && this.#role?.mayDrive(robot.id);
    const buttons = {
      leave: !lease,
      "take-over": isFree && mayTakeOver(robot),
      demonstrate: isFree && mayDemonstrate(robot),
      seize: !lease && robot.driver && this.#role?.isAdministrator,
      replay: ["waiting", "driven"].includes(robot.state) && !this.#view?.is_demonstration && this.#view?.has_replay,
      wait: ownView && !ownView.outcome && this.#controls.canWait,
      "hand-back": ownView && !ownView.is_demonstration && !ownView.outcome,
      "give-up": ownView && !ownView.is_demonstration && !ownView.outcome,
      "mark-success": ownView?.takes_verdict,
      "mark-failure": ownView?.takes_verdict,
      keep: ownView?.is_demonstration && ownView.outcome && !ownView.takes_verdict,
      discard: ownView?.is_demonstration,
    };
    for (const [id, isShown] of Object.entries(buttons)) byId(id).hidden = !isShown;

    const step = this.#view && (!robot.gateway || this.#view.observation.length) ? `Step ${this.#view.step} of ${this.#task?.horizon} · ` : "";
    byId("cockpit").dataset.state = lease ? "driven" : robot.state;
    byId("cockpit").dataset.step = String(ownView?.step ?? "");
    setText(byId("cockpit-name"), robot.name);
    setText(byId("cockpit-state"), lease ? "You are driving" : stateLabel(robot));
    setText(byId("cockpit-facts"), step + robotFacts(robot));
    setText(byId("delay"), delayMs === null ? "Delay: shown once you drive" : `Delay ${Math.round(delayMs)} ms`);
    this.#renderSign(this.#standingSign() ?? this.#announcement);
  }

  /** @returns {Sign | null} */
  #standingSign() {
    const { lease, view } = this.#driver;
    if (view?.outcome && view.takes_verdict) return { title: "The episode is over", detail: "Was it a success, or a failure?", mood: "neutral" };
    if (view?.outcome) {
      const succeeded = view.outcome === "success";
      const title = succeeded ? "Task complete" : "The task was not completed";
      return { title, detail: "Keep this demonstration, or discard it?", mood: succeeded ? "good" : "bad" };
    }
    return lease && !document.hasFocus() ? UNFOCUSED : null;
  }

  /** @param {Sign | null} sign */
  #renderSign(sign) {
    byId("sign").hidden = !sign;
    if (!sign) return;
    byId("sign").dataset.mood = sign.mood;
    setText(byId("sign-title"), sign.title);
    setText(byId("sign-detail"), sign.detail);
  }
}
