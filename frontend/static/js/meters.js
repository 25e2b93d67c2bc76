/** The meters of novelty and risk. Each says in words what its score means, and when the robot asks. */
/** @import { RobotInfo, View } from "./messages.js" */

import { byId, part, setText, templateContent } from "./dom.js";
import { usesAlpha } from "./words.js";

const HIGH_RISK = 0.5;
const NOVELTY_THRESHOLD_AT = 0.75; // Of the bar's length.

/** Keeps a score that is only near to 0 or 1 from being rounded to it. @param {number} score */
function written(score) {
  if (score < 0.01) return String(+score.toPrecision(2));
  return score.toFixed(score > 0.999 && score < 1 ? 5 : 3);
}

/**
 * @typedef {object} Reading
 * @property {number | null} score
 * @property {number | null} ask The threshold above which the robot asks.
 * @property {number | null} cede The threshold below which it takes control back.
 * @property {(score: number) => number} position On the bar, from 0 to 1.
 * @property {boolean} isHigh
 * @property {string} meaning
 * @property {string} whyNoThreshold
 */

class Meter {
  #element;

  /** @param {string} id @param {string} name */
  constructor(id, name) {
    this.#element = byId(id);
    this.#element.append(templateContent("meter"));
    setText(part(this.#element, "name"), name);
  }

  /** @param {Reading} reading */
  show({ score, ask, cede, position, isHigh, meaning, whyNoThreshold }) {
    const place = (/** @type {number | null} */ value) => `${100 * Math.min(1, position(value ?? 0))}%`;
    this.#element.classList.toggle("over", isHigh);
    part(this.#element, "fill").style.width = place(score);
    for (const [name, value] of Object.entries({ ask, cede })) {
      part(this.#element, name).hidden = value === null;
      part(this.#element, name).style.left = place(value);
    }
    const resumes = cede === null ? "" : `, resumes below ${written(cede)}`;
    setText(part(this.#element, "value"), score === null ? "–" : written(score));
    setText(part(this.#element, "meaning"), score === null ? "" : meaning);
    setText(part(this.#element, "limits"), ask === null ? whyNoThreshold : `Asks above ${written(ask)}${resumes}`);
  }
}

export class Meters {
  #novelty = new Meter("novelty", "Novelty");
  #risk = new Meter("risk", "Risk");

  /** @param {View} view @param {RobotInfo} robot */
  show(view, robot) {
    const isUntrained = Boolean(robot.checkpoint && !robot.policy_version);
    const [novelty, risk] = isUntrained ? [null, null] : [view.novelty, view.risk];
    const { novelty_threshold: askNovelty, risk_threshold: askRisk } = view;
    /** @param {RobotInfo["algorithm"]} without @param {string} otherwise */
    const whyNoThreshold = (without, otherwise) => {
      if (isUntrained) return "There is no version yet";
      if (view.is_demonstration) return "Not used in a demonstration";
      if (!usesAlpha(robot) || robot.algorithm === without) return "Its algorithm does not use this";
      return { 0: "It never asks, as α is 0%", 1: "It always asks, as α is 100%" }[robot.alpha] ?? otherwise;
    };
    const isNovel = novelty !== null && askNovelty !== null && novelty > askNovelty;
    this.#novelty.show({
      score: novelty,
      ask: askNovelty,
      cede: null,
      // Novelty has no upper limit and crowds towards 0, so its bar is scaled to its threshold.
      position: (score) => NOVELTY_THRESHOLD_AT * Math.sqrt(score / (askNovelty || 1)),
      isHigh: isNovel,
      meaning: isNovel ? "unfamiliar" : askNovelty === null ? "0 is familiar" : "familiar enough",
      whyNoThreshold: whyNoThreshold("thrifty_no_novelty", robot.has_ceiling ? "Not used under a ceiling" : "Its budget allows no request now"),
    });
    const isOver = risk !== null && askRisk !== null && risk > askRisk;
    const isHigh = risk !== null && risk >= HIGH_RISK;
    this.#risk.show({
      score: risk,
      ask: askRisk,
      cede: robot.wants_demonstration ? null : view.cede_risk_threshold,
      position: (score) => score,
      isHigh: isOver || isHigh,
      meaning: `${isHigh ? "high" : isOver ? "unusual" : "low"}, from 0 to 1`,
      whyNoThreshold: whyNoThreshold("thrifty_no_risk", "Its budget allows no request now"),
    });
  }
}
