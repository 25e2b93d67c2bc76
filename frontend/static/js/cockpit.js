/** The view of one robot of the fleet, for driving or watching. */
/** @import { Picture } from "./video.js" */
/** @import { RobotInfo, TaskInfo, View } from "./messages.js" */
/** @import { Role } from "./role.js" */

import { byId, draw, setText } from "./dom.js";
import { DrivingView } from "./driving_view.js";
import { Meters } from "./meters.js";
import { Modes } from "./real_time/modes.js";
import { renderPace } from "./real_time/pace.js";
import { count, mayDemonstrate, mayTakeOver, robotFacts, setUpAdvice, stateLabel } from "./words.js";

const WARNING_SHARE = 0.1; // The last part of an episode, in which its driver is told how much is left.
const TURN_DELAY = "From a key press to its picture: the median of the last ten steps";
const REAL_TIME_DELAY = "From the robot taking a picture to your answer reaching it";
const INSTRUMENTS_MS = 100; // Nobody reads words and meters as fast as a real-time robot sends them.

/** A real-time robot's `step` also counts the ticks on which it held. @param {View} view */
const stepsOf = (view) => view.real_time?.steps ?? view.step;

export class Cockpit extends DrivingView {
  /** @type {RobotInfo | null} */
  robot = null;
  /** @type {TaskInfo | null} */
  task = null;
  /** @type {View | null} */
  #view = null;
  /** @type {Role | null} */
  #role = null;
  #meters = new Meters();
  #instrumentsTimer = 0;
  modes = new Modes(this.controls, this.driver, (axes) => this.useAxes(axes), () => this.renderView());

  /** @param {RobotInfo | null} robot @param {TaskInfo | null} task @param {Role} role */
  setRobot(robot, task, role) {
    // A robot's first hello can describe its task while it is on the screen.
    if (robot?.id !== this.robot?.id || JSON.stringify(task) !== JSON.stringify(this.task)) {
      this.task = task;
      this.#view = null;
      this.prepare(task);
      this.modes.prepare(task);
    }
    this.robot = robot;
    this.#role = role;
    byId("cockpit").hidden = !robot;
    byId("fleet").hidden = Boolean(robot);
    this.render();
  }

  /** @override @param {View} view @param {Picture[]} pictures */
  show(view, pictures) {
    if (view.robot !== this.robot?.id) return;
    this.#view = view;
    this.modes.see(view);
    const start = pictures[view.start_picture ?? -1];
    if (start) this.#drawStart(start);
    super.show(view, pictures);
  }

  /** @override */
  renderView() {
    if (!this.#view?.real_time) return this.#renderInstruments();
    byId("cockpit").dataset.step = String(this.driver.view?.step ?? "");
    this.#instrumentsTimer ||= setTimeout(() => {
      this.#instrumentsTimer = 0;
      // The sign that the picture has stopped cannot wait for a view.
      if (this.driver.view && !this.driver.stream.isFrozen) this.renderView();
      this.#renderInstruments();
    }, INSTRUMENTS_MS);
  }

  #renderInstruments() {
    if (!this.#view || !this.robot) return;
    this.#meters.show(this.#view, this.robot);
    this.keyMap.showIntent(this.modes.withIntent(this.#view), Boolean(this.robot.checkpoint || this.robot.policy_version));
    this.render();
  }

  /** @param {Picture} picture */
  #drawStart(picture) {
    const canvas = /** @type {HTMLCanvasElement} */ (byId("start-picture"));
    if (canvas.width !== picture.width || canvas.height !== picture.height) Object.assign(canvas, { width: picture.width, height: picture.height });
    draw(canvas, picture);
    canvas.parentElement?.style.setProperty("--aspect", String(picture.width / picture.height));
  }

  /** Whether Space is Stop here. A task may use it for its gripper instead. */
  get stopsOnSpace() {
    const keys = this.controls.axes.flatMap(({ negative, positive }) => [...negative.keys, ...positive.keys]);
    return Boolean(this.robot?.is_real || this.task?.is_real) && !keys.includes("Space");
  }

  /** @override */
  standingSign() {
    const refusal = this.robot?.drive_refusal;
    return refusal ? { title: "It cannot be driven yet", detail: refusal, mood: /** @type {const} */ ("bad") } : super.standingSign();
  }

  /** @override */
  render() {
    const { robot } = this;
    if (!robot) return;
    const { lease, view: ownView } = this.driver;
    const isFree = !lease && !robot.driver && !["offline", "paused"].includes(robot.state) && this.#role?.mayDrive(robot.id);
    const isSettingUp = typeof this.#view?.start_picture === "number" && robot.state !== "offline";
    byId("start").hidden = byId("set-up").hidden = !isSettingUp;
    setText(byId("set-up"), setUpAdvice(robot, Boolean(lease)));
    const fault = ["waiting", "driven"].includes(robot.state) ? (this.#view?.fault ?? "") : "";
    byId("fault").hidden = !fault;
    setText(byId("fault"), fault);
    const buttons = {
      leave: !lease,
      "take-over": isFree && mayTakeOver(robot),
      demonstrate: isFree && mayDemonstrate(robot),
      seize: !lease && robot.driver && this.#role?.isAdministrator,
      replay: ["waiting", "driven"].includes(robot.state) && !this.#view?.is_demonstration && this.#view?.has_replay,
      look: ownView && isSettingUp && !ownView.real_time,
      wait: ownView && !isSettingUp && !ownView.outcome && this.controls.canWait && this.modes.mode !== "leader",
      "hand-back": ownView && !ownView.is_demonstration && !ownView.outcome,
      "give-up": ownView && !ownView.is_demonstration && !ownView.outcome,
      "mark-success": ownView?.takes_verdict,
      "mark-failure": ownView?.takes_verdict,
      keep: ownView?.is_demonstration && ownView.outcome && !ownView.takes_verdict,
      discard: ownView?.is_demonstration,
    };
    for (const [id, isShown] of Object.entries(buttons)) byId(id).hidden = !isShown;

    const horizon = this.task?.horizon ?? Infinity;
    const left = ownView && !ownView.outcome ? horizon - stepsOf(ownView) : Infinity;
    byId("steps-left").hidden = !(left <= Math.ceil(WARNING_SHARE * horizon));
    setText(byId("steps-left"), `▲ The episode ends in ${count(left, "step")}`);
    byId("stop-hint").hidden = !this.stopsOnSpace;
    const realTime = robot.state === "offline" ? null : (this.#view?.real_time ?? null);
    byId("cockpit").classList.toggle("real-time", Boolean(realTime));
    byId("delay").title = realTime ? REAL_TIME_DELAY : TURN_DELAY;
    renderPace(this.#view?.outcome ? null : realTime, Boolean(lease));

    const isResting = ["held", "ready", "no_policy"].includes(robot.state) || (robot.gateway && !this.#view?.observation.length);
    const step = this.#view && !isResting ? `Step ${stepsOf(this.#view)} of ${this.task?.horizon} · ` : "";
    byId("cockpit").dataset.state = lease ? "driven" : robot.state;
    setText(byId("cockpit-name"), robot.name);
    setText(byId("cockpit-state"), lease ? "You are driving" : stateLabel(robot));
    setText(byId("cockpit-facts"), step + robotFacts(robot));
    this.modes.render();
    super.render();
  }
}
