/** The fleet at a glance: a card for each robot. */
/** @import { Picture } from "./video.js" */
/** @import { RobotInfo, TaskInfo, View } from "./messages.js" */
/** @import { Role } from "./role.js" */

import { byId, draw, fromTemplate, onPress, part, setText } from "./dom.js";
import { mayDemonstrate, mayTakeOver, needsOperator, robotFacts, stateLabel } from "./words.js";

/** @typedef {Record<"watch" | "drive" | "demonstrate" | "alpha" | "pause", (robot: RobotInfo) => void>} CardActions */

/** @param {HTMLElement} card */
const tickOf = (card) => /** @type {HTMLInputElement} */ (part(card, "select"));

export class RobotCards {
  /** @type {Map<number, HTMLElement>} */
  #cards = new Map();
  /** @type {RobotInfo[]} */
  #robots = [];
  #context = "";
  #actions;

  /** @param {CardActions} actions */
  constructor(actions) {
    this.#actions = actions;
  }

  get selection() {
    const ticked = [...this.#cards].filter(([, card]) => tickOf(card).checked).map(([id]) => id);
    return this.#robots.filter(({ id }) => ticked.includes(id));
  }

  /** @param {boolean} isSelected */
  selectAll(isSelected) {
    for (const card of this.#cards.values()) tickOf(card).checked = isSelected;
  }

  /** @param {RobotInfo[]} robots @param {TaskInfo[]} tasks @param {Role} role */
  render(robots, tasks, role) {
    // In a large fleet, only the cards whose robots have changed are worth the time.
    const context = JSON.stringify([tasks, role.canDrive, role.isAdministrator, robots.map(({ id }) => role.mayDrive(id))]);
    const upToDate = new Set(context === this.#context ? this.#robots : []);
    const ids = new Set(robots.map(({ id }) => id));
    [this.#robots, this.#context] = [robots, context];
    for (const [id, card] of this.#cards) {
      if (ids.has(id)) continue;
      card.remove();
      this.#cards.delete(id);
    }
    for (const robot of robots.filter((each) => !upToDate.has(each))) {
      const card = this.#cards.get(robot.id) ?? this.#add(robot.id);
      const isOff = robot.state === "offline" || (robot.state === "no_policy" && !robot.is_real);
      card.dataset.state = robot.state;
      card.ariaLabel = robot.name;
      setText(part(card, "watch-name"), `Watch ${robot.name}`);
      setText(part(card, "name"), robot.name);
      setText(part(card, "state"), stateLabel(robot));
      setText(part(card, "facts"), robotFacts(robot));
      setText(part(card, "placeholder"), isOff ? stateLabel(robot) : "Waiting for a picture…");
      if (isOff) part(card, "placeholder").hidden = false;
      const horizon = tasks.find((task) => task.name === robot.task)?.horizon;
      part(card, "steps").setAttribute("max", String(horizon));
      this.#renderButtons(card, robot, role);
    }
  }

  /** @param {HTMLElement} card @param {RobotInfo} robot @param {Role} role */
  #renderButtons(card, robot, role) {
    const drive = part(card, "drive");
    const isOpen = role.mayDrive(robot.id) && robot.state !== "offline" && robot.state !== "paused";
    const canSeize = robot.driver !== null && role.isAdministrator;
    const offer = needsOperator(robot) ? "Open" : robot.state === "waiting" ? "Help" : canSeize ? "Take from driver" : "Take over";
    setText(drive, role.mayDrive(robot.id) ? offer : "Not one of yours");
    drive.classList.toggle("urgent", robot.state === "waiting" && isOpen);
    drive.toggleAttribute("disabled", !isOpen || !(mayTakeOver(robot) || needsOperator(robot)) || (robot.driver !== null && !canSeize));
    part(card, "demonstrate").toggleAttribute("disabled", !isOpen || robot.driver !== null || !mayDemonstrate(robot));
    /** @type {HTMLElement} */ (drive.parentElement).hidden = !role.canDrive;
    for (const name of ["select", "alpha", "pause"]) part(card, name).hidden = !role.isAdministrator;
    Object.assign(part(card, "start"), { href: `/robots/${robot.id}/`, hidden: !role.isAdministrator || robot.state !== "offline" });
    tickOf(card).ariaLabel = `Select ${robot.name}`;
    setText(part(card, "pause"), robot.is_paused ? "Resume" : "Pause");
  }

  /** @param {View} view @param {Picture[]} pictures */
  show(view, [picture]) {
    const card = this.#cards.get(view.robot);
    const canvas = card?.querySelector("canvas");
    if (!card || !canvas || !picture) return;
    draw(canvas, picture);
    part(card, "placeholder").hidden = true;
    const steps = /** @type {HTMLProgressElement} */ (part(card, "steps"));
    steps.value = view.real_time?.steps ?? view.step;
    steps.title = `Step ${steps.value} of the ${steps.max} that an episode may take`;
  }

  /** @param {number} id */
  #add(id) {
    const card = fromTemplate("robot-card");
    for (const [name, action] of Object.entries(this.#actions)) {
      onPress(part(card, name), () => this.#robots.filter((robot) => robot.id === id).forEach(action));
    }
    byId("robots").append(card);
    this.#cards.set(id, card);
    return card;
  }
}
