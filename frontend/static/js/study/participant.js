/** A participant's page. The server decides everything; this shows its newest `Screen`. */
/** @import { LeaseEnded, Screen, ToParticipant } from "../messages.js" */

import { bindCommands } from "../commands.js";
import { Controls } from "../controls.js";
import { byId, setText, toast } from "../dom.js";
import { Driver } from "../driver.js";
import { DrivingView } from "../driving_view.js";
import { Link, renderLinkPill } from "../link.js";
import { Sounds } from "../sounds.js";
import { ENDINGS } from "../words.js";
import { Board } from "./board.js";
import { renderBriefing, renderCall } from "./briefing.js";
import { Pacer } from "./pacer.js";
import { Ratings } from "./ratings.js";
import { WatchedRobots } from "./watched_robots.js";

/** @type {Screen | null} Null while the link is down. */
let screen = null;

const sounds = new Sounds();
const controls = new Controls(() => {
  cockpit.keyMap.showPressed();
  driver.act();
});
const link = new Link({
  onMessage: receive,
  onFrame(view, pictures) {
    watched.show(view, pictures);
    if (!view.lease || view.lease !== driver.lease?.lease) return;
    cockpit.show(view, pictures);
    setText(byId("cockpit-facts"), `Step ${view.step} of ${screen?.task.horizon}`);
  },
  onDown() {
    screen = null;
    driver.setLease(null);
    render();
  },
  onReplaced: () => end("replaced"),
}, { path: `/ws${location.pathname}`, probe: location.pathname });
const driver = new Driver(link, controls);
const cockpit = new DrivingView(controls, driver);
const board = new Board((card) => link.send({ type: "flip", card }));
const watched = new WatchedRobots(take);
const ratings = new Ratings((question, value) => link.send({ type: "answer", question, value }));
const pacer = new Pacer((tick) => link.send({ type: "next", tick }));

/** @param {ToParticipant} message */
function receive(message) {
  switch (message.type) {
    case "screen":
      if (message.stage === "withdrawn") return end("withdrawn");
      if (message.position !== screen?.position) scrollTo(0, 0);
      if (message.queue.some((robot) => !screen?.queue.includes(robot)) && !message.is_human_gated) sounds.play("request");
      screen = message;
      break;
    case "granted":
      driver.setLease(message);
      cockpit.prepare(screen?.task ?? null);
      setText(byId("cockpit-name"), `Robot ${message.robot}`);
      break;
    case "leaseended":
      endTurn(message.ending);
      break;
    case "problem":
      toast(message.detail);
      break;
    case "pong":
      return renderLinkPill(link, screen !== null);
  }
  render();
}

/** @param {LeaseEnded["ending"]} ending */
function endTurn(ending) {
  const robot = driver.lease?.robot;
  driver.setLease(null);
  if (ending === "interrupted") return;
  toast(`Robot ${robot}: ${ENDINGS[ending].title.toLowerCase()}.`);
  if (!screen || screen.queue.length < 2) sounds.play(ending === "success" ? "success" : "returned");
}

/** @param {number} robot */
function take(robot) {
  link.send({ type: "take", robot });
}

/** @param {"replaced" | "withdrawn"} id */
function end(id) {
  link.close();
  screen = null;
  render();
  for (const element of document.querySelectorAll("#offline, .top-status")) element.setAttribute("hidden", "");
  byId(id).hidden = false;
}

function render() {
  const stage = screen?.stage, isRunning = screen?.pace === "running";
  const isTrial = stage === "practice" || stage === "round";
  const isDriving = isRunning && Boolean(screen?.queue.length);
  const shown = {
    offline: !screen,
    consent: stage === "consent",
    briefing: isTrial && !isRunning,
    call: stage === "cards" || isRunning,
    game: stage === "cards" || (isRunning && !isDriving && !screen?.is_human_gated),
    watch: isRunning && screen?.is_human_gated,
    cockpit: isDriving,
    "hand-back": screen?.is_human_gated,
    "finish-practice": stage !== "round",
    ratings: stage === "ratings",
    done: stage === "done",
    withdraw: screen && stage !== "consent",
  };
  for (const [id, isShown] of Object.entries(shown)) byId(id).hidden = !isShown;
  renderLinkPill(link, screen !== null);
  pacer.follow(screen);
  document.body.dataset.position = String(screen?.position ?? "");
  if (!screen) return;
  for (const code of document.querySelectorAll("[data-participant]")) setText(code, screen.code);
  for (const id of ["finish-practice", "hand-in"]) byId(id).toggleAttribute("disabled", !screen.may_proceed);
  renderBriefing(screen);
  renderCall(screen);
  board.render(screen);
  watched.render(screen);
  ratings.render(screen);
  cockpit.render();
}

/** @param {"proceed" | "start"} type */
const move = (type) => () => screen && link.send({ type, position: screen.position });

function withdraw() {
  if (confirm("Withdraw from the study? Your data is deleted, and this link stops working.")) link.send({ type: "withdraw" });
}

for (const button of document.querySelectorAll("#cockpit footer button:not(#give-up)")) button.setAttribute("hidden", "");
byId("cockpit").dataset.state = "driven";
setText(byId("cockpit-state"), "You are driving");
bindCommands(controls, driver, {
  agree: [move("proceed"), []],
  decline: [withdraw, []],
  withdraw: [withdraw, []],
  start: [move("start"), ["Enter", "NumpadEnter"], "button9"],
  "finish-practice": [move("proceed"), []],
  "hand-in": [move("proceed"), []],
  "hand-back": [() => driver.release("hand_back"), ["KeyH"], "button1"],
  "give-up": [() => driver.releaseOnSecondPress("give_up", "give this episode up"), ["KeyG"], "button8"],
}, {
  ...Object.fromEntries([1, 2, 3, 4, 5, 6].map((robot) => [`Digit${robot}`, () => take(robot)])),
  KeyM: () => cockpit.cameras.chooseNext(),
});
