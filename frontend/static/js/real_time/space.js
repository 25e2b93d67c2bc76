/** Moves the gripper of an SO-100 or SO-101 in space, by keys, buttons or a gamepad. */
/** @import { Controls } from "../controls.js" */
/** @import { Axis, TaskInfo } from "../messages.js" */
/** @import { Column } from "./joints.js" */
/** @import { Input, LiveView } from "./stream.js" */

import { WAIT, amountOn } from "../controls.js";
import { GRIPPER, JOINTS, ROLL, anglesOf, clamp } from "./joints.js";
import { moved, poseOf } from "./kinematics.js";

const ROBOT_TYPES = ["so_follower", "so100_follower", "so101_follower"];
// For a full press, each second.
const SPEED_M = 0.1;
const PITCH_DEGREES = 45;
const ROLL_DEGREES = 75;
const GRIP_PERCENT = 100;
const FASTEST_JOINT_DEGREES = 90;
// How far the goal may be ahead of the robot, so that a blocked arm does not wind it up. In a gripper, this is the squeeze.
const LEAD_DEGREES = 10;
const SAG_DEGREES = 1; // A loaded joint rests about this far from its goal.
const WITHIN_TOLERANCE = 0.8;
const MOST_TICKS = 3; // That one view makes up for, when others were skipped.

/** @param {string} name @param {...[string, string[], string]} ways @returns {Axis} */
function axis(name, ...ways) {
  const [negative, positive] = /** @type {[Axis["negative"], Axis["positive"]]} */ (ways.map(([label, keys, gamepad]) => ({ label, keys, gamepad })));
  return { name, negative, positive, scale: 1, latched: false, drag: [0, 0] };
}

export const SPACE_AXES = [
  axis("forward", ["Back", ["KeyS", "ArrowDown"], "axis1+"], ["Forward", ["KeyW", "ArrowUp"], "axis1-"]),
  axis("right", ["Left", ["KeyA", "ArrowLeft"], "axis0-"], ["Right", ["KeyD", "ArrowRight"], "axis0+"]),
  axis("up", ["Lower", ["KeyF"], "axis3+"], ["Raise", ["KeyR"], "axis3-"]),
  axis("pitch", ["Tilt down", ["KeyJ"], "button13"], ["Tilt up", ["KeyL"], "button12"]),
  axis("roll", ["Roll left", ["KeyQ"], "axis2-"], ["Roll right", ["KeyE"], "axis2+"]),
  axis("gripper", ["Close", ["KeyZ"], "button7"], ["Open", ["KeyC"], "button6"]),
];

/** @param {TaskInfo} task @param {Column[]} columns */
export const movesInSpace = (task, columns) =>
  ROBOT_TYPES.includes(task.robot_type) && columns.length === JOINTS.length && columns.every(({ joint }, index) => joint === index);

export class Space {
  /** @type {Column[]} In the order of `JOINTS`. */
  columns = [];
  /** Whether the arm cannot go the way that it is pushed. */
  isAtLimit = false;
  #controls;
  /** @type {number[] | null} In degrees. */
  #goal = null;
  /** @type {number | null} The view that last moved the goal. Null while nothing is pushed. */
  #step = null;

  /** @param {Controls} controls */
  constructor(controls) {
    this.#controls = controls;
  }

  reset() {
    this.#goal = null;
    this.interrupt();
  }

  interrupt() {
    this.#step = null;
    this.isAtLimit = false;
  }

