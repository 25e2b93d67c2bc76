/** What the page calls things. */
/** @import { LeaseEnded, QueueEntry, RobotInfo } from "./messages.js" */

const UNTIL_IT_AGREES = "it takes over when it agrees with you.";

/** @type {Record<QueueEntry["reason"], {short: string, why: string, advice: string}>} */
const REASONS = {
  novel: { short: "novel", why: "Novel: it has not been taught a state like this.", advice: `Drive it back on course; ${UNTIL_IT_AGREES}` },
  risky: { short: "risky", why: "Risky: it expects to fail from here.", advice: `Drive it through the hard part; ${UNTIL_IT_AGREES}` },
  stuck: { short: "stuck", why: "Stuck: it has stopped making progress.", advice: `Drive it past this point; ${UNTIL_IT_AGREES}` },
  unsafe: { short: "unsafe", why: "Unsafe: it expects to act unlike a supervisor here.", advice: "Drive it until it takes over." },
  broken: { short: "broken score", why: "Broken score: its policy gave no usable number.", advice: "Drive it to the end, or give the episode up." },
  abandoned: { short: "driver left", why: "Its driver left without handing back.", advice: "Go on from here, or hand it back." },
};

/** Say why a robot asks, and what its supervisor should do about it.
 * @param {Pick<RobotInfo, "reason" | "wants_demonstration" | "fault">} request @param {RobotInfo | undefined} robot */
export function explainRequest({ reason, wants_demonstration, fault }, robot) {
  if (fault) return `${fault.replace(/[^.!?]$/, "$&.")} Drive it on, hand it back to try its policy again, or give the episode up.`;
  if (wants_demonstration) return "It failed from this start. Show it the whole task, or hand it back to decline.";
  if (!reason) return "You took over. It moves only as you drive it, until you hand it back.";
  const { why, advice } = REASONS[reason];
  return `${reason === "risky" && robot?.has_ceiling ? "Risky: it has not succeeded from anywhere like here." : why} ${advice}`;
}

/** @param {RobotInfo} first @param {number} waiting How many robots wait, with that one. */
export function whoNeedsHelp({ name }, waiting) {
  return waiting > 1 ? `${name} and ${count(waiting - 1, "more robot")} need help` : `${name} needs help`;
}

/** Say how to restore the start from which a real robot failed. @param {RobotInfo} robot @param {boolean} isDriver */
export function setUpAdvice(robot, isDriver) {
  const setUp = "Set the scene up again as in the picture of the failed start";
  if (robot.gateway) return `${setUp}, and then start an episode.`;
  return isDriver ? `${setUp}, and keep clear. Then drive the whole task.` : "Take the request before you touch the scene, so that the robot waits for you.";
}

/** @type {Partial<Record<RobotInfo["algorithm"], string>>} */
const ALGORITHMS = {
  thrifty: "",
  thrifty_no_novelty: "no novelty",
  thrifty_no_risk: "no risk",
  safe: "SafeDAgger",
  lazy: "LazyDAgger",
  hg: "HG-DAgger: take over when needed",
  bc: "behaviour cloning: never asks",
};

/** @param {RobotInfo} robot */
export const usesAlpha = (robot) => robot.algorithm.startsWith("thrifty");

/** @typedef {{title: string, detail: string, mood: "good" | "neutral" | "bad"}} Sign */

const SENDING = "The robot will send what you drove to the server.";

/** None of these says that an episode is kept, which only the server knows: see `keptSign`.
 * @type {Record<LeaseEnded["ending"], Sign>} */
export const ENDINGS = {
  ceded: { title: "The robot has control again", detail: "It agrees with you and is confident. You can let go.", mood: "good" },
  handed_back: { title: "The robot has control again", detail: "You handed it back.", mood: "good" },
  success: { title: "Task complete", detail: "The robot has control again, and starts a new episode.", mood: "good" },
  failure: { title: "The episode failed", detail: "The robot starts a new one.", mood: "bad" },
  timeout: { title: "The episode ran out of steps", detail: `${SENDING} It starts a new episode.`, mood: "bad" },
  gave_up: { title: "Episode given up", detail: "The robot starts a new one.", mood: "neutral" },
  interrupted: { title: "The episode was interrupted", detail: SENDING, mood: "bad" },
  kept: { title: "Demonstration recorded", detail: SENDING, mood: "good" },
  discarded: { title: "Demonstration discarded", detail: "Nothing was stored.", mood: "neutral" },
  driver_left: { title: "Your link dropped", detail: "The robot has what you drove. The request is back in the queue.", mood: "bad" },
  driver_idle: { title: "No input for two minutes", detail: "The request is back in the queue.", mood: "bad" },
  robot_left: { title: "The robot went offline", detail: "It will send what you drove once it is back.", mood: "bad" },
  revoked: { title: "You are no longer driving", detail: "An administrator ended your turn.", mood: "bad" },
  paused: { title: "The robot is paused", detail: "An administrator paused it. It still has what you drove.", mood: "bad" },
  passed_on: { title: "Passed on", detail: "The request has gone to the others.", mood: "neutral" },
  unanswered: { title: "The robot stopped waiting", detail: "Nobody answered it in time.", mood: "bad" },
  held: { title: "The robot was told to hold", detail: `${SENDING} It moves again only when a person lets it.`, mood: "bad" },
  unmarked: { title: "The episode is over", detail: `${SENDING} Its outcome can be marked on its page.`, mood: "neutral" },
  refused: { title: "The robot cannot be driven now", detail: "It changed just as you took it.", mood: "bad" },
};

