/** The fleet at a glance: a card for each robot. */
/** @import { RobotInfo, View, Welcome } from "./messages.js" */

import { byId, draw, fromTemplate, onPress, part, setText } from "./dom.js";
import { robotFacts, stateLabel } from "./words.js";

/** @typedef {Record<"watch" | "drive" | "demonstrate", (robot: number) => void>} CardActions */

export class RobotCards {
  /** @type {Map<number, HTMLElement>} */
  #cards = new Map();
  #actions;

  /** @param {CardActions} actions */
  constructor(actions) {
    this.#actions = actions;
  }

  /** @param {RobotInfo[]} robots @param {Welcome} welcome */
  render(robots, welcome) {
    for (const [id, card] of this.#cards) {
      if (robots.some((robot) => robot.id === id)) continue;
      card.remove();
      this.#cards.delete(id);
    }
    for (const robot of robots) {
      const card = this.#cards.get(robot.id) ?? this.#add(robot.id);
      const isOff = robot.state === "offline" || robot.state === "no_policy";
      card.dataset.state = robot.state;
      card.ariaLabel = robot.name;
      part(card, "watch").ariaLabel = `Watch ${robot.name}`;
      setText(part(card, "name"), robot.name);
      setText(part(card, "state"), stateLabel(robot));
      setText(part(card, "facts"), robotFacts(robot));
      setText(part(card, "placeholder"), isOff ? stateLabel(robot) : "Waiting for a picture…");
      if (isOff) part(card, "placeholder").hidden = false;
      const horizon = welcome.tasks.find((task) => task.name === robot.task)?.horizon;
      part(card, "steps").setAttribute("max", String(horizon));

      const drive = part(card, "drive");
      setText(drive, robot.state === "waiting" ? "Help" : "Take over");
      drive.classList.toggle("urgent", robot.state === "waiting");
      drive.toggleAttribute("disabled", isOff || robot.driver !== null);
      part(card, "demonstrate").toggleAttribute("disabled", robot.state === "offline" || robot.driver !== null);
      /** @type {HTMLElement} */ (drive.parentElement).hidden = !welcome.can_drive;
    }
  }

  /** @param {View} view @param {ImageBitmap[]} pictures */
  show(view, [picture]) {
    const card = this.#cards.get(view.robot);
    const canvas = card?.querySelector("canvas");
    if (!card || !canvas || !picture) return;
    draw(canvas, picture);
    part(card, "placeholder").hidden = true;
    part(card, "steps").setAttribute("value", String(view.step));
  }

  /** @param {number} id */
  #add(id) {
    const card = fromTemplate("robot-card");
    for (const [name, action] of Object.entries(this.#actions)) onPress(part(card, name), () => action(id));
    byId("robots").append(card);
    this.#cards.set(id, card);
    return card;
  }
}