  /** @param {LiveView} view @returns {Input | null} */
  input(view) {
    const { place, tolerance, holding, rate_hz } = view.real_time;
    const pushes = this.#controls.pushesAt(rate_hz);
    const amounts = SPACE_AXES.map((_, index) => amountOn(index, pushes));
    if (!place || !(amounts.some(Boolean) || pushes.some((push) => push.axis === WAIT))) {
      this.interrupt();
      return null;
    }
    const [here, near] = [anglesOf(this.columns, place), this.#inDegrees(tolerance).map((degrees) => WITHIN_TOLERANCE * degrees)];
    /** @param {number} angle @param {number} joint */
    const nearest = (angle, joint) => (here[joint] ?? 0) + clamp(angle - (here[joint] ?? 0), -(near[joint] ?? 0), near[joint]);
    let goal = this.#goal ?? here;
    // What a robot had yet to do when it held is dropped, or it would come as a surprise later.
    const isFar = goal.some((angle, joint) => joint !== GRIPPER && Math.abs(angle - (here[joint] ?? 0)) > SAG_DEGREES);
    const isStarting = holding === "idle" && this.#step !== null; // The robot has yet to hear of the press.
    if (isFar && holding && !isStarting) goal = here.with(GRIPPER, goal[GRIPPER] ?? 0);
    if (view.step !== this.#step) goal = this.#advanced(goal, here, amounts, view);
    [this.#goal, this.#step] = [goal, view.step];
    // A robot that holds takes only a goal that is near it.
    const sent = holding ? goal.map(nearest) : goal;
    return { input: "places", action: this.columns.map((column, joint) => clamp(column.fromDegrees(sent[joint] ?? 0))) };
  }

  /** What the policy would do, as the keys that do it. @param {LiveView} view @returns {(number | null)[]} */
  intent({ robot_action, real_time: { place, max_step, rate_hz } }) {
    if (!place || robot_action.includes(null)) return robot_action;
    const here = anglesOf(this.columns, place);
    const turns = this.#inDegrees(max_step).map((most, joint) => Math.min(most, LEAD_DEGREES) * (robot_action[joint] ?? 0));
    const [from, to] = [poseOf(here), poseOf(here.map((angle, joint) => angle + (turns[joint] ?? 0)))];
    const shifts = [to.forward - from.forward, from.left - to.left, to.up - from.up].map((metres) => metres / SPEED_M);
    const others = [(to.pitch - from.pitch) / PITCH_DEGREES, -(turns[ROLL] ?? 0) / ROLL_DEGREES, (turns[GRIPPER] ?? 0) / GRIP_PERCENT];
    return [...shifts, ...others].map((seconds) => seconds * rate_hz);
  }

  /** A column with no limit has null on the wire. @param {number[]} sizes */
  #inDegrees(sizes) {
    return this.columns.map((column, joint) => (sizes[joint] ?? Infinity) * column.degreesPerUnit);
  }

  /** @param {number[]} goal @param {number[]} here @param {number[]} amounts @param {LiveView} view */
  #advanced(goal, here, amounts, { step, real_time: { max_step, rate_hz, speed } }) {
    const ticks = clamp(step - (this.#step ?? step), 1, MOST_TICKS) * (speed || 1);
    const [forward = 0, right = 0, up = 0, pitch = 0, roll = 0, grip = 0] = amounts.map((amount) => (amount * ticks) / rate_hz);
    const mostTurn = this.#inDegrees(max_step).map((most, joint) => ticks * Math.min(most, joint < ROLL ? FASTEST_JOINT_DEGREES / rate_hz : most));
    const move = { forward: SPEED_M * forward, left: -SPEED_M * right, up: SPEED_M * up, pitch: PITCH_DEGREES * pitch };
    const arm = forward || right || up || pitch ? moved(goal, move, mostTurn) : goal.slice(0, ROLL);
    /** @param {number} angle @param {number} joint */
    const windsUp = (angle, joint) => Math.abs(angle - (here[joint] ?? 0)) > Math.max(LEAD_DEGREES, Math.abs((goal[joint] ?? 0) - (here[joint] ?? 0)));
    this.isAtLimit = !arm;
    /** @param {number} joint @param {number} turn */
    const turned = (joint, turn) => {
      const [most = 0, now = 0, column] = [mostTurn[joint], here[joint], this.columns[joint]];
      const angle = clamp((goal[joint] ?? 0) + clamp(turn, -most, most), now - LEAD_DEGREES, now + LEAD_DEGREES);
      return clamp(angle, column?.toDegrees(-1), column?.toDegrees(1));
    };
    // All four joints wait for the slowest, or the tip would leave its line.
    const next = arm && !arm.some(windsUp) ? arm : goal.slice(0, ROLL);
    return [...next, turned(ROLL, -ROLL_DEGREES * roll), turned(GRIPPER, GRIP_PERCENT * grip)];
  }
}
