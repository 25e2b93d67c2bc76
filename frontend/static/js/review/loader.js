/** Loads the overview and the preview of the episode under review, and then those of its neighbours. */
/** @import { Camera } from "../messages.js" */

import { fetchJson } from "../api.js";
import { sleep } from "../dom.js";
import { fetchFrames } from "../frames.js";

const RETRY_MS = 120;
const SLOWEST_RETRY_MS = 2000;
const PREVIEWED_CAMERAS = 4;

/** @typedef {{name: string, values: number[]}} Trace */
/** @typedef {{number: number, first_step: number, steps: number, reason: string, drivers: string[]}} Intervention */
/** @typedef {{sentence: string, rate_hz: number, cameras: Camera[], preview_steps: number[],
 *   interventions: Intervention[], actions: Trace[], observations: Trace[]}} Overview */
/** `frames` has a list for each camera. @typedef {{overview?: Overview, frames: Blob[][], error?: string, isDone: boolean}} Loaded */

export class Loader {
  /** By episode id, the most urgent first. @type {Map<number, Loaded>} */
  #wanted = new Map();
  #isRunning = false;
  #onChange;

  /** @param {(id: number) => void} onChange Is called when an overview has arrived, and when the rest has. */
  constructor(onChange) {
    this.#onChange = onChange;
  }

  /** Loads these in this order, and forgets all others. What has failed is tried again. @param {number[]} ids */
  want(ids) {
    this.#wanted = new Map(ids.map((id) => [id, this.get(id).error ? { frames: [], isDone: false } : this.get(id)]));
    if (!this.#isRunning) this.#run();
  }

  /** @param {number} id @returns {Loaded} */
  get(id) {
    return this.#wanted.get(id) ?? { frames: [], isDone: false };
  }

  /** Makes one request at a time, and chooses again after each, since the reviewer may have moved on. */
  async #run() {
    this.#isRunning = true;
    let delayMs = RETRY_MS;
    for (let next; (next = [...this.#wanted].find(([, { isDone }]) => !isDone)); ) {
      const [id, loaded] = next;
      const hadOverview = Boolean(loaded.overview);
      const isReady = await loadMore(id, loaded);
      if (loaded.isDone || !hadOverview) this.#onChange(id);
      if (!isReady) await sleep(delayMs);
      delayMs = isReady ? RETRY_MS : Math.min(1.05 * delayMs, SLOWEST_RETRY_MS);
    }
    this.#isRunning = false;
  }
}

/** Fetches the next missing piece, and returns false if the server is not ready with it.
 * @param {number} id @param {Loaded} loaded */
async function loadMore(id, loaded) {
  const camera = loaded.overview?.cameras[loaded.frames.length];
  try {
    if (camera) {
      const frames = await fetchFrames(`episodes/${id}/preview?${new URLSearchParams({ camera: camera.name })}`);
      if (!frames) return false;
      loaded.frames.push(frames);
    } else {
      loaded.overview = await fetchJson("GET", `episodes/${id}/overview`);
    }
  } catch (error) {
    loaded.error = /** @type {Error} */ (error).message;
    loaded.frames.push([]);
  }
  loaded.isDone = loaded.frames.length >= Math.min(loaded.overview?.cameras.length ?? 0, PREVIEWED_CAMERAS);
  return true;
}
