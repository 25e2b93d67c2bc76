/** Plays pictures, with a scrubber. */

import { draw, part, setText } from "./dom.js";

const FRAME_MS = 125;

export class Player {
  /** @type {Blob[]} */
  pictures = [];
  /** Finds the picture for a position. A page may replace it, to fetch pictures as they are needed.
   * @type {(position: number) => Blob | undefined | Promise<Blob | undefined>} */
  pictureAt = (position) => this.pictures[position] ?? this.pictures.at(-1);
  #canvas;
  #scrubber;
  #button;
  #onSeek;
  #timer = 0;

  /** @param {HTMLElement} root @param {(position: number) => void} onSeek */
  constructor(root, onSeek) {
    this.#canvas = /** @type {HTMLCanvasElement} */ (root.querySelector("canvas"));
    this.#scrubber = /** @type {HTMLInputElement} */ (part(root, "scrubber"));
    this.#button = part(root, "play");
    this.#onSeek = onSeek;
    this.#button.addEventListener("click", () => (this.#timer ? this.pause() : this.play()));
    this.#scrubber.addEventListener("input", () => {
      this.pause();
      this.seek(this.position);
    });
  }

  get position() {
    return this.#scrubber.valueAsNumber;
  }

  /** @param {number} position */
  set last(position) {
    this.#scrubber.max = String(position);
  }

  play() {
    this.pause();
    const isAtEnd = () => this.#scrubber.value === this.#scrubber.max;
    if (isAtEnd()) this.seek(0);
    this.#timer = setInterval(() => (isAtEnd() ? this.pause() : this.seek(this.position + 1)), FRAME_MS);
    setText(this.#button, "Pause");
  }

  pause() {
    clearInterval(this.#timer);
    this.#timer = 0;
    setText(this.#button, "Play");
  }

  /** @param {number} wanted */
  async seek(wanted) {
    this.#scrubber.valueAsNumber = wanted;
    const { position } = this;
    this.#onSeek(position);
    const jpeg = await this.pictureAt(position);
    if (!jpeg) return;
    const picture = await createImageBitmap(jpeg);
    if (position === this.position) draw(this.#canvas, picture);
    picture.close();
  }
}
