/** The last seconds before a robot asked. It is a dialog, so that nobody drives by an old picture. */
/** @import { Moment, View } from "./messages.js" */

import { byId, setText } from "./dom.js";
import { Player } from "./player.js";

export class Replay {
  #dialog = /** @type {HTMLDialogElement} */ (byId("replay-dialog"));
  #player = new Player(this.#dialog, (position) => this.#describe(position));
  /** @type {Moment[]} */
  #moments = [];

  /** @param {() => void} onClose */
  constructor(onClose) {
    this.#dialog.addEventListener("close", () => {
      this.#player.pause();
      onClose();
    });
  }

  /** Until `show`, it says that it is waiting. */
  open() {
    this.#moments = [];
    this.#player.pictures = [];
    this.#player.last = 0;
    this.#dialog.querySelector("canvas")?.getContext("2d", { alpha: false })?.reset();
    setText(byId("replay-moment"), "The robot is drawing them…");
    this.#dialog.showModal();
  }

  close() {
    this.#dialog.close();
  }

  /** @param {View} view @param {Blob[]} pictures */
  show(view, pictures) {
    if (!this.#dialog.open || !view.replay) return;
    this.#moments = view.replay;
    this.#player.pictures = pictures;
    this.#player.last = pictures.length - 1;
    this.#player.seek(0);
    this.#player.play();
  }

  /** @param {number} position */
  #describe(position) {
    const moment = this.#moments[position];
    if (!moment) return;
    const when = position === this.#moments.length - 1 ? ", where it stopped" : "";
    const scores = `novelty ${moment.novelty?.toFixed(3) ?? "–"} · risk ${moment.risk?.toFixed(3) ?? "–"}`;
    setText(byId("replay-moment"), `Step ${moment.step}${when} · ${scores}`);
  }
}
