/** The supervisor's page: joins the link, the input devices and the views. */
/** @import { Fleet, LeaseEnded, ToSupervisor, Welcome } from "./messages.js" */

import { Alerts } from "./alerts.js";
import { AlphaDialog } from "./alpha_dialog.js";
import { attempt } from "./api.js";
import { renderCallBar, untaughtRobot } from "./call_bar.js";
import { Cockpit } from "./cockpit.js";
import { bindCommands } from "./commands.js";
import { Controls, WAIT } from "./controls.js";
import { byId, setText, toast } from "./dom.js";
import { Drag } from "./drag.js";
import { Driver } from "./driver.js";
import { GatewayPanel } from "./gateway_panel.js";
import { Link, renderLinkPill } from "./link.js";
import { Replay } from "./replay.js";
import { RobotCards } from "./robot_cards.js";
import { roleIn } from "./role.js";
import { untilKept } from "./saving.js";
import { Sounds } from "./sounds.js";
import { refreshStopReport, stopEveryArm } from "./stop.js";
import { Toolbar } from "./toolbar.js";
import { renderTraining, renderTrainingPill } from "./training_cards.js";
import { ENDINGS, MARKED_ENDINGS, REAL_ENDINGS, keptSign, needsOperator } from "./words.js";

/** @type {Welcome | null} */
let welcome = null;
/** @type {Fleet | null} Null while the link is down. */
let fleet = null;
/** @type {number | null} The robot in the cockpit. */
let focused = Number(new URLSearchParams(location.search).get("robot")) || null;

const sounds = new Sounds();
const alerts = new Alerts(sounds, (away) => link.send({ type: "setaway", away }));
const replay = new Replay(() => controls.clear());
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
  onReplay: (view, pictures) => replay.show(view, pictures),
  onDown() {
    fleet = null;
    replay.close();
    if (driver.lease) endLease("driver_left");
    render();
  },
});
const driver = new Driver(link, controls);
const cockpit = new Cockpit(controls, driver);
controls.drag = new Drag(controls, byId("screen"), () => driver.lease !== null && cockpit.cameras.isMainLarge, () => driver.act());
const gatewayPanel = new GatewayPanel(link, true);
const alphaDialog = new AlphaDialog();
const cards = new RobotCards({
  watch: (robot) => focus(robot.id),
  drive: (robot) => (needsOperator(robot) ? focus(robot.id) : claim(robot.id, { force: robot.driver !== null })),
  demonstrate: (robot) => claim(robot.id, { demonstrate: true }),
  alpha: (robot) => alphaDialog.open([robot]),
  pause: (robot) => attempt("PATCH", `robots/${encodeURIComponent(robot.name)}`, { is_paused: !robot.is_paused }),
});
const toolbar = new Toolbar(cards, alphaDialog);

/** @param {ToSupervisor} message */
function receive(message) {
  switch (message.type) {
    case "welcome":
      welcome = message;
      focus(focused);
      if (sessionStorage.getItem("thriftyweb.take")) claim(null); // The call bar of another page set it.
      sessionStorage.removeItem("thriftyweb.take");
      break;
    case "fleet":
      if (holdsIn(message) !== holdsIn(fleet)) refreshStopReport();
      fleet = message;
      break;
    case "granted":
      driver.setLease(message);
      cockpit.announce(null);
      focus(message.robot);
      break;
    case "leaseended":
      endLease(message.ending, message.journal);
      break;
    case "problem":
      // An action that crosses with the end of its lease is normal.
      if (message.code !== "stale") toast(message.detail);
      gatewayPanel.forgetCommand();
  }
  render();
}

/** @param {Fleet | null} some */
function holdsIn(some) {
  return JSON.stringify(some?.robots.filter(({ is_real }) => is_real).map(({ id, is_stopped, hold }) => [id, is_stopped, hold?.id]));
}

/** @param {LeaseEnded["ending"]} ending @param {string | null} journal */
function endLease(ending, journal = null) {
  const robot = fleet?.robots.find(({ id }) => id === driver.lease?.robot);
  const special = cockpit.robot?.gateway ? REAL_ENDINGS : driver.view?.takes_verdict ? MARKED_ENDINGS : {};
  replay.close();
  driver.setLease(null);
  const sign = { ...(special[ending] ?? ENDINGS[ending]) };
  cockpit.announce(sign);
  if (robot && journal) untilKept(robot.name, journal).then(() => cockpit.amend(sign, keptSign(ending, sign)));
  sounds.play(ending === "success" || ending === "kept" ? "success" : "returned");
}

