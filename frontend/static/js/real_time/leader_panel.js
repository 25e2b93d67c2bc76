/** Shows a leader arm beside the robot, and how to bring the two together. */
/** @import { Column } from "./joints.js" */
/** @import { SerialLeader } from "./serial_leader.js" */
/** @import { LiveView } from "./stream.js" */
/** @import { Takeover } from "./takeover.js" */

import { byId, fromTemplate, onPress, part, setText } from "../dom.js";
import { anglesOf, clamp, fitsLeader } from "./joints.js";
import { sideView } from "./kinematics.js";

const FLICKER_MS = 500; // A shorter gap in the readings holds the robot, but is not worth a word.

/** Small gaps matter most, so a track shows their square root. @param {number} gap In units of the action. */
const alongTrack = (gap) => Math.sign(gap) * Math.sqrt(Math.min(1, Math.abs(gap)));

/** @type {Record<SerialLeader["state"], string>} */
const TROUBLES = {
  unavailable: "No leader arm on this page",
  absent: "No leader arm",
  checking: "Checking the leader…",
  ready: "The leader is slow to answer",
  silent: "The leader is silent",
  refused: "This cannot be the leader",
  powered: "This arm is not limp",
};

export class LeaderPanel {
  #serial;
  #takeover;
  /** @type {{column: Column, row: HTMLElement, dot: HTMLElement}[]} */
  #rows = [];
  #hasDrawing = false;
  #readAt = 0;

  /** @param {SerialLeader} serial @param {Takeover} takeover */
  constructor(serial, takeover) {
    this.#serial = serial;
    this.#takeover = takeover;
    onPress(byId("leader-connect"), () => serial.choose());
    onPress(byId("leader-relax"), () => serial.relax());
    onPress(byId("leader-forget"), () => serial.forget());
  }

  /** @param {Column[]} columns @param {boolean} hasDrawing Whether the arm has the SO-101's shape. */
  build(columns, hasDrawing) {
    this.#hasDrawing = hasDrawing;
    this.#rows = columns.map((column) => {
      const row = fromTemplate("joint-row");
      setText(part(row, "name"), column.label);
      return { column, row, dot: part(row, "dot") };
    });
    byId("leader-joints").replaceChildren(...this.#rows.map(({ row }) => row));
  }

  /** The parts that a hand is guided by, which follow every view. @param {LiveView} view */
  move(view) {
    const [leader, { place }] = [this.#takeover.leader(view), view.real_time];
    if (!leader || !place) return;
    this.#rows.forEach(({ dot }, index) => (dot.style.translate = `${(50 * alongTrack(clamp(leader[index] ?? 0) - (place[index] ?? 0))).toFixed(1)}%`));
    if (!this.#hasDrawing) return;
    for (const [id, action] of Object.entries({ "leader-shape": leader, "follower-shape": place })) {
      const points = sideView(anglesOf(this.#takeover.columns, action)).map(([out, up]) => `${Math.round(1000 * out)},${Math.round(-1000 * up)}`);
      const line = `0,0 ${points.join(" ")}`;
      if (byId(id).getAttribute("points") !== line) byId(id).setAttribute("points", line);
    }
  }

  /** @param {LiveView} view @param {boolean} isDriver */
  render(view, isDriver) {
    const [serial, takeover, { place, tolerance }] = [this.#serial, this.#takeover, view.real_time];
    const leader = takeover.leader(view);
    if (leader) this.#readAt = performance.now();
    else if (takeover.isHere && performance.now() - this.#readAt < FLICKER_MS) return;
    const agreement = leader ? takeover.agreement(leader, view) : [];
    const [state, title, detail] = leader ? this.#progress(agreement.every(Boolean), isDriver, view) : this.#trouble();
    byId("leader").dataset.state = state;
    setText(byId("leader-title"), title);
    setText(byId("leader-detail"), detail);
    const isPresent = Boolean(leader) || takeover.isHere;
    byId("leader-joints").hidden = !isPresent;
    byId("leader-drawing").hidden = !isPresent || !this.#hasDrawing;
    byId("leader-connect").hidden = !fitsLeader(takeover.columns) || !["absent", "refused", "powered", "silent"].includes(serial.state);
    byId("leader-connect").classList.toggle("primary", !isPresent);
    byId("leader-relax").hidden = serial.state !== "powered";
    byId("leader-forget").hidden = isDriver || !["ready", "silent"].includes(serial.state);
    byId("clutch").hidden = !isDriver || !isPresent || Boolean(view.outcome);
    setText(part(byId("clutch"), "label"), takeover.offset ? "Let go" : "Clutch in");
    if (!leader || !place) return;
    this.#rows.forEach(({ column, row }, index) => {
      const gap = clamp(leader[index] ?? 0) - (place[index] ?? 0);
      const size = Math.abs(gap) * column.degreesPerUnit;
      const amount = `${size < 1 ? size.toPrecision(1) : Math.round(size)}${column.unit}`;
      const advice = `${gap > 0 ? "◀" : "▶"} ${column.ways[gap > 0 ? 0 : 1]} ${amount}`;
      const isFollowed = takeover.offset?.[index] === 0;
      row.dataset.state = isFollowed || (agreement[index] && !takeover.offset) ? "near" : takeover.offset ? "offset" : "far";
      row.style.setProperty("--tolerance", `${100 * alongTrack(tolerance[index] ?? 1)}%`);
      setText(part(row, "advice"), { near: isFollowed ? "✓ Following" : "✓ Agrees", offset: `${amount} apart`, far: advice }[row.dataset.state] ?? "");
    });
  }

  /** @returns {[string, string, string]} */
  #trouble() {
    if (!fitsLeader(this.#takeover.columns)) return ["missing", "No leader arm", "The leader at the robot’s computer does not answer."];
    const { state, cause } = this.#serial;
    const advice = state === "absent" ? "Plug an SO-101 leader into this computer, switch it on, and connect it." : "The robot does not follow it meanwhile.";
    return ["missing", TROUBLES[state], cause || advice];
  }

  /** @param {boolean} isAgreed @param {boolean} isDriver @param {LiveView} view @returns {[string, string, string]} */
  #progress(isAgreed, isDriver, view) {
    const { offset, isPaused, isResting, isGripWaiting, isHere, note } = this.#takeover;
    const leader = isHere ? "the leader" : "the robot’s own leader";
    if (view.outcome) return ["waiting", "The episode is over", `The robot does not follow ${leader}.`];
    if (!isDriver && isAgreed) return ["agreed", "The arms agree", `If you take over now, ${leader} has control at once.`];
    if (!isDriver) return ["waiting", "Get ready", `Move ${leader} to match the robot, before or after you take over.`];
    if (isResting) return ["waiting", "The leader lies still", "Nothing is recorded until you move it."];
    if (offset?.some(Boolean)) {
      return ["engaged", "Following, by the clutch", isGripWaiting ? "The gripper stays until the leader’s reaches it." : "The robot copies your moves from where it was."];
    }
    if (offset) return ["engaged", "Following", `The robot goes where ${leader} goes.`];
    if (isPaused) return ["waiting", "The clutch is out", note || "The robot holds until you clutch in, wherever the leader goes."];
    return ["waiting", "Match the robot", `${note} Control passes once every joint agrees, or when you clutch in.`.trim()];
  }
}
