/** Sets α for some robots. It cannot be saved before its forecast has been shown. */
/** @import { RobotInfo } from "./messages.js" */

import { attempt } from "./api.js";
import { byId, setText, toast } from "./dom.js";
import { Forecast } from "./forecast.js";
import { count, percent } from "./words.js";

export class AlphaDialog {
  #dialog = /** @type {HTMLDialogElement} */ (byId("alpha-dialog"));
  #input = /** @type {HTMLInputElement} */ (byId("alpha"));
  /** @type {Forecast} */
  #forecast = new Forecast(this.#input, () => byId("save-alpha").toggleAttribute("disabled", this.#forecast.alpha === null));

  constructor() {
    byId("cancel-alpha").addEventListener("click", () => this.#dialog.close());
    byId("alpha-form").addEventListener("submit", (event) => {
      event.preventDefault();
      this.#save();
    });
  }

  /** @param {RobotInfo[]} robots */
  open(robots) {
    const [first] = robots;
    if (!first) return toast("Select some robots first.");
    const modes = [...new Set(robots.map(({ mode }) => mode))];
    const whose = robots.length > 1 ? count(robots.length, "robot") : first.name;
    setText(byId("alpha-title"), `Set α for ${whose}, ${modes.length > 1 ? "each in its present mode" : `while ${modes[0]}`}`);
    const isShared = robots.every((robot) => robot.alpha === first.alpha && !robot.is_scheduled);
    this.#input.value = isShared ? percent(first.alpha, 12) : "";
    this.#forecast.robots = robots.map(({ name }) => name);
    this.#forecast.refresh();
    this.#dialog.showModal();
    this.#input.select();
  }

  async #save() {
    const { alpha, robots } = this.#forecast;
    if (alpha === null) return;
    const isSaved = await attempt("PATCH", "robots", { robots, alpha });
    this.#dialog.close();
    if (isSaved) toast(`Saved α = ${percent(alpha)}.`);
  }
}
