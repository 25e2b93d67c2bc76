/** Small helpers for the page. Text always goes in as text, never as markup. */
/** @import { Picture } from "./video.js" */

/** @param {string} id */
export function byId(id) {
  const element = document.getElementById(id);
  if (!element) throw new Error(`The page has no #${id}.`);
  return element;
}

/** @param {ParentNode} parent @param {string} name */
export function part(parent, name) {
  const element = parent.querySelector(`[data-part="${name}"]`);
  if (!(element instanceof HTMLElement)) throw new Error(`There is no part named ${name}.`);
  return element;
}

/** @param {string} id */
export function templateContent(id) {
  return document.importNode(/** @type {HTMLTemplateElement} */ (byId(id)).content, true);
}

/** @param {string} id */
export function fromTemplate(id) {
  return /** @type {HTMLElement} */ (templateContent(id).firstElementChild);
}

/** @template {keyof HTMLElementTagNameMap} Tag @param {Tag} tag @param {object} properties @returns {HTMLElementTagNameMap[Tag]} */
export const create = (tag, properties) => Object.assign(document.createElement(tag), properties);

/** Returns the data that the server put in the page with `json_script`. @param {string} id */
export const dataOf = (id) => JSON.parse(byId(id).textContent ?? "");

/** @param {number} ms */
export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Calls `refresh` again and again, with a pause in between, whenever the page is in sight.
 * @param {() => Promise<unknown>} refresh @param {number} pauseMs */
export async function keepCalling(refresh, pauseMs) {
  for (; ; await sleep(pauseMs)) if (!document.hidden) await refresh();
}

/** Leaves equal text alone, so that screen readers do not repeat it.
 * @param {Element} element @param {string} text */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** @param {HTMLElement} button @param {() => void} action */
export function onPress(button, action) {
  button.addEventListener("click", (event) => {
    // After a mouse click, Enter should take a request, not press this button again.
    if (event.detail) button.blur();
    action();
  });
}

/** As large as fits, in its own proportions. @param {HTMLCanvasElement} canvas @param {Picture} picture */
export function draw(canvas, picture) {
  const scale = Math.min(canvas.width / picture.width, canvas.height / picture.height);
  const [width, height] = [picture.width * scale, picture.height * scale];
  const context = canvas.getContext("2d", { alpha: false });
  context?.clearRect(0, 0, canvas.width, canvas.height);
  context?.drawImage(picture, (canvas.width - width) / 2, (canvas.height - height) / 2, width, height);
}

const TOAST_MS = 3500;
let toastTimer = 0;

/** @param {string} text */
export function toast(text) {
  const element = byId("toast");
  element.textContent = text;
  element.hidden = false;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (element.hidden = true), TOAST_MS);
}
