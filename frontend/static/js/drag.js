/** Driving by dragging on the picture: the tool follows the pointer, a step at a time. */
/** @import { Controls } from "./controls.js" */

const FULL_STEP = 0.9;
const SMALLEST_STEP = 0.15;
const REST_MS = 150; // A pointer that has rested this long gets what is left, however short.

export class Drag {
  /** @type {number[] | null} What the tool has yet to do, on each axis, while the pointer is down. */
  #owed = null;
  #pointer = { id: -1, x: 0, y: 0, movedAt: 0 };
  #controls;
  #screen;
  #line;

  /** @param {Controls} controls @param {HTMLElement} screen @param {() => boolean} isDriving @param {() => void} onChange */
  constructor(controls, screen, isDriving, onChange) {
    this.#controls = controls;
    this.#screen = screen;
    this.#line = /** @type {SVGLineElement} */ (screen.querySelector("line"));
    screen.addEventListener("pointerdown", (event) => {
      if (event.button || !this.isPossible || !isDriving()) return;
      screen.setPointerCapture(event.pointerId);
      this.#owed = controls.axes.map(() => 0);
      this.#pointer = { id: event.pointerId, ...this.#place(event), movedAt: performance.now() };
    });
    screen.addEventListener("pointermove", (event) => {
      if (!this.#owed || event.pointerId !== this.#pointer.id) return;
      const { x, y } = this.#place(event);
      const [right, down] = [x - this.#pointer.x, y - this.#pointer.y];
      this.#pointer = { id: event.pointerId, x, y, movedAt: performance.now() };
      this.#setOwed(controls.axes.map(({ drag: [a = 0, b = 0] }, index) => (this.#owed?.[index] ?? 0) + a * right + b * down));
      onChange();
    });
    screen.addEventListener("pointerup", () => {
      this.#pointer.movedAt = 0; // A flick still makes its one step, if the robot is waiting.
      onChange();
    });
    screen.addEventListener("lostpointercapture", () => this.clear());
  }

  get isPossible() {
    return this.#controls.axes.some(({ drag }) => drag.some(Boolean));
  }

  get isHeld() {
    return this.#owed !== null;
  }

  clear() {
    this.#setOwed(null);
  }

  /** The action that is due now, if any. */
  take() {
    const owed = this.#owed ?? [];
    const length = Math.hypot(...owed);
    const isResting = performance.now() - this.#pointer.movedAt >= REST_MS;
    if (length < (isResting ? SMALLEST_STEP : FULL_STEP)) return null;
    const share = 1 / Math.max(1, length);
    this.#setOwed(owed.map((amount) => amount * (1 - share)));
    return owed.map((amount) => Math.max(-1, Math.min(1, amount * share)));
  }

  /** Draws it too, as a line that ends at the pointer. @param {number[] | null} owed */
  #setOwed(owed) {
    this.#owed = owed;
    const { x, y } = this.#pointer;
    /** @param {number} way */
    const onScreen = (way) =>
      this.#controls.axes.reduce((sum, { drag }, index) => sum + (drag[way] ? (owed?.[index] ?? 0) / drag[way] : 0), 0);
    const ends = { x1: x - onScreen(0), y1: y - onScreen(1), x2: x, y2: y };
    for (const [name, share] of Object.entries(ends)) this.#line.setAttribute(name, `${share * 100}%`);
    this.#screen.classList.toggle("dragging", owed !== null);
  }

  /** As shares of the picture. @param {PointerEvent} event */
  #place({ clientX, clientY }) {
    const { left, top, width, height } = this.#screen.getBoundingClientRect();
    return { x: (clientX - left) / width, y: (clientY - top) / height };
  }
}
