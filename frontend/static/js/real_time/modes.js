/** Lets the driver of a real-time arm choose between a leader arm, moving in space, and single joints. */
/** @import { Controls } from "../controls.js" */
/** @import { Driver } from "../driver.js" */
/** @import { Axis, TaskInfo, View } from "../messages.js" */

import { byId, onPress, part, setText } from "../dom.js";
import { Column, fitsLeader } from "./joints.js";
import { Keys } from "./keys.js";
import { LeaderPanel } from "./leader_panel.js";
import { SerialLeader } from "./serial_leader.js";
import { SPACE_AXES, Space, movesInSpace } from "./space.js";
import { isLive } from "./stream.js";
import { Takeover } from "./takeover.js";

const MODES = /** @type {const} */ (["leader", "space", "joints"]);
/** @typedef {typeof MODES[number]} Mode */

/** With one hand on a leader, the other rests on the arrows. Each presses the first of its buttons that shows.
 * Right and left end an episode well and badly, as in `lerobot-record`. */
const ARROWS = {
  ArrowUp: ["take-over", "demonstrate"],
  ArrowDown: ["clutch"],
  ArrowLeft: ["discard", "give-up"],
  ArrowRight: ["hand-back", "mark-success", "keep"],
};

/** @param {string[]} ids */
const firstShown = (ids) => ids.map(byId).find((button) => !button.closest("[hidden]"));

export class Modes {
  /** @type {Mode} For a robot with no choice, "joints" stands for its task's own keys. */
  mode = "joints";
  /** @type {Mode | null} What the person chose. It lasts from robot to robot. */
  #chosen = null;
  /** @type {Mode[]} */
  #offered = [];
  /** @type {TaskInfo | null} */
  #task = null;
  /** @type {View | null} */
  #view = null;
  #hasLeaderThere = false;
  #driver;
  #onAxes;
  #onChange;
  #serial = new SerialLeader(() => this.#leaderChanged());
  #takeover = new Takeover(this.#serial);
  #panel = new LeaderPanel(this.#serial, this.#takeover);
  #sources;

  /** @param {Controls} controls @param {Driver} driver @param {(axes: Axis[]) => void} onAxes @param {() => void} onChange */
  constructor(controls, driver, onAxes, onChange) {
    this.#driver = driver;
    this.#onAxes = onAxes;
    this.#onChange = onChange;
    this.#sources = { leader: this.#takeover, space: new Space(controls), joints: new Keys(controls) };
    for (const mode of MODES) onPress(byId(`mode-${mode}`), () => this.#choose(mode));
  }

  /** For another robot. @param {TaskInfo | null} task */
  prepare(task) {
    const columns = task?.axes.map((_, index) => new Column(task, index)) ?? [];
    this.#takeover.columns = this.#sources.space.columns = columns;
    this.#panel.build(columns, task !== null && movesInSpace(task, columns));
    [this.#task, this.#view, this.#offered, this.#hasLeaderThere] = [task, null, [], false];
    this.#serial.want(false);
    this.#use("joints");
  }

  /** Call before the driver answers the view. @param {View} view */
  see(view) {
    this.#view = view;
    if (!isLive(view) || !view.real_time.place || !this.#task) return;
    const { columns } = this.#takeover;
    this.#hasLeaderThere ||= view.real_time.leader !== null;
    const can = { leader: fitsLeader(columns) || this.#hasLeaderThere, space: movesInSpace(this.#task, columns), joints: true };
    this.#offered = MODES.filter((mode) => can[mode]);
    this.#serial.want(fitsLeader(columns));
    // A leader that comes is taken up unasked, unless the driver has begun to steer. One that goes is waited for.
    const hasSteered = this.#driver.lease !== null && view.real_time.delay_ms !== null;
    const hasLeader = this.mode === "leader" || (!hasSteered && (this.#takeover.isHere || this.#hasLeaderThere));
    const mode = this.#chosen && can[this.#chosen] ? this.#chosen : hasLeader ? "leader" : can.space ? "space" : "joints";
    if (mode !== this.mode) this.#use(mode);
    if (mode === "leader") this.#panel.move(view);
  }

  chooseNext() {
    this.#choose(this.#offered[(this.#offered.indexOf(this.mode) + 1) % this.#offered.length] ?? this.mode);
  }

  clutch() {
    this.#takeover.clutch();
    this.#driver.act();
  }

  /** The commands that only some robots have keys for, by key code. @returns {Record<string, () => void>} */
  get keys() {
    if (this.#offered.length < 2) return {};
    const leaders = this.mode === "leader" ? Object.entries({ ...ARROWS, KeyC: ["clutch"] }) : [];
    return Object.fromEntries([["KeyI", () => this.chooseNext()], ...leaders.map(([code, ids]) => [code, () => firstShown(ids)?.click()])]);
  }

  /** The view with the policy's action on the axes that the key map has now. @param {View} view */
  withIntent(view) {
    return this.mode === "space" && isLive(view) ? { ...view, robot_action: this.#sources.space.intent(view) } : view;
  }

  render() {
    const view = this.#view;
    byId("modes").hidden = this.#offered.length < 2;
    for (const mode of MODES) {
      byId(`mode-${mode}`).hidden = !this.#offered.includes(mode);
      byId(`mode-${mode}`).ariaPressed = String(mode === this.mode);
    }
    byId("cockpit").dataset.mode = this.mode;
    byId("leader").hidden = this.mode !== "leader";
    byId("space-note").hidden = this.mode !== "space";
    const { isAtLimit } = this.#sources.space;
    byId("space-note").classList.toggle("at-limit", isAtLimit);
    setText(byId("space-note"), isAtLimit ? "▲ It can go no further that way." : "Left and right are the arm’s own.");
    if (this.mode !== "leader" || !isLive(view)) return;
    this.#panel.render(view, this.#driver.lease !== null);
    for (const [code, ids] of Object.entries(ARROWS)) {
      const [hint, button] = [part(byId("leader-keys"), code), firstShown(ids)];
      hint.hidden = !button;
      setText(hint.lastElementChild ?? hint, button?.firstChild?.textContent?.trim() ?? "");
    }
  }

  /** @param {Mode} mode */
  #choose(mode) {
    this.#chosen = mode;
    if (mode !== this.mode) this.#use(mode);
    this.#onChange();
  }

  /** @param {Mode} mode */
  #use(mode) {
    this.mode = mode;
    this.#driver.stream.use(this.#sources[mode]);
    this.#onAxes({ leader: [], space: SPACE_AXES, joints: this.#task?.axes ?? [] }[mode]);
  }

  #leaderChanged() {
    if (this.mode !== "leader") return;
    this.#driver.act();
    this.#onChange();
  }
}
