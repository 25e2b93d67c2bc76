/** Plays every camera on one clock, with a scrubber. */

import { Cameras } from "./cameras.js";
import { part, setText, sleep } from "./dom.js";

const USUAL_STEP_MS = 125;
const LONGEST_STEP_MS = 1000;
const WAIT_MS = 250; // A step that took longer than this, and than two usual ones, was a wait.
const CATCH_UP_MS = 200; // Pictures later than this stop the clock. Less late, steps are skipped.

export class Player {
  /** Finds each camera's JPEG at a position, or nothing if the player has moved on meanwhile.
   * @type {(position: number) => Promise<(Blob | undefined)[] | undefined>} */
  picturesAt = async () => [];
  cameras;
  #usualMs = USUAL_STEP_MS;
  /** @type {number[]} */
  #stepsMs = [];
  #wall;
  #scrubber;
  #button;
  #onSeek;
  /** @type {object | null} Stands for the present run of `play`. */
  #run = null;

  /** @param {HTMLElement} root @param {(position: number) => void} onSeek */
  constructor(root, onSeek) {
    this.cameras = new Cameras(root);
    this.#wall = /** @type {HTMLElement} */ (root.querySelector(".cameras"));
    this.#scrubber = /** @type {HTMLInputElement} */ (part(root, "scrubber"));
    this.#button = part(root, "play");
    this.#onSeek = onSeek;
    this.#button.addEventListener("click", () => (this.#run ? this.pause() : this.play()));
    this.#scrubber.addEventListener("input", () => {
      this.pause();
      this.seek(this.position);
    });
    addEventListener("keydown", ({ code, ctrlKey, metaKey, altKey, repeat }) => {
      if (code === "KeyM" && !(ctrlKey || metaKey || altKey || repeat) && root.offsetHeight) this.cameras.chooseNext();
    });
  }

  get position() {
    return this.#scrubber.valueAsNumber;
  }

  get isPlaying() {
    return this.#run !== null;
  }

  get last() {
    return Number(this.#scrubber.max);
  }

  set last(position) {
    this.#scrubber.max = String(position);
  }

  /** Plays steps as they happened, but cuts waits short. With no times, it keeps a steady rate.
   * @param {number[]} timesS When each step began. @param {number} rateHz */
  setClock(timesS, rateHz = 0) {
    const stepsMs = timesS.slice(1).map((time, step) => 1000 * (time - (timesS[step] ?? time)));
    const sorted = stepsMs.filter((ms) => ms > 0).sort((a, b) => a - b);
    const median = sorted[sorted.length >> 1] ?? Math.min(USUAL_STEP_MS, 1000 / rateHz);
    this.#usualMs = Math.min(median, LONGEST_STEP_MS);
    const longestMs = Math.min(Math.max(WAIT_MS, 2 * median), LONGEST_STEP_MS);
    this.#stepsMs = stepsMs.map((ms) => (ms > 0 ? Math.min(ms, longestMs) : this.#usualMs));
  }

  async play() {
    const run = (this.#run = {});
    setText(this.#button, "Pause");
    if (this.position === this.last) await this.seek(0);
    /** @param {number} position */
    const lengthOf = (position) => this.#stepsMs[position] ?? this.#usualMs;
    let due = performance.now();
    while (run === this.#run && this.position < this.last) {
      due += lengthOf(this.position);
      await sleep(due - performance.now());
      if (run !== this.#run) return;
      let next = this.position + 1;
      while (next < this.last && due + lengthOf(next) <= performance.now()) due += lengthOf(next++);
      await this.seek(next);
      if (performance.now() - due > CATCH_UP_MS) due = performance.now();
    }
    if (run === this.#run) this.pause();
  }

  pause() {
    this.#run = null;
    setText(this.#button, "Play");
  }

  /** All cameras change together, once each has its picture. @param {number} wanted */
  async seek(wanted) {
    this.#scrubber.valueAsNumber = wanted;
    const { position } = this;
    this.#onSeek(position);
    this.#wall.ariaBusy = "true";
    const jpegs = await this.picturesAt(position);
    if (!jpegs) return;
    const pictures = await Promise.all(jpegs.map((jpeg) => (jpeg ? createImageBitmap(jpeg).catch(() => null) : null)));
    if (position === this.position) {
      this.cameras.draw(pictures);
      this.#wall.ariaBusy = "false";
    }
    pictures.forEach((picture) => picture?.close());
  }
}
