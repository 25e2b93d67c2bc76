/** Every camera at once: one large, and the others small until one of them is chosen. */
/** @import { Picture } from "./video.js" */
/** @import { Camera } from "./messages.js" */

import { create, onPress, part, setText } from "./dom.js";

const MOST_ROWS = 5;

export class Cameras {
  /** In the order of the pictures. Each keeps its canvas, which moves from place to place.
   * @type {{label: string, canvas: HTMLCanvasElement, aspect: number}[]} */
  #cameras = [];
  /** @type {HTMLButtonElement[]} */
  #tiles = [];
  #chosen = 0;
  #large;
  #strip;
  #aside;
  #onChoose;

  /** `root` holds `parts/cameras.html`. If there is an `aside`, the first small camera goes there.
   * @param {HTMLElement} root @param {{aside?: HTMLElement, onChoose?: () => void}} options */
  constructor(root, { aside, onChoose } = {}) {
    this.#large = part(root, "large");
    this.#strip = part(root, "strip");
    this.#aside = aside;
    this.#onChoose = onChoose;
  }

  get isMainLarge() {
    return this.#chosen === 0;
  }

  /** Starts again with blank pictures. @param {readonly Camera[]} cameras @param {string} mainId */
  prepare(cameras, mainId = "") {
    this.#cameras = cameras.map(({ label, width, height }, index) => {
      const canvas = create("canvas", { width, height, role: "img", ariaLabel: label });
      if (mainId && !index) canvas.id = mainId;
      return { label, canvas, aspect: width / height };
    });
    this.#tiles = cameras.slice(1).map((_, place) => {
      const tile = create("button", { type: "button", className: "camera-tile" });
      tile.append(create("span", { className: "camera-label" }));
      onPress(tile, () => this.choose(this.#cameraAt(place)));
      return tile;
    });
    const inStrip = this.#tiles.slice(this.#aside ? 1 : 0);
    this.#aside?.replaceChildren(...this.#tiles.slice(0, 1));
    if (this.#aside) this.#aside.hidden = !this.#tiles.length;
    const columns = Math.ceil(inStrip.length / MOST_ROWS);
    this.#strip.replaceChildren(...inStrip);
    this.#strip.hidden = !columns;
    this.#strip.style.setProperty("--columns", String(columns));
    this.#strip.style.setProperty("--rows", String(Math.ceil(inStrip.length / columns)));
    this.choose(0);
  }

  /** Makes this camera the large one. @param {number} index */
  choose(index) {
    this.#chosen = index;
    this.#place(this.#large, index);
    this.#tiles.forEach((tile, place) => {
      this.#place(tile, this.#cameraAt(place));
      tile.title = tile.ariaLabel = `Enlarge ${this.#cameras[this.#cameraAt(place)]?.label}`;
    });
    this.#fitLarge();
    this.#onChoose?.();
  }

  chooseNext() {
    if (this.#tiles.length) this.choose((this.#chosen + 1) % this.#cameras.length);
  }

  /** A camera with no picture here keeps its last, and null blanks it.
   * @param {(Picture | null)[]} pictures */
  draw(pictures) {
    pictures.forEach((picture, index) => {
      const camera = this.#cameras[index];
      if (!camera) return;
      const { canvas } = camera;
      const context = canvas.getContext("2d", { alpha: false });
      if (!picture) return context?.clearRect(0, 0, canvas.width, canvas.height);
      const { width, height } = picture;
      if (width !== canvas.width || height !== canvas.height) {
        Object.assign(canvas, { width, height });
        // The coarser pictures of a slow link round their sides, which must not shake the page.
        if (Math.abs(width / height / camera.aspect - 1) > 0.03) camera.aspect = width / height;
        this.#fitLarge();
      }
      context?.drawImage(picture, 0, 0);
    });
  }

  /** @param {number} place Among the small ones. */
  #cameraAt(place) {
    return place < this.#chosen ? place : place + 1;
  }

  /** @param {HTMLElement} holder @param {number} index */
  #place(holder, index) {
    const camera = this.#cameras[index];
    for (const old of holder.querySelectorAll("canvas")) old.remove();
    if (camera) holder.prepend(camera.canvas);
    setText(/** @type {Element} */ (holder.querySelector(".camera-label")), camera?.label ?? "");
  }

  #fitLarge() {
    this.#large.style.setProperty("--aspect", String(this.#cameras[this.#chosen]?.aspect ?? 4 / 3));
  }
}
