/** The supervisor's page: joins the link, the input devices and the views. */
/** @import { Fleet, LeaseEnded, Release, ToSupervisor, Welcome } from "./messages.js" */

import { renderCallBar } from "./call_bar.js";
import { Cockpit } from "./cockpit.js";
import { Controls } from "./controls.js";
import { byId, onPress, setText, toast } from "./dom.js";
import { Driver } from "./driver.js";
import { Gamepads } from "./gamepad.js";
import { listenToKeyboard } from "./keyboard.js";
import { Link } from "./link.js";
import { RobotCards } from "./robot_cards.js";
import { Sounds } from "./sounds.js";
import { renderTraining, renderTrainingPill } from "./training_cards.js";
import { ENDINGS } from "./words.js";

const CONFIRM_MS = 3000;

/** @type {Welcome | null} */
let welcome = null;
/** @type {Fleet | null} Null while the link is down. */
let fleet = null;
/** @type {number | null} The robot in the cockpit. */
let focused = null;
let confirmBy = 0;

const sounds = new Sounds();
const controls = new Controls(() => {
  cockpit.keyMap.showPressed();
  driver.act();
});
const link = new Link({
  onMessage: receive,
  onFrame(view, pictures) {
    cockpit.show(view, pictures);
    if (focused === null) cards.show(view, pictures);
  },
  onDown() {
    fleet = null;
    if (driver.lease) endLease("driver_left");
    render();
  },
});
const driver = new Driver(link, controls);
const cockpit = new Cockpit(controls, driver);
const cards = new RobotCards({ watch: focus, drive: claim, demonstrate: (robot) => claim(robot, true) });

/** @param {ToSupervisor} message */
function receive(message) {
  switch (message.type) {
    case "welcome":
      welcome = message;
      focus(focused);
      break;
    case "fleet":
      if (message.queue.some((entry) => !fleet?.queue.some(({ robot }) => robot === entry.robot))) {
        sounds.play("request");
      }
      fleet = message;
      break;
    case "granted":
      driver.setLease(message);
      cockpit.announce(null);
      focus(message.robot);
      break;
    case "leaseended":
      endLease(message.ending);
      break;
    case "problem":
      // An action that crosses with the end of its lease is normal.
      if (message.code !== "stale") toast(message.detail);
  }
  render();
}

/** @param {LeaseEnded["ending"]} ending */
function endLease(ending) {
  driver.setLease(null);
  confirmBy = 0;
  cockpit.announce(ENDINGS[ending]);
  sounds.play(ending === "success" || ending === "kept" ? "success" : "returned");
}

function render() {
  const pill = byId("link");
  const roundTrip = link.roundTripMs === null ? "" : ` · ${Math.round(link.roundTripMs)} ms`;
  pill.dataset.state = fleet ? "up" : "down";
  setText(pill, fleet ? `Connected${roundTrip}` : "Connecting…");
  renderCallBar(fleet, driver.lease, welcome?.can_drive ?? false, link.serverTime());
  if (!fleet || !welcome) return;
  const robot = fleet.robots.find(({ id }) => id === focused) ?? null;
  if (focused !== null && !robot) return focus(null);
  cards.render(fleet.robots, welcome);
  cockpit.setRobot(robot, welcome.tasks.find(({ name }) => name === robot?.task) ?? null, welcome.can_drive);
  renderTraining(fleet.training, welcome.tasks);
  renderTrainingPill(fleet.training.find(({ task }) => task === robot?.task));
}

/** Shows one robot, or the fleet. A hidden tab asks for no pictures, so none are rendered.
 * @param {number | null} robot */
function focus(robot) {
  focused = robot;
  const isVisible = !document.hidden;
  link.send({ type: "watch", robot: isVisible ? robot : null, thumbnails: isVisible && robot === null });
  render();
}

/** @param {number | null} robot */
function claim(robot, demonstrate = false) {
  link.send({ type: "claim", robot, demonstrate, scripted: false });
}

/** These keys lie next to the driving keys, and cannot be undone.
 * @param {Release["choice"]} choice @param {string} verb */
function releaseOnSecondPress(choice, verb) {
  if (performance.now() < confirmBy) return driver.release(choice);
  confirmBy = performance.now() + CONFIRM_MS;
  toast(`Press again to ${verb}.`);
}

/** By the id of its button: what each command does, its keys and its gamepad button.
 * @type {Record<string, [() => void, string[], string?]>} */
const COMMANDS = {
  take: [() => claim(null), ["Enter", "NumpadEnter"], "button9"],
  leave: [() => focus(null), ["Escape"]],
  "take-over": [() => claim(focused), ["KeyT"], "button3"],
  demonstrate: [() => claim(focused, true), ["KeyN"]],
  "hand-back": [() => driver.release("hand_back"), ["KeyH"], "button1"],
  "give-up": [() => releaseOnSecondPress("give_up", "give this episode up"), ["KeyG"], "button8"],
  keep: [() => driver.release("keep"), ["KeyK"], "button5"],
  discard: [() => releaseOnSecondPress("discard", "discard this demonstration"), ["KeyX"], "button4"],
};

/** @type {Record<string, () => void>} */
const byKey = {};
/** @type {Record<string, () => void>} */
const byPadButton = {};
for (const [id, [action, codes, padButton]] of Object.entries(COMMANDS)) {
  const ifShown = () => byId(id).closest("[hidden]") || action();
  onPress(byId(id), action);
  for (const code of codes) byKey[code] = ifShown;
  if (padButton) byPadButton[padButton] = ifShown;
}
listenToKeyboard(controls, () => driver.lease !== null, byKey);
new Gamepads(controls, byPadButton);
document.addEventListener("visibilitychange", () => focus(focused));
