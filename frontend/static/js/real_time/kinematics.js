/** Where an SO-101's gripper is for given joint angles, and the angles that move it on.
 *
 * The lengths are those of `so101_new_calib` in TheRobotStudio/SO-ARM100. Angles are in [°], in the
 * order of `JOINTS`. With all at zero, the upper arm stands upright and the rest points forward. */

import { JOINTS } from "./joints.js";

/** @typedef {[out: number, up: number]} Point In the plane of the arm, in [m] from the foot of the base's axis. */
/** @typedef {{forward: number, left: number, up: number, pitch: number}} Pose Of the tip, in [m], and in [°] above level. */

/** @type {Point} */
const SHOULDER = [0.0304, 0.1166];
/** @type {[Point, Point, Point]} The upper arm, the forearm and the hand. */
const LINKS = [[0.028, 0.1126], [0.1349, 0.0052], [0.1592, 0]];
const DEGREE = Math.PI / 180;
const SHARES = [1, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32, 1 / 64];
// The pitch gives way, by as little as will do, where the tip could not go on otherwise.
const GIVES = [0, ...[0.1, 0.2, 0.35, 0.5, 0.75, 1].flatMap((share) => [share, -share])];
const GIVE_PER_M = 800; // [°]

/** @param {Point} link @param {number} down @returns {Point} */
function turned([out, up], down) {
  const [cos, sin] = [Math.cos(down * DEGREE), Math.sin(down * DEGREE)];
  return [out * cos + up * sin, up * cos - out * sin];
}

/** @param {number} degrees */
const wrapped = (degrees) => degrees - 360 * Math.round(degrees / 360);
/** @param {Point} point */
const slopeOf = ([out, up]) => Math.atan2(up, out) / DEGREE;

/** The shoulder, the elbow, the wrist and the tip. @param {number[]} angles */
export function sideView(angles) {
  let [point, down] = [SHOULDER, 0];
  const ends = LINKS.map((link, index) => {
    const [out, up] = turned(link, (down += angles[index + 1] ?? 0));
    return (point = [point[0] + out, point[1] + up]);
  });
  return [SHOULDER, ...ends];
}

/** @param {number[]} angles @returns {Pose} */
export function poseOf(angles) {
  const [pan = 0, lift = 0, elbow = 0, wrist = 0] = angles;
  const [out, up] = sideView(angles).at(-1) ?? SHOULDER;
  return { forward: out * Math.cos(pan * DEGREE), left: -out * Math.sin(pan * DEGREE), up, pitch: -(lift + elbow + wrist) };
}

/** The first four angles for a pose, bent the same ways as `near`. They are NaN if it is out of reach.
 * @param {Pose} pose @param {number[]} near */
function anglesFor({ forward, left, up, pitch }, [nearPan = 0, , nearElbow = 0]) {
  const facing = -slopeOf([forward, left]);
  const isBehind = Math.abs(wrapped(facing - nearPan)) > 90; // The tip has passed over the base.
  const [upper, fore, hand] = LINKS;
  const [handOut, handUp] = turned(hand, -pitch);
  /** @type {Point} */
  const wrist = [(isBehind ? -1 : 1) * Math.hypot(forward, left) - handOut - SHOULDER[0], up - handUp - SHOULDER[1]];
  const [a, b, c] = [Math.hypot(...upper), Math.hypot(...fore), Math.hypot(...wrist)];
  const straight = slopeOf(fore) - slopeOf(upper);
  const bend = (nearElbow < straight - 1 ? -1 : 1) * Math.acos((c * c - a * a - b * b) / (2 * a * b));
  const lift = wrapped(slopeOf(upper) - slopeOf(wrist) - slopeOf([a + b * Math.cos(bend), b * Math.sin(bend)]));
  const elbow = straight + bend / DEGREE;
  return [wrapped(facing + (isBehind ? 180 : 0)), lift, elbow, -pitch - lift - elbow];
}

/** Returns the first four angles after as much of a straight move as the joints allow, or null if none is.
 * @param {number[]} angles @param {Pose} move @param {number[]} mostTurn For each joint. */
export function moved(angles, move, mostTurn) {
  const from = poseOf(angles);
  const mostGive = GIVE_PER_M * Math.hypot(move.forward, move.left, move.up);
  /** @param {number} angle @param {number} joint */
  const isAllowed = (angle, joint) => {
    const now = angles[joint] ?? 0;
    // A joint that starts beyond its usual range may stay there or come back.
    const reach = Math.max(JOINTS[joint]?.reach ?? 0, Math.abs(now) + 1e-9);
    return Math.abs(angle) <= reach && Math.abs(angle - now) <= (mostTurn[joint] ?? 0);
  };
  for (const share of SHARES) {
    for (const give of GIVES) {
      const pitch = from.pitch + share * (move.pitch + give * mostGive);
      const to = { forward: from.forward + share * move.forward, left: from.left + share * move.left, up: from.up + share * move.up, pitch };
      const next = anglesFor(to, angles);
      if (next.every(isAllowed)) return next;
    }
  }
  return null;
}
