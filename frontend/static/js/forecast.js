/** Says under a field for α what the typed value would mean in people's time. */

import { fetchJson } from "./api.js";
import { create } from "./dom.js";

const TYPING_MS = 200;
const MAX_ROBOT_LINES = 6;

/** @param {string} text */
function line(text, isWarning = false) {
  return create("p", { textContent: text, className: isWarning ? "warning" : "" });
}

export class Forecast {
  /** @type {string[]} */
  robots = [];
  /** @type {number | null} The typed α, once its forecast is on show. */
  alpha = null;
  #input;
  #output = create("div", { className: "forecast", role: "status" });
  #onChange;
  #timer = 0;

  /** @param {HTMLInputElement} input @param {() => void} [onChange] */
  constructor(input, onChange = () => {}) {
    this.#input = input;
    this.#onChange = onChange;
    (input.closest(".flex-container") ?? input).after(this.#output);
    input.addEventListener("input", () => this.refresh());
  }

  refresh() {
    this.alpha = null;
    this.#onChange();
    clearTimeout(this.#timer);
    if (this.#input.value.trim()) this.#timer = setTimeout(() => this.#fetch(this.#timer), TYPING_MS);
    else this.#output.replaceChildren();
  }

  /** @param {number} timer */
  async #fetch(timer) {
    const query = new URLSearchParams([["alpha", this.#input.value], ["refuse_ambiguous", "true"], ...this.robots.map((name) => ["robot", name])]);
    /** @type {{alpha: number | null, robots: {sentence: string}[], sentence: string, is_overloaded: boolean}} */
    const forecast = await fetchJson("GET", `forecast?${query}`).catch(
      (error) => ({ alpha: null, robots: [], sentence: error.message, is_overloaded: true }),
    );
    if (timer !== this.#timer || !this.#input.value.trim()) return; // More was typed meanwhile.
    const lines = forecast.robots.slice(0, MAX_ROBOT_LINES).map(({ sentence }) => line(sentence));
    if (forecast.robots.length > lines.length) lines.push(line(`And ${forecast.robots.length - lines.length} more.`));
    this.#output.replaceChildren(...lines, line(forecast.sentence, forecast.is_overloaded));
    this.alpha = forecast.alpha;
    this.#onChange();
  }
}
