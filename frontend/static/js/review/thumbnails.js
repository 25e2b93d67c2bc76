/** Fills thumbnails as they come into view, one request at a time, so that Stop finds a free connection. */

import { call } from "../api.js";
import { draw, sleep } from "../dom.js";

const FIRST_RETRY_MS = 200;
const SLOWEST_RETRY_MS = 3000;

/** @type {Set<HTMLCanvasElement>} In view, and still blank. */
const wanted = new Set();
let isRunning = false;

const observer = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) {
    if (target instanceof HTMLCanvasElement) wanted[isIntersecting ? "add" : "delete"](target);
  }
  if (!isRunning) fillAll();
}, { rootMargin: "200px" });

/** @param {HTMLCanvasElement} canvas Its `data-thumbnail` is the episode's id. */
export function showThumbnail(canvas) {
  observer.observe(canvas);
}

async function fillAll() {
  isRunning = true;
  for (let delayMs = FIRST_RETRY_MS; wanted.size; delayMs = Math.min(1.5 * delayMs, SLOWEST_RETRY_MS)) {
    for (const canvas of wanted) {
      // One that fails stays blank. The episode's own page gives the cause.
      if (!(await fill(canvas).catch(() => true))) continue;
      wanted.delete(canvas);
      observer.unobserve(canvas);
      delayMs = FIRST_RETRY_MS;
    }
    if (wanted.size) await sleep(delayMs);
  }
  isRunning = false;
}

/** Returns false if the worker has not drawn it yet. @param {HTMLCanvasElement} canvas */
async function fill(canvas) {
  const response = await call("GET", `episodes/${canvas.dataset.thumbnail}/thumbnail`);
  if (response.status === 202) return false;
  const picture = await createImageBitmap(await response.blob());
  draw(canvas, picture);
  picture.close();
  canvas.dataset.drawn = "";
  return true;
}
