/** Relates the columns of a task's action to an arm's joints, in LeRobot's names and units. */
/** @import { TaskInfo } from "../messages.js" */

/** In the order of the servos' ids. `ways` are down and up the scale, as seen from behind the base.
 * `reach` is how far the joint turns from its middle, in [°]. */
export const JOINTS = [
  { name: "shoulder_pan", label: "Base", ways: ["Left", "Right"], reach: 110 },
  { name: "shoulder_lift", label: "Shoulder", ways: ["Back", "Forward"], reach: 100 },
  { name: "elbow_flex", label: "Elbow", ways: ["Up", "Down"], reach: 97 },
  { name: "wrist_flex", label: "Wrist", ways: ["Up", "Down"], reach: 95 },
  { name: "wrist_roll", label: "Roll", ways: ["Turn ↻", "Turn ↺"], reach: 180 },
  { name: "gripper", label: "Gripper", ways: ["Close", "Open"], reach: 50 },
];
export const ROLL = 4;
export const GRIPPER = 5;

/** @typedef {{degrees: number, share: number}} Reading From the middle of its range, and as a share of it. */

/** @param {number} value */
export const clamp = (value, low = -1, high = 1) => Math.max(low, Math.min(high, value));

/** One column of the action. For a gripper, its "degrees" are percent open. */
export class Column {
  #middle = 0;
  #half = 1;
  #isNormalised;

  /** @param {TaskInfo} task @param {number} index */
  constructor(task, index) {
    const name = task.action_names[index] ?? task.axes[index]?.name ?? "";
    const [low, high] = [task.action_range?.low[index] ?? -1, task.action_range?.high[index] ?? 1];
    /** Its place in `JOINTS`, or -1. */
    this.joint = task.action_range ? JOINTS.findIndex((joint) => `${joint.name}.pos` === name) : -1;
    const joint = JOINTS[this.joint];
    this.label = joint?.label ?? name.replace(/\.pos$/, "").replaceAll("_", " ");
    this.ways = joint?.ways ?? ["Less", "More"];
    this.isGripper = name.endsWith("gripper.pos");
    this.#isNormalised = low === -100 && high === 100;
    this.unit = this.isGripper ? "%" : joint ? "°" : "";
    [this.#middle, this.#half] = [(low + high) / 2, (high - low) / 2 || 1];
    // Normalised units span the robot's own calibration, which the page knows only roughly.
    this.degreesPerUnit = this.#half * (joint && this.#isNormalised ? joint.reach / 100 : 1);
  }

  /** The action that puts this joint where the leader's is. @param {Reading} reading */
  fromLeader({ degrees, share }) {
    const native = this.isGripper ? 100 * share : this.#isNormalised ? 200 * share - 100 : degrees;
    return (native - this.#middle) / this.#half;
  }

  /** @param {number} action */
  toDegrees(action) {
    return (action + this.#middle / this.#half) * this.degreesPerUnit;
  }

  /** @param {number} degrees */
  fromDegrees(degrees) {
    return degrees / this.degreesPerUnit - this.#middle / this.#half;
  }
}

/** Whether a six-servo leader has a joint for each column. @param {Column[]} columns */
export const fitsLeader = (columns) => columns.length > 0 && columns.every(({ joint }) => joint >= 0);

/** The angles of an action, in the order of `JOINTS`. @param {Column[]} columns @param {number[]} action */
export function anglesOf(columns, action) {
  const angles = JOINTS.map(() => 0);
  columns.forEach((column, index) => (angles[column.joint] = column.toDegrees(action[index] ?? 0)));
  return angles;
}
