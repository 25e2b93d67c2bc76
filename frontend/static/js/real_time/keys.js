/** Steers a real-time robot along its task's own axes, by keys, buttons, a gamepad or a drag. */
/** @import { Controls, Push } from "../controls.js" */
/** @import { Input, LiveView } from "./stream.js" */

import { WAIT, amountOn } from "../controls.js";

// A switched gripper is sent for as long as it needs to cross its range, within these limits.
const SHORTEST_SWITCH_MS = 700;
const LONGEST_SWITCH_MS = 4000;

export class Keys {
  #controls;
  /** @type {Map<number, number>} The side of each latched axis that was switched. Views tell it late. */
  #sides = new Map();
  /** @type {WeakSet<Push>} */
  #counted = new WeakSet();
  #switchingUntil = 0;
  /** @type {{step: number, action: number[] | null}} */
  #dragged = { step: -1, action: null };

  /** @param {Controls} controls */
  constructor(controls) {
    this.#controls = controls;
  }

  reset() {
    this.#sides.clear();
    this.interrupt();
  }

  interrupt() {
    this.#switchingUntil = 0;
  }

  /** @param {LiveView} view @returns {Input | null} */
  input(view) {
    const { axes, drag } = this.#controls;
    if (drag?.isHeld) {
      if (view.step !== this.#dragged.step) this.#dragged = { step: view.step, action: drag.take() };
      return this.#dragged.action && { input: "keys", action: this.#dragged.action };
    }
    const pushes = this.#controls.pushesAt(view.real_time.rate_hz);
    for (const push of pushes) if (axes[push.axis]?.latched && !this.#counted.has(push)) this.#switch(push, view);
    const action = axes.map((axis, index) => (axis.latched ? this.#side(index, view) : axis.scale * amountOn(index, pushes)));
    const isMoving = axes.some((axis, index) => !axis.latched && action[index]);
    const isWaiting = pushes.some((push) => push.axis === WAIT);
    return isMoving || isWaiting || performance.now() < this.#switchingUntil ? { input: "keys", action } : null;
  }

  /** @param {number} axis @param {LiveView} view */
  #side(axis, view) {
    return this.#sides.get(axis) ?? ((view.last_action?.[axis] ?? -1) > 0 ? 1 : -1);
  }

  /** @param {Push} push @param {LiveView} view */
  #switch(push, view) {
    this.#counted.add(push);
    this.#sides.set(push.axis, -this.#side(push.axis, view));
    const { max_step, rate_hz, speed } = view.real_time;
    const crossingMs = (1000 * 2) / ((max_step[push.axis] ?? Infinity) * rate_hz * (speed || 1));
    this.#switchingUntil = performance.now() + Math.min(LONGEST_SWITCH_MS, SHORTEST_SWITCH_MS + crossingMs);
  }
}
