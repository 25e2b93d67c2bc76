/** Says whether a real-time robot moves, slows or holds, and why. */
/** @import { RealTime } from "../messages.js" */
/** @import { Sign } from "../words.js" */

import { byId, setText } from "../dom.js";

/** @type {Sign} */
export const FROZEN = { title: "The picture has stopped", detail: "The robot holds still until you can see it again.", mood: "bad" };

/** @type {Record<Exclude<RealTime["holding"], "">, [string, "calm" | "bad"]>} */
const HOLDS = {
  waiting: ["it waits for a person", "calm"],
  idle: ["nobody is steering", "calm"],
  expired: ["no input is reaching it", "bad"],
  late: ["the delay is too long to drive", "bad"],
  apart: ["the leader is too far from it", "bad"],
  leader: ["its leader arm does not answer", "bad"],
  policy: ["its policy has not answered yet", "calm"],
};

/** @param {RealTime} realTime @param {boolean} isDriver @returns {[string, string]} */
function paceOf({ holding, speed, rate_hz }, isDriver) {
  if (holding) return [`‖ Holding: ${HOLDS[holding][0]}`, HOLDS[holding][1]];
  if (speed < 1) return [`▲ Slowed to ${Math.round(100 * speed)}%: the delay is long`, "bad"];
  return [`● ${isDriver ? "Recording" : "Moving"} at ${+rate_hz.toFixed(1)} Hz`, "good"];
}

/** @param {RealTime | null} realTime @param {boolean} isDriver */
export function renderPace(realTime, isDriver) {
  byId("pace").hidden = !realTime;
  if (!realTime) return;
  const [words, mood] = paceOf(realTime, isDriver);
  setText(byId("pace"), words);
  byId("pace").dataset.mood = mood;
}
