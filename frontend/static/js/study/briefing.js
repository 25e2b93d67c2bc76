/** What the participant is told: before the robots start, and in the bar while they run. */
/** @import { Screen } from "../messages.js" */

import { byId, setText } from "../dom.js";
import { count } from "../words.js";

/** @param {Screen} screen */
function title({ stage, round, rounds, is_human_gated: watches }) {
  if (stage === "cards") return "Practice: the card game";
  if (stage === "round") return `Round ${round} of ${rounds}`;
  return `Practice: ${watches ? "watching the robots" : "a robot that asks for help"}`;
}

/** @param {Screen} screen */
export function renderBriefing(screen) {
  const { pace, ahead, tick, trouble, stage, is_human_gated: watches } = screen;
  const line = ahead ? `${ahead === 1 ? "1 person is" : `${ahead} people are`} ahead of you.` : "You are next.";
  const waits = {
    paused: trouble || (tick ? `The robots have waited for you at tick ${tick}.` : ""),
    queued: `No robots are free yet. ${line} Keep this page open: it goes on by itself.`,
    loading: "Setting your robots up…",
    running: "",
  };
  setText(byId("briefing-title"), title(screen));
  setText(byId("briefing-goal"), screen.task.goal);
  setText(byId("briefing-wait"), waits[pace]);
  setText(byId("start"), tick ? "Go on" : "Start");
  const shown = { start: pace === "paused", "when-asked": !watches, "when-watching": watches, "in-practice": stage === "practice", "in-round": stage === "round" };
  for (const [id, isShown] of Object.entries(shown)) byId(id).hidden = !isShown;
}

/** @param {Screen} screen */
function advice({ stage, may_proceed: isDone, is_human_gated: watches, queue: [held, ...waiting] }) {
  if (stage === "cards") return isDone ? "You found every pair." : "Turn two cards at a time, and find every pair.";
  if (watches) return held ? "Hand the robot back when it can go on alone." : "Take a robot when it needs you.";
  if (!held) return "Find pairs until a robot asks for help.";
  const behind = waiting.length ? ` ${count(waiting.length, "more robot")} waiting.` : "";
  return `Robot ${held} needs you. The game is locked.${behind}`;
}

/** @param {Screen} screen */
export function renderCall(screen) {
  const { stage, tick, ticks, successes, pairs, queue, is_human_gated: watches } = screen;
  const score = [`Tick ${tick} of ${ticks}`, `${count(successes, "task")} done`, ...(watches ? [] : [count(pairs, "pair")])];
  byId("call").dataset.state = queue.length ? (watches ? "driven" : "waiting") : "calm";
  byId("call").dataset.tick = String(tick);
  setText(byId("call-title"), title(screen));
  setText(byId("call-detail"), advice(screen));
  setText(byId("score"), stage === "round" ? score.join(" · ") : "");
}