function render() {
  renderLinkPill(link, fleet !== null);
  const role = roleIn(fleet, welcome);
  renderCallBar(fleet, driver.lease, role, link.serverTime(), driver.view?.takes_verdict ?? false);
  const calling = role.calls.map(({ robot }) => robot).filter((robot) => robot !== driver.lease?.robot);
  alerts.update(fleet && { robots: calling, first: fleet.robots.find(({ id }) => id === calling[0]) ?? null, is_away: role.isAway });
  setText(byId("troubles"), fleet?.troubles.join(" ") ?? "");
  byId("troubles").hidden = !fleet?.troubles.length;
  if (!fleet || !welcome) return;
  toolbar.render(fleet, welcome);
  const robot = fleet.robots.find(({ id }) => id === focused) ?? null;
  if (focused !== null && !robot) return focus(null);
  const tasks = [...welcome.tasks, ...fleet.tasks];
  cards.render(fleet.robots, tasks, role);
  const task = tasks.find(({ name }) => name === robot?.task) ?? null;
  controls.canWait = fleet.tasks.some((own) => own === task);
  cockpit.setRobot(robot, task && { ...task, cameras: robot?.cameras ?? task.cameras }, role);
  gatewayPanel.render(task?.is_real ? robot : null, role, driver.lease !== null);
  renderTraining(fleet.training, tasks);
  renderTrainingPill(fleet.training.find(({ task }) => task === robot?.task));
}

/** Shows one robot, or the fleet. A hidden tab asks for no pictures, so none are rendered.
 * @param {number | null} robot */
function focus(robot) {
  focused = robot;
  const isVisible = !document.hidden;
  link.watch(isVisible ? robot : null, isVisible && robot === null);
  render();
}

/** @param {number | null} robot */
function claim(robot, { demonstrate = false, force = false } = {}) {
  link.send({ type: "claim", robot, demonstrate, force, scripted: false });
}

function passOn() {
  const robot = driver.lease?.robot ?? roleIn(fleet, welcome).calls[0]?.robot;
  if (robot !== undefined) link.send({ type: "passon", robot });
}

function teach() {
  const robot = fleet && untaughtRobot(fleet, roleIn(fleet, welcome));
  if (robot) claim(robot.id, { demonstrate: true });
}

function waitOneStep() {
  controls.press("wait", WAIT, 1);
  controls.release("wait");
}

function showReplay() {
  if (focused === null) return;
  controls.clear();
  replay.open(cockpit.task?.cameras ?? []);
  link.send({ type: "replay", robot: focused });
}

/** By the id of its button: what each command does, its keys and its gamepad button.
 * @type {Record<string, [() => void, string[], string?]>} */
const COMMANDS = {
  take: [() => claim(null), ["Enter", "NumpadEnter"], "button9"],
  teach: [teach, []],
  wait: [waitOneStep, []],
  look: [() => driver.release("keep"), []],
  pass: [passOn, ["KeyP"]],
  seize: [() => claim(focused, { force: true }), []],
  replay: [showReplay, ["KeyB"]],
  "next-mode": [() => cockpit.modes.chooseNext(), [], "button2"],
  clutch: [() => cockpit.modes.clutch(), [], "button0"],
  leave: [() => focus(null), ["Escape"]],
  "take-over": [() => claim(focused), ["KeyT"], "button3"],
  demonstrate: [() => claim(focused, { demonstrate: true }), ["KeyN"]],
  "hand-back": [() => driver.release("hand_back"), ["KeyH"], "button1"],
  "give-up": [() => driver.releaseOnSecondPress("give_up", "give this episode up"), ["KeyG"], "button8"],
  "mark-success": [() => driver.release("success"), ["KeyY"]],
  "mark-failure": [() => driver.release("failure"), ["KeyU"]],
  keep: [() => driver.release("keep"), ["KeyK"], "button5"],
  discard: [() => driver.releaseOnSecondPress("discard", "discard this demonstration"), ["KeyX"], "button4"],
};

const OTHER_KEYS = {
  Space: () => cockpit.stopsOnSpace && stopEveryArm(),
  KeyM: () => cockpit.cameras.chooseNext(),
};

bindCommands(controls, driver, COMMANDS, OTHER_KEYS, () => cockpit.modes.keys);
document.addEventListener("visibilitychange", () => focus(focused));
