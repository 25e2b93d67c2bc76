/** Turns presses from any device into actions: one for each press, and more while it is held. */
/** @import { Drag } from "./drag.js" */
/** @import { Axis } from "./messages.js" */

const HOLD_DELAY_MS = 240;
const HOLD_INTERVAL_MS = 110;
// Presses made while a step is under way count, but never build up into a backlog.
const MAX_WAITING_PRESSES = 3;
const PRESS_LIFE_MS = 600;
const TAP_TICKS = 1.25; // In real time, the least that a press lasts, so that one tick falls within it.
/** As an axis: a step in which nothing is pushed, for scenes that move by themselves. */
export const WAIT = -1;

/**
 * @typedef {object} Push
 * @property {number} axis
 * @property {number} amount From -1 to 1.
 * @property {number} since
 */

/** How far these push an axis together, from -1 to 1. @param {number} axis @param {Iterable<Push>} pushes */
export function amountOn(axis, pushes) {
  const sum = [...pushes].reduce((all, push) => all + (push.axis === axis ? push.amount : 0), 0);
  return Math.max(-1, Math.min(1, sum));
}

export class Controls {
  /** @type {Axis[]} */
  axes = [];
  canWait = false;
  /** @type {Drag | null} */
  drag = null;
  /** @type {Map<string, Push>} By the key, stick or finger that holds it. */
  #held = new Map();
  /** @type {Push[]} */
  #presses = [];
  #actedAt = 0;
  #onChange;

  /** @param {() => void} onChange */
  constructor(onChange) {
    this.#onChange = onChange;
  }

  /** @param {string} source @param {number} axis @param {number} amount */
  press(source, axis, amount) {
    const push = { axis, amount, since: performance.now() };
    this.#held.set(source, push);
    if (this.#presses.length < MAX_WAITING_PRESSES) this.#presses.push(push);
    this.#onChange();
  }

  /** A stick moved while held. Does nothing after `clear`, until the next `press`.
   * @param {string} source @param {number} amount */
  adjust(source, amount) {
    const push = this.#held.get(source);
    if (push) push.amount = amount;
  }

  /** @param {string} source */
  release(source) {
    if (this.#held.delete(source)) this.#onChange();
  }

  /** Whatever is still held counts for nothing until it is pressed again. */
  clear() {
    this.#held.clear();
    this.#presses = [];
    this.drag?.clear();
    this.#onChange();
  }

  get isHolding() {
    return this.#held.size > 0 || Boolean(this.drag?.isHeld);
  }

  /** @param {number} axis @param {number} sign */
  isHeld(axis, sign) {
    const eitherWay = this.axes[axis]?.latched;
    return [...this.#held.values()].some(
      (push) => push.axis === axis && (eitherWay || Math.sign(push.amount) === sign),
    );
  }

  /** What pushes a real-time robot now. @param {number} rateHz */
  pushesAt(rateHz) {
    const now = performance.now();
    this.#presses = this.#presses.filter((push) => now - push.since < (1000 * TAP_TICKS) / rateHz);
    return [...new Set([...this.#held.values(), ...this.#presses])];
  }

  /** The action that is due now, if any. Latched axes go on from the robot's `lastAction`.
   * @param {number[] | null} lastAction @returns {number[] | null} */
  nextAction(lastAction) {
    if (this.drag?.isHeld) return this.drag.take();
    const now = performance.now();
    this.#presses = this.#presses.filter((push) => now - push.since < PRESS_LIFE_MS);
    const press = this.#presses.shift();
    const held = [...this.#held.values()].filter((push) => !this.axes[push.axis]?.latched);
    const repeating = held.filter((push) => now - push.since >= HOLD_DELAY_MS);
    if (!press && now - this.#actedAt < HOLD_INTERVAL_MS) return null;

    const pushes = new Set(press ? [press, ...repeating] : repeating);
    let changesSomething = [...pushes].some((push) => push.axis === WAIT);
    const action = this.axes.map((axis, index) => {
      if (axis.latched) {
        const toggles = press?.axis === index;
        changesSomething ||= toggles;
        return (lastAction?.[index] ?? -1) > 0 !== toggles ? 1 : -1;
      }
      const amount = amountOn(index, pushes);
      changesSomething ||= amount !== 0;
      return axis.scale * amount;
    });
    if (!changesSomething) return null;
    this.#actedAt = now;
    return action;
  }
}
