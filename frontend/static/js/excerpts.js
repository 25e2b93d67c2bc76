/** Fetches a stored episode's pictures a few steps at a time, and keeps only the latest few. */

import { sleep } from "./dom.js";
import { fetchFrames } from "./frames.js";

const RETRY_MS = 300;
const EXCERPT_STEPS = 30; // A recorded video has a key frame this often, so none is decoded twice.
const KEPT_EXCERPTS = 8;
const REQUESTS_AT_ONCE = 3; // A browser has six connections, and Stop must find a free one.

/** For each camera, its pictures and why it has none. @typedef {{pictures: Blob[], error?: string}[]} Excerpt */

export class Excerpts {
  /** By first step, the most recently used last. @type {Map<number, Promise<Excerpt>>} */
  #kept = new Map();
  /** @type {Promise<unknown>} */
  #lastFetch = Promise.resolve();
  #route;
  #cameras;
  #last;

  /** @param {string} route @param {string[]} cameras By name. @param {number} last */
  constructor(route, cameras, last) {
    this.#route = route;
    this.#cameras = cameras;
    this.#last = last;
  }

  /** Returns each camera's picture at this step, or nothing if it is no longer wanted by its turn.
   * @param {number} step @param {() => boolean} isWanted @param {boolean} isPlaying */
  async at(step, isWanted, isPlaying) {
    // The state after the last step is often unknown, so it shares an excerpt with the one before.
    const known = Math.min(step, this.#last - 1);
    const start = known - (known % EXCERPT_STEPS);
    const isAlone = !this.#kept.has(start) && !isPlaying;
    // While the scrubber is dragged, only the place where it has got to is fetched.
    if (!this.#kept.has(start)) await this.#lastFetch;
    if (!isWanted()) return undefined;
    // After a jump, one step comes much sooner than a whole excerpt.
    const excerpt = await (isAlone ? this.#fetch(known, step - known + 1) : this.#from(start));
    if (!isWanted()) return undefined;
    const ahead = isPlaying ? [1, 2].map((n) => start + n * EXCERPT_STEPS) : [];
    if (excerpt.some(({ error }) => !error)) ahead.filter((each) => each < this.#last).forEach((each) => this.#from(each));
    return excerpt.map(({ pictures, error }) => ({ picture: pictures[step - (isAlone ? known : start)] ?? pictures.at(-1), error }));
  }

  /** @param {number} start */
  #from(start) {
    const isLast = start + EXCERPT_STEPS >= this.#last;
    const excerpt = this.#kept.get(start) ?? this.#fetch(start, EXCERPT_STEPS + Number(isLast));
    this.#kept.delete(start);
    this.#kept.set(start, excerpt);
    for (const old of [...this.#kept.keys()].slice(0, -KEPT_EXCERPTS)) this.#kept.delete(old);
    return excerpt;
  }

  /** Forgets what is kept, so that what has failed is asked for again. */
  clear() {
    this.#kept.clear();
  }

  /** @param {number} start @param {number} count @returns {Promise<Excerpt>} */
  #fetch(start, count) {
    const fetched = this.#lastFetch.then(async () => {
      /** @type {Excerpt} */
      const excerpt = [];
      const waiting = this.#cameras.entries();
      const takeTurns = async () => {
        for (const [index, camera] of waiting) {
          const query = new URLSearchParams({ start: String(start), count: String(count), camera });
          excerpt[index] = await untilReady(`${this.#route}/pictures?${query}`).then(
            (pictures) => ({ pictures }),
            (error) => ({ pictures: [], error: error.message }),
          );
        }
      };
      await Promise.all(Array.from({ length: REQUESTS_AT_ONCE }, takeTurns));
      return excerpt;
    });
    this.#lastFetch = fetched;
    return fetched;
  }
}

/** @param {string} path */
async function untilReady(path) {
  let frames;
  while (!(frames = await fetchFrames(path))) await sleep(RETRY_MS);
  return frames;
}
