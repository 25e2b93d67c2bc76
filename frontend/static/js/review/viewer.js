/** Shows one episode under review: first a quick run through its preview, and then any step that is asked for. */
/** @import { Episode } from "./edits.js" */
/** @import { Loaded } from "./loader.js" */

import { byId, part, setText, sleep } from "../dom.js";
import { Excerpts } from "../excerpts.js";
import { Player } from "../player.js";
import { drawTraces, drawTrack } from "./traces.js";

const PREVIEW_MS = 1500;
const STAND_IN_AFTER_MS = 60;

export class Viewer {
  #root = byId("review");
  #player = new Player(this.#root, () => this.#describeStep());
  #onSeek;
  #episode;
  /** @type {Loaded} */
  #loaded = { frames: [], isDone: false };
  /** @type {object | null} Stands for the present run through the preview. */
  #run = null;

  /** @param {Episode} episode @param {() => void} onSeek */
  constructor(episode, onSeek) {
    this.#episode = episode;
    this.#onSeek = onSeek;
    for (const name of ["play", "scrubber"]) part(this.#root, name).addEventListener("pointerdown", () => (this.#run = null));
    for (const type of /** @type {const} */ (["pointerdown", "pointermove"])) {
      byId("track").addEventListener(type, ({ buttons, clientX }) => {
        const { left, width } = byId("track").getBoundingClientRect();
        if (buttons) this.seek(Math.floor(((clientX - left) / width) * this.#episode.steps));
      });
    }
  }

  get step() {
    return this.#player.position;
  }

  /** The intervention that the present step belongs to. */
  get intervention() {
    return this.#interventions.find(({ first_step, steps }) => first_step <= this.step && this.step < first_step + steps);
  }

  get #interventions() {
    return this.#loaded.overview?.interventions ?? [];
  }

  /** Shows as much as has been loaded. @param {Episode} episode @param {Loaded} loaded */
  async show(episode, loaded) {
    const { overview, isDone, error } = (this.#loaded = loaded);
    const hasPictures = isDone && loaded.frames.some((frames) => frames.length);
    const startsAgain = episode !== this.#episode || this.step === 0;
    const run = (this.#run = {});
    this.#episode = episode;
    this.#player.pause();
    this.#player.last = episode.steps - 1;
    this.#player.setClock([], overview?.rate_hz);
    this.#player.cameras.prepare(overview?.cameras ?? []);
    this.#player.picturesAt = hasPictures ? this.#picturesOf(episode, loaded) : async () => [];
    /** @type {HTMLElement} */ (this.#root.querySelector(".cameras")).hidden = !hasPictures;
    byId("traces").hidden = hasPictures || !overview;
    if (overview && !hasPictures) drawTraces(byId("traces"), overview);
    setText(byId("sentence"), overview?.sentence ?? "");
    setText(byId("note"), error ?? (isDone ? "" : "Loading the pictures…"));
    this.redraw();
    await this.#player.seek(startsAgain ? 0 : this.step);
    if (loaded === this.#loaded) this.#root.dataset.shown = isDone ? String(episode.id) : "";
    if (!hasPictures || !startsAgain || matchMedia("(prefers-reduced-motion: reduce)").matches) return;
    const steps = overview?.preview_steps ?? [];
    for (const step of steps) {
      if (run !== this.#run) return;
      await this.#player.seek(step);
      await sleep(PREVIEW_MS / steps.length);
    }
  }

  /** Shows the episode's trims and exclusions as they are now. */
  redraw() {
    drawTrack(byId("track"), this.#episode, this.#loaded.overview);
    this.#describeStep();
  }

  hold() {
    this.#run = null;
    this.#player.pause();
  }

  /** @param {number} step */
  seek(step) {
    this.hold();
    this.#player.seek(step);
  }

  playOrPause() {
    if (this.#player.isPlaying) return this.hold();
    this.seek(this.step === this.#player.last ? this.#episode.trim_start : this.step);
    this.#player.play();
  }

  /** Goes to the start of the next or previous intervention, and round at the end. @param {1 | -1} way */
  jump(way) {
    const starts = this.#interventions.map(({ first_step }) => first_step);
    if (way < 0) starts.reverse();
    // Until the reviewer takes over from the preview, its place is no choice of theirs.
    const step = (this.#run ? undefined : starts.find((start) => way * (start - this.step) > 0)) ?? starts[0];
    if (step !== undefined) this.seek(step);
  }

  /** @param {Episode} episode @param {Loaded} loaded @returns {Player["picturesAt"]} */
  #picturesOf({ id, steps }, loaded) {
    const { cameras = [], preview_steps: previewed = [] } = loaded.overview ?? {};
    const excerpts = new Excerpts(`episodes/${id}`, cameras.map(({ name }) => name), steps);
    return async (step) => {
      const isWanted = () => loaded === this.#loaded && step === this.step;
      const nearest = previewed.filter((each) => each <= step).length - 1;
      const frames = loaded.frames.map((each) => each[nearest]);
      if (previewed[nearest] === step && !this.#player.isPlaying) return frames;
      // The preview's picture, dimmed, stands in until the step's own has come.
      if (!this.#player.isPlaying) this.#standIn(frames, isWanted);
      const found = await excerpts.at(step, isWanted, this.#player.isPlaying);
      if (found) setText(byId("note"), found.find(({ error }) => error)?.error ?? "");
      return found?.map(({ picture }) => picture);
    };
  }

  /** @param {(Blob | undefined)[]} frames @param {() => boolean} isWanted */
  async #standIn(frames, isWanted) {
    await sleep(STAND_IN_AFTER_MS); // A picture that comes sooner needs no stand-in.
    const pictures = await Promise.all(frames.map((jpeg) => (jpeg && isWanted() ? createImageBitmap(jpeg) : null)));
    if (isWanted() && this.#root.querySelector('.cameras[aria-busy="true"]')) this.#player.cameras.draw(pictures);
    pictures.forEach((picture) => picture?.close());
  }

  #describeStep() {
    const { step, intervention } = this;
    const { steps, trim_start, trim_stop, excluded_interventions } = this.#episode;
    const words = [`Step ${step} (the last is ${steps - 1})`];
    if (step < trim_start || step >= (trim_stop ?? steps)) words.push("trimmed off");
    if (intervention) {
      const { number, reason, drivers } = intervention;
      const driver = drivers.length ? `, driven by ${drivers.join(", ")}` : "";
      words.push(`intervention ${number + 1} of ${this.#interventions.length} (${reason})${driver}`);
      if (excluded_interventions.includes(number)) words.push("excluded");
    }
    setText(byId("moment"), words.join(" · "));
    byId("track").style.setProperty("--at", String((step + 0.5) / steps));
    this.#onSeek();
  }
}
