/** Novelty and risk, each against its threshold. */
/** @import { RobotInfo, View } from "./messages.js" */

import { byId, part, setText, templateContent } from "./dom.js";
import { usesAlpha } from "./words.js";

const THRESHOLD_AT = 0.75; // Of the bar's length.

class Meter {
  #element;

  /** @param {string} id @param {string} name */
  constructor(id, name) {
    this.#element = byId(id);
    this.#element.append(templateContent("meter"));
    setText(part(this.#element, "name"), name);
  }

  /**
   * @param {number | null} score
   * @param {number | null} ask
   * @param {number | null} cede
   * @param {string} withNoThreshold
   */
  show(score, ask, cede, withNoThreshold) {
    // Scores crowd towards 0, so the bar shows their square root.
    const full = Math.sqrt(ask || 0.99) / THRESHOLD_AT;
    /** @param {number} value */
    const position = (value) => `${100 * Math.min(1, Math.sqrt(value) / full)}%`;
    this.#element.classList.toggle("over", score !== null && ask !== null && score > ask);
    part(this.#element, "fill").style.width = position(score ?? 0);
    for (const [name, value] of Object.entries({ ask, cede })) {
      part(this.#element, name).hidden = value === null;
      part(this.#element, name).style.left = position(value ?? 0);
    }
    const limits = [cede !== null && `returns < ${cede.toFixed(3)}`, ask !== null && `asks > ${ask.toFixed(3)}`];
    setText(part(this.#element, "value"), score?.toFixed(3) ?? "–");
    setText(part(this.#element, "limits"), ask === null ? withNoThreshold : limits.filter(Boolean).join(" · "));
  }
}

export class Meters {
  #novelty = new Meter("novelty", "Novelty");
  #risk = new Meter("risk", "Risk");

  /** @param {View} view @param {RobotInfo} robot */
  show(view, robot) {
    /** @param {RobotInfo["algorithm"]} without */
    const note = (without) => {
      if (view.is_demonstration) return "";
      if (!usesAlpha(robot) || robot.algorithm === without) return "not used";
      return { 0: "never asks", 1: "always asks" }[robot.alpha] ?? (robot.has_ceiling ? "no threshold now" : "set by the budget");
    };
    if (robot.checkpoint && !robot.policy_version) {
      for (const meter of [this.#novelty, this.#risk]) meter.show(null, null, null, "no version yet");
      return;
    }
    const cede = robot.wants_demonstration ? null : view.cede_risk_threshold;
    this.#novelty.show(view.novelty, view.novelty_threshold, null, note("thrifty_no_novelty"));
    this.#risk.show(view.risk, view.risk_threshold, cede, note("thrifty_no_risk"));
  }
}
