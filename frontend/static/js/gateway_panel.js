/** How a gateway stands, and what a person can tell it now. */
/** @import { Link } from "./link.js" */
/** @import { GatewayStatus, Operate, RobotInfo } from "./messages.js" */
/** @import { Role } from "./role.js" */

import { byId, create, onPress, setText } from "./dom.js";

/** @type {Record<"table" | "arm", Record<string, number[]>>} */
const JOGS = {
  table: { Left: [-1, 0], Right: [1, 0], Away: [0, 1], Nearer: [0, -1] },
  arm: { "−x": [-1, 0, 0], "+x": [1, 0, 0], "−y": [0, -1, 0], "+y": [0, 1, 0], "−z": [0, 0, -1], "+z": [0, 0, 1] },
};

export class GatewayPanel {
  /** @type {RobotInfo | null} */
  #robot = null;
  #link;
  #startsEpisodes;
  #panel = byId("gateway");
  #buttons = /** @type {HTMLElement[]} */ ([...this.#panel.querySelectorAll("[data-command]")]);
  /** The turn that has been answered: a second click on it would be refused. */
  #usedTurn = "";

  /** @param {Link} link @param {boolean} startsEpisodes Only where its requests can be answered. */
  constructor(link, startsEpisodes) {
    this.#link = link;
    this.#startsEpisodes = startsEpisodes;
    for (const button of this.#buttons) {
      onPress(button, () => this.#send(/** @type {Operate["command"]} */ (button.dataset.command)));
    }
  }

  /** Call when the server has refused a command, so that it can be given again. */
  forgetCommand() {
    this.#usedTurn = "";
  }

  /** @param {RobotInfo | null} robot Null hides the panel. @param {Role} role @param {boolean} isDriver */
  render(robot, role, isDriver) {
    this.#robot = robot;
    this.#panel.hidden = !robot;
    if (!robot) return;
    const status = robot.gateway;
    const [title, detail] = words(robot, this.#startsEpisodes);
    this.#panel.dataset.arm = status?.arm ?? "held";
    this.#panel.dataset.stage = status?.stage ?? "";
    setText(byId("gateway-title"), title);
    setText(byId("gateway-detail"), detail);
    const problems = status?.problems ?? [];
    byId("gateway-problems").replaceChildren(
      ...problems.map((textContent) => create("li", { textContent })),
    );
    const may = role.mayDrive(robot.id) && (!robot.driver || isDriver) && (!status?.is_calibrating || role.isAdministrator);
    const offered = status && may ? this.#offered(status, robot) : [];
    const isWaiting = status?.turn === this.#usedTurn || status?.stage === "jogging";
    for (const button of this.#buttons) button.hidden = !offered.includes(button.dataset.command ?? "");
    byId("jog").hidden = !offered.includes("jog");
    this.#buildJogs(status?.is_calibrating ? "arm" : "table");
    for (const button of this.#panel.querySelectorAll("button")) button.disabled = isWaiting;
  }

  /** @param {GatewayStatus} status @param {RobotInfo} robot @returns {string[]} */
  #offered(status, robot) {
    if (status.stage === "review") return ["success", "failure", "discard"];
    if (status.stage !== "idle" && status.stage !== "jogging") return ["success", "failure", "end"];
    if (status.arm !== "armed") return status.arm === "held" && !status.problems.length ? ["arm"] : [];
    if (status.is_calibrating || !this.#startsEpisodes) return ["jog"];
    return ["jog", ...(robot.policy_version ? ["work", "rollout"] : []), ...(status.has_console ? ["console"] : [])];
  }

  /** @param {keyof typeof JOGS} frame */
  #buildJogs(frame) {
    const row = byId("jog-buttons");
    if (row.dataset.frame === frame) return;
    row.dataset.frame = frame;
    const size = /** @type {HTMLSelectElement} */ (byId("jog-size"));
    const buttons = Object.entries(JOGS[frame]).map(([textContent, direction]) => {
      const button = create("button", { type: "button", textContent });
      onPress(button, () => this.#send("jog", direction.map((sign) => sign * Number(size.value))));
      return button;
    });
    row.replaceChildren(...buttons);
  }

  /** @param {Operate["command"]} command @param {number[]} step */
  #send(command, step = []) {
    const status = this.#robot?.gateway;
    if (!this.#robot || !status) return;
    this.#usedTurn = status.turn;
    for (const button of this.#panel.querySelectorAll("button")) button.disabled = true;
    this.#link.send({ type: "operate", robot: this.#robot.id, turn: status.turn, command, step });
  }
}

/** @param {RobotInfo} robot @param {boolean} startsEpisodes @returns {[string, string]} */
function words({ gateway: status, policy_version: hasPolicy }, startsEpisodes) {
  if (!status) return ["The gateway is offline", "Start `thriftyweb gateway` on the lab’s computer."];
  const held = status.arm === "held" ? `The arm is held. ${status.cause} ` : "";
  if (status.stage === "verdict" || status.stage === "review") return ["How did the episode end?", `${held}Look at the cable, and mark it.`];
  if (status.problems.length) return ["The arm is held: the preflight check fails", ""];
  if (status.arm === "held") return ["The arm is held", `${status.cause} Check that all is clear. Arming powers and homes the dVRK if needed.`];
  if (status.arm === "arming") return ["Arming…", "Keep clear: homing moves the arms."];
  if (status.stage !== "idle" && status.stage !== "jogging") {
    const title = { working: "An episode is running", rollout: "A rollout is running, with no help", demonstration: "Recording a demonstration" };
    return [title[status.stage], "Mark it as soon as the cable is routed, or cannot be."];
  }
  if (status.is_calibrating) return ["Armed for calibration", "It only jogs, along the arm’s own axes, until a calibration is saved."];
  if (!startsEpisodes) return ["Armed", "Episodes start from its driving page."];
  if (status.wants_demonstration) {
    return ["Restore the failed start", "Bring the tool and the cable to where they were, and keep clear. Once you start an episode, it asks to be shown the whole task."];
  }
  const next = hasPolicy ? "Then start." : "Then record a demonstration: there is no policy yet.";
  return ["Reset the scene", `Bring the tool to its start, lay the cable out, and keep clear. ${next}`];
}
