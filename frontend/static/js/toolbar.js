/** Above the robots: who is on duty, and what an administrator can do to several at once. */
/** @import { Fleet, Welcome } from "./messages.js" */
/** @import { AlphaDialog } from "./alpha_dialog.js" */
/** @import { RobotCards } from "./robot_cards.js" */

import { attempt } from "./api.js";
import { byId, onPress, setText } from "./dom.js";

export class Toolbar {
  #isPaused = false;

  /** @param {RobotCards} cards @param {AlphaDialog} alphaDialog */
  constructor(cards, alphaDialog) {
    const all = /** @type {HTMLInputElement} */ (byId("select-all"));
    all.addEventListener("change", () => cards.selectAll(all.checked));
    onPress(byId("set-alpha"), () => alphaDialog.open(cards.selection));
    onPress(byId("pause-fleet"), () => attempt("PATCH", "fleet", { is_paused: !this.#isPaused }));
  }

  /** @param {Fleet} fleet @param {Welcome} welcome */
  render(fleet, welcome) {
    this.#isPaused = fleet.is_paused;
    const names = fleet.team.map((mate) => mate.username + (mate.is_away ? " (away)" : ""));
    setText(byId("team"), names.length ? `On duty: ${names.join(", ")}` : "No supervisor is on duty.");
    setText(byId("pause-fleet"), fleet.is_paused ? "Resume the fleet" : "Pause the fleet");
    byId("admin-tools").hidden = !welcome.is_administrator || !fleet.robots.length;
  }
}
