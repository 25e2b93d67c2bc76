/** The cards of Concentration. Faces differ in shape, so that nobody needs to tell colours apart. */
/** @import { Screen } from "../messages.js" */

import { byId, setText } from "../dom.js";

const FACES = Object.entries({
  circle: "●", square: "■", triangle: "▲", star: "★", heart: "♥︎", spade: "♠︎",
  club: "♣︎", diamond: "♦︎", note: "♪", cross: "✚", sun: "☀︎", infinity: "∞",
});

export class Board {
  #board = byId("board");
  #flip;

  /** @param {(card: number) => void} flip */
  constructor(flip) {
    this.#flip = flip;
  }

  /** @param {Screen} screen */
  render({ faces, found }) {
    if (this.#board.children.length !== faces.length) {
      this.#board.dataset.cards = String(faces.length);
      this.#board.replaceChildren(...faces.map((_, card) => {
        const button = document.createElement("button");
        button.addEventListener("click", () => this.#flip(card));
        return button;
      }));
    }
    this.#board.querySelectorAll("button").forEach((button, card) => {
      const face = faces[card] ?? -1;
      const [name, sign] = FACES[face] ?? ["face down", ""];
      setText(button, sign);
      button.dataset.face = face < 0 ? "" : String(face);
      button.dataset.tone = String(face % 4);
      button.ariaLabel = `Card ${card + 1}: ${name}`;
      button.ariaDisabled = String(found.includes(card));
    });
  }
}
