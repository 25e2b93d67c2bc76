/** The last seconds before a robot asked. It is a dialog, so that nobody drives by an old picture. */
/** @import { Camera, Moment, View } from "./messages.js" */

import { byId, setText } from "./dom.js";
import { Player } from "./player.js";

const UNWATCHED = "There are no earlier pictures, because nobody was watching this robot.";

export class Replay {
  #dialog = /** @type {HTMLDialogElement} */ (byId("replay-dialog"));
  #player = new Player(this.#dialog, (position) => this.#describe(position));
  /** @type {Moment[]} */
  #moments = [];
  /** @type {readonly Camera[]} */
  #cameras = [];

  /** @param {() => void} onClose */
  constructor(onClose) {
    this.#dialog.addEventListener("close", () => {
      this.#player.pause();
      onClose();
    });
  }

  /** Until `show`, it says that it is waiting. @param {readonly Camera[]} cameras The task's. */
  open(cameras) {
    this.#moments = [];
    this.#cameras = cameras;
    this.#player.picturesAt = async () => [];
    this.#player.last = 0;
    this.#player.cameras.prepare(cameras);
    setText(byId("replay-moment"), "The robot is drawing them…");
    this.#dialog.showModal();
  }

  close() {
    this.#dialog.close();
  }

  /** @param {View} view @param {Blob[]} pictures */
  show(view, pictures) {
    if (!this.#dialog.open || !view.replay) return;
    const moments = (this.#moments = view.replay);
    if (!moments.length) return setText(byId("replay-moment"), UNWATCHED);
    // A robot of release 0.1.0 names no cameras and tells no times. It sends the main camera.
    const named = view.replay_cameras.map((name) => this.#cameras.find((each) => each.name === name) ?? { name, label: name, width: 4, height: 3 });
    this.#player.cameras.prepare(named.length ? named : this.#cameras.slice(0, 1));
    this.#player.picturesAt = async (position) => {
      const [joined, sizes] = [pictures[position], moments[position]?.pictures];
      let offset = 0;
      return sizes?.length ? sizes.map((size) => joined?.slice(offset, (offset += size))) : [joined];
    };
    this.#player.setClock(moments.map(({ time_s }) => time_s));
    this.#player.last = moments.length - 1;
    this.#player.seek(0);
    this.#player.play();
  }

  /** @param {number} position */
  #describe(position) {
    const moment = this.#moments[position];
    if (!moment) return;
    const when = position === this.#moments.length - 1 ? ", where it stopped" : "";
    const scores = `novelty ${moment.novelty?.toFixed(3) ?? "–"} · risk ${moment.risk?.toFixed(3) ?? "–"}`;
    const lack = this.#moments.length === 1 && moment.step ? `. ${UNWATCHED}` : "";
    setText(byId("replay-moment"), `Step ${moment.step}${when} · ${scores}${lack}`);
  }
}