/** Where a person judges the outcome. @type {Partial<typeof ENDINGS>} */
export const MARKED_ENDINGS = {
  success: { title: "Marked as a success", detail: SENDING, mood: "good" },
  failure: { title: "Marked as a failure", detail: SENDING, mood: "neutral" },
};

/** A real robot starts no episode by itself. @type {Partial<typeof ENDINGS>} */
export const REAL_ENDINGS = {
  ...MARKED_ENDINGS,
  gave_up: { title: "Episode given up", detail: "Reset the scene for the next.", mood: "neutral" },
  timeout: { title: "The episode ran out of steps", detail: "Mark how it ended.", mood: "bad" },
};

/** Return what a sign says once the server has the episode.
 * @param {LeaseEnded["ending"]} ending @param {Sign} sign @returns {Sign} */
export function keptSign(ending, sign) {
  if (ending === "kept") return { ...sign, title: "Demonstration kept", detail: "The policy will learn from it." };
  return { ...sign, detail: `The server has kept the episode. ${sign.detail.replace(SENDING, "")}` };
}

/** A gateway between episodes waits for someone at its panel. @param {RobotInfo} robot */
export const needsOperator = ({ gateway, state }) => gateway !== null && ["held", "ready", "review"].includes(state);

/** A lab's own robot that must be resumed, or be given `hold`, before anyone drives it. @param {RobotInfo} robot */
export const isOffLimits = (robot) => !robot.gateway && Boolean(robot.is_stopped || robot.hold || robot.drive_refusal);

/** @param {RobotInfo} robot */
export function mayTakeOver(robot) {
  const { gateway, state } = robot;
  if (!gateway) return state !== "no_policy" && !isOffLimits(robot);
  return ["working", "demonstration"].includes(gateway.stage) && !gateway.is_console_driving;
}

/** @param {RobotInfo} robot */
export function mayDemonstrate(robot) {
  const { gateway } = robot;
  if (robot.wants_demonstration) return false; // A new recording would leave the start that it asks about.
  return gateway ? gateway.arm === "armed" && gateway.stage === "idle" && !gateway.is_calibrating : !isOffLimits(robot);
}

/** @param {RobotInfo} robot */
export function stateLabel(robot) {
  switch (robot.state) {
    case "offline": return "Offline";
    case "no_policy": return "Waiting for a policy";
    case "autonomous": return "Working alone";
    case "waiting":
      if (robot.wants_demonstration) return "Needs help: failed from this start";
      if (robot.fault) return "Needs help: policy broke";
      return robot.reason ? `Needs help: ${REASONS[robot.reason].short}` : "Needs help";
    case "driven": return robot.gateway?.is_console_driving ? "Driven at the console" : `Driven by ${robot.driver ?? "a supervisor"}`;
    case "paused": return robot.is_stopped ? "Stopped" : "Paused";
    case "review": return robot.gateway ? "Needs a verdict" : "Episode done";
    case "held": return robot.is_stopped ? "Stopped" : "Held";
    case "ready":
      if (robot.gateway?.wants_demonstration) return "Restore the failed start";
      return robot.gateway?.is_calibrating ? "Calibrating" : "Reset the scene";
  }
}

/** @param {RobotInfo} robot */
export function robotFacts(robot) {
  const version = robot.policy_version ? `policy v${robot.policy_version}` : "no policy";
  const gate = robot.policy_version ? `v${robot.policy_version}` : "no version yet";
  const policy = robot.checkpoint ? `${robot.checkpoint} · ${gate}` : version;
  const deployed = robot.mode === "deployed" ? ", deployed" : "";
  const budget = `α = ${percent(robot.alpha)} of steps${robot.has_ceiling ? " at most" : ""}${robot.is_scheduled ? " by schedule" : ""}`;
  const facts = [policy + deployed, ALGORITHMS[robot.algorithm], usesAlpha(robot) && budget];
  return facts.filter(Boolean).join(" · ");
}

/** @param {number} share */
export function percent(share, digits = 3) {
  return `${+(share * 100).toPrecision(digits)}%`;
}

/** @param {number} number @param {string} noun */
export function count(number, noun) {
  return `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
}

/** Write an instant by this computer's clock. @param {string} instant */
export const localTime = (instant) => new Date(instant).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });

/** @param {number} seconds */
export function duration(seconds) {
  const whole = Math.max(0, Math.floor(seconds));
  return whole < 60 ? `${whole} s` : `${Math.floor(whole / 60)} min ${whole % 60} s`;
}
