/** Passes control to a leader arm without a jump: once it agrees with the robot, or by a clutch. */
/** @import { Column } from "./joints.js" */
/** @import { SerialLeader } from "./serial_leader.js" */
/** @import { Input, LiveView } from "./stream.js" */

import { clamp } from "./joints.js";

const EASE_MS = 500; // What is left of the gap when control passes is closed over this time.
const CLUTCH_WAIT_MS = 1000;
const JUMP = 0.5; // No hand moves a joint so far between readings, but a servo's count can wrap round.
// A leader that lies still stops steering, so that nothing is recorded and an idle lease can end.
const REST_MS = 20_000;
const STIR = 0.01;

export class Takeover {
  /** @type {Column[]} */
  columns = [];
  /** @type {number[] | null} What is added to the leader, while it has control. */
  offset = null;
  /** Whether the person has let go by the clutch, so that agreement alone passes no control. */
  isPaused = false;
  /** Why control last stopped, or the clutch did not take. */
  note = "";
  #serial;
  #ease = { gaps: /** @type {number[]} */ ([]), since: 0 };
  #stirred = { leader: /** @type {number[]} */ ([]), at: 0 };
  /** @type {Map<number, number>} By column: where a gripper stays until the leader's reaches it. */
  #grips = new Map();
  /** @type {number[]} */
  #last = [];
  #wasApart = false;
  #isNew = true;
  #isRemote = false;
  #clutchUntil = 0;

  /** @param {SerialLeader} serial */
  constructor(serial) {
    this.#serial = serial;
  }

  /** Whether the leader to follow is the one on this computer, not the one at the robot's. */
  get isHere() {
    return this.#serial.state === "ready";
  }

  get isResting() {
    return this.offset !== null && performance.now() - this.#stirred.at > REST_MS;
  }

  get isGripWaiting() {
    return this.offset !== null && this.#grips.size > 0;
  }

  /** Where the leader is, as an action, unless that is not known now. @param {LiveView} view */
  leader(view) {
    if (!this.isHere) return view.real_time.leader;
    const { readings } = this.#serial;
    return readings && this.columns.map((column) => column.fromLeader(readings[column.joint] ?? { degrees: 0, share: 0 }));
  }

  /** For each column, whether the leader is near enough. @param {number[]} leader @param {LiveView} view */
  agreement(leader, { real_time: { place, tolerance } }) {
    return leader.map((value, index) => Math.abs(clamp(value) - (place?.[index] ?? NaN)) <= (tolerance[index] ?? Infinity));
  }

  /** Takes control from wherever the leader is, or lets go of it. */
  clutch() {
    this.isPaused = this.offset !== null || this.isPaused;
    this.#clutchUntil = this.offset ? 0 : performance.now() + CLUTCH_WAIT_MS;
    this.#disengage("");
  }

  reset() {
    this.interrupt();
    [this.isPaused, this.#isNew, this.note] = [false, true, ""];
  }

  interrupt() {
    this.offset = null;
    this.#clutchUntil = 0;
  }

  /** @param {LiveView} view @returns {Input | null} */
  input(view) {
    const { place, holding } = view.real_time;
    const [leader, now] = [this.leader(view), performance.now()];
    // Someone who sets the scene up again has their hands near the robot.
    if (this.#isNew) [this.isPaused, this.#isNew] = [view.start_picture !== null, false];
    if (this.offset) this.#checkEngagement(leader, view);
    this.#wasApart = holding === "apart";
    if (!leader || !place) return null;
    this.#last = leader;
    // Until the robot has heard that we let go, its "apart" could not be told from a new one.
    if (!this.offset && !this.#wasApart) this.#engage(leader, place, view);
    const { offset } = this;
    if (!offset) return null;

    if (leader.some((value, index) => Math.abs(value - (this.#stirred.leader[index] ?? 0)) > STIR)) {
      if (this.isResting) this.#startEasing(leader, place, offset);
      this.#stirred = { leader, at: now };
    }
    if (this.isResting) return null;
    this.#keepGrips(leader, offset);
    const left = Math.max(0, 1 - (now - this.#ease.since) / EASE_MS);
    const added = offset.map((amount, index) => amount + left * (this.#ease.gaps[index] ?? 0));
    if (this.#isRemote) return { input: "leader", action: added.map((amount) => clamp(amount)) };
    return { input: "places", action: added.map((amount, index) => clamp(amount + (leader[index] ?? 0))) };
  }

  /** @param {string} note */
  #disengage(note) {
    [this.offset, this.note] = [null, note];
  }

  /** @param {number[] | null} leader @param {LiveView} view */
  #checkEngagement(leader, { real_time: { holding } }) {
    const hasJumped = leader?.some((value, index) => !this.columns[index]?.isGripper && Math.abs(value - (this.#last[index] ?? 0)) > JUMP);
    if (this.#isRemote === this.isHere || (this.#isRemote && !leader)) this.#disengage("");
    else if (holding === "apart" && !this.#wasApart) this.#disengage("The robot held, and the leader moved on.");
    else if (hasJumped) this.#disengage("The leader’s reading jumped.");
  }

  /** @param {number[]} leader @param {number[]} place @param {LiveView} view */
  #engage(leader, place, view) {
    const now = performance.now();
    const agreement = this.agreement(leader, view);
    const isAgreed = agreement.every(Boolean);
    if (now >= this.#clutchUntil && (this.isPaused || !isAgreed)) return;
    this.#clutchUntil = 0;
    this.#isRemote = !this.isHere;
    const offset = leader.map((value, index) => (isAgreed || (agreement[index] && this.columns[index]?.isGripper) ? 0 : (place[index] ?? 0) - value));
    if (this.#isRemote && offset.some((amount) => Math.abs(amount) > 1)) {
      return this.#disengage("The clutch spans half of a joint’s range at most. Move the leader nearer.");
    }
    // With an offset, a gripper could not open or close fully. The robot's own leader is seen too late for this.
    const grips = place.flatMap((value, index) => (offset[index] && this.columns[index]?.isGripper && !this.#isRemote ? [[index, value]] : []));
    this.#grips = new Map(/** @type {[number, number][]} */ (grips));
    [this.offset, this.isPaused, this.note] = [offset, false, ""];
    this.#stirred = { leader, at: now };
    this.#startEasing(leader, place, offset);
  }

  /** @param {number[]} leader @param {number[]} place @param {number[]} offset */
  #startEasing(leader, place, offset) {
    const gaps = place.map((value, index) => (this.#grips.has(index) ? 0 : value - (leader[index] ?? 0) - (offset[index] ?? 0)));
    this.#ease = { gaps, since: performance.now() };
  }

  /** @param {number[]} leader @param {number[]} offset */
  #keepGrips(leader, offset) {
    for (const [index, kept] of this.#grips) {
      const gap = kept - (leader[index] ?? 0);
      const isReached = gap * (offset[index] ?? 0) <= 0 || Math.abs(gap) < 2 * STIR;
      offset[index] = isReached ? 0 : gap;
      if (isReached) this.#grips.delete(index);
    }
  }
}
