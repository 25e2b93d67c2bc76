/** The Stop buttons, and the report of which real robots are still.
 * They use plain HTTP, so they work on any page, and with the socket down. */

import { attempt, call, fetchJson } from "./api.js";
import { create, toast } from "./dom.js";

const POLL_MS = 2000;
const URGENT_POLL_MS = 250;
const ANSWER_MS = 1500;
const USE_EMERGENCY_STOP = "Use the emergency stop.";

/**
 * @typedef {object} RealRobot
 * @property {string} name
 * @property {"free" | "held" | "confirmed" | "unconfirmed"} state
 * @property {boolean} is_connected
 * @property {boolean} is_gateway
 * @property {string | null} cause
 * @property {string | null} hold
 */

const buttons = /** @type {HTMLElement[]} */ ([...document.querySelectorAll("[data-stop]")]);
const report = create("ul", { id: "stop-report", hidden: true });
/** @type {RealRobot[]} */
let robots = [];
/** Why the last press may not have reached the server. It stays until a press does. */
let failure = "";
let shown = "";
/** Counts requests, so that an answer which was overtaken is dropped. */
let asked = 0;
let isPressing = false;
let timer = 0;

export async function stopEveryArm() {
  const turn = ++asked;
  isPressing = true;
  const late = setTimeout(() => fail("The server has not answered."), ANSWER_MS);
  const answer = call("POST", "stop");
  for (const dialog of document.querySelectorAll("dialog")) dialog.close(); // It would hide the report.
  try {
    const stopped = (await (await answer).json()).robots;
    failure = "";
    if (turn === asked) robots = stopped;
    if (!stopped.length) toast("This server has no real robot.");
  } catch (error) {
    fail(error instanceof Error ? error.message : "");
  }
  clearTimeout(late);
  if (turn === asked) isPressing = false;
  render();
  pollSoon();
}

/** Call when the fleet has changed, so that the report need not wait for its next poll. */
export function refreshStopReport() {
  pollSoon(0);
}

/** @param {string} cause */
function fail(cause) {
  failure = cause || "The request failed.";
  render();
}

/** @param {number} [delayMs] */
function pollSoon(delayMs) {
  const isAwaited = robots.some((robot) => robot.state === "unconfirmed" && robot.is_connected);
  clearTimeout(timer);
  timer = setTimeout(poll, delayMs ?? (isAwaited ? URGENT_POLL_MS : POLL_MS));
}

async function poll() {
  if (isPressing) return;
  const turn = ++asked;
  const answer = await fetchJson("GET", "stop").catch(() => null);
  if (turn !== asked) return;
  if (answer) robots = answer.robots;
  render();
  pollSoon();
}

function render() {
  if (robots.length) for (const button of buttons) button.hidden = false;
  const listed = robots.filter(({ state }) => state !== "free");
  const now = JSON.stringify([failure, listed]);
  if (now === shown) return; // A button must not be replaced under a finger.
  shown = now;
  const urgentFirst = listed.toSorted((a, b) => Number(b.state === "unconfirmed") - Number(a.state === "unconfirmed"));
  const dismiss = () => ((failure = ""), render());
  const failed = failure ? [row("unconfirmed", "NOT STOPPED.", `${failure} ${USE_EMERGENCY_STOP}`, "Dismiss", dismiss)] : [];
  report.replaceChildren(...failed, ...urgentFirst.map(robotRow));
  report.hidden = !report.children.length;
}

/** @param {RealRobot} robot */
function robotRow({ name, state, is_connected, is_gateway, cause, hold }) {
  const resume = async () => {
    if (await attempt("POST", `robots/${encodeURIComponent(name)}/resume?hold=${hold}`)) pollSoon(URGENT_POLL_MS);
  };
  const mayResume = buttons.some((button) => "mayResume" in button.dataset);
  if (state === "unconfirmed") {
    const why = is_connected ? "It may still be moving." : "It is offline, so it has not been told.";
    const action = mayResume && !is_connected ? "Lift the stop" : "";
    return row(state, `${name} has NOT confirmed the stop.`, `${why} ${USE_EMERGENCY_STOP}`, action, resume);
  }
  const title = state === "confirmed" ? `${name} has stopped.` : `${name} is held.`;
  if (!is_connected) return row(state, title, `${cause} It is offline.`, mayResume ? "Dismiss" : "", resume);
  if (is_gateway) return row(state, title, `${cause} Arm it again from its driving page.`, "", resume);
  return row(state, title, `${cause} Check that all is clear: resuming can move it at once.`, mayResume ? "Resume" : "", resume);
}

/** @param {string} state @param {string} title @param {string} detail @param {string} action @param {() => void} act */
function row(state, title, detail, action, act) {
  const item = document.createElement("li");
  const words = create("p", { role: state === "unconfirmed" ? "alert" : "status" });
  item.dataset.stillness = state;
  words.append(create("strong", { textContent: title }), ` ${detail}`);
  item.append(words);
  if (action) item.append(create("button", { type: "button", textContent: action, onclick: act }));
  return item;
}

for (const button of buttons) button.addEventListener("click", stopEveryArm);
if (buttons.length) {
  document.querySelector(".admin-stop, .top-bar")?.append(report);
  poll();
}
