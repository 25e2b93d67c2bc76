/** Holds a lease. It answers each view with one action at most, or streams input to a real-time robot. */
/** @import { Controls } from "./controls.js" */
/** @import { Link } from "./link.js" */
/** @import { Granted, Release, View } from "./messages.js" */

import { toast } from "./dom.js";
import { Keys } from "./real_time/keys.js";
import { Stream, isLive } from "./real_time/stream.js";

const CONFIRM_MS = 3000;
const HOLD_CHECK_MS = 10;
const DELAY_SAMPLES = 10;

export class Driver {
  /** @type {Granted | null} */
  lease = null;
  /** @type {View | null} The newest view that was meant for this lease. */
  view = null;
  #link;
  #controls;
  #answeredStep = -1;
  #sentAt = 0;
  #holdTimer = 0;
  #confirmBy = 0;
  /** @type {number[]} */
  #delaysMs = [];

  /** @param {Link} link @param {Controls} controls */
  constructor(link, controls) {
    this.#link = link;
    this.#controls = controls;
    this.stream = new Stream(link, new Keys(controls));
  }

  /** @param {Granted | null} lease */
  setLease(lease) {
    this.lease = lease;
    this.view = null;
    this.#answeredStep = -1;
    this.#sentAt = this.#confirmBy = 0;
    this.stream.reset();
    this.#controls.clear();
  }

  /** Call once the view is on the screen. @param {View} view */
  see(view) {
    if (!this.lease || view.lease !== this.lease.lease) return;
    if (this.#sentAt && view.step > this.#answeredStep) {
      this.#delaysMs = [...this.#delaysMs, performance.now() - this.#sentAt].slice(-DELAY_SAMPLES);
      this.#sentAt = 0;
    }
    this.view = view;
    this.act();
  }

  /** Sends the action that is due, if the robot is waiting for one. */
  act() {
    clearTimeout(this.#holdTimer);
    const { lease, view } = this;
    if (isLive(view)) return this.stream.act(view);
    if (!lease || !view || view.outcome || view.step <= this.#answeredStep) return;
    if (document.querySelector("dialog[open]")) return; // It hides the robot.
    const action = this.#controls.nextAction(view.last_action);
    if (action) {
      this.#answeredStep = view.step;
      this.#sentAt = performance.now();
      this.#link.send({ type: "act", lease: lease.lease, step: view.step, action, input: "keys" });
    } else if (this.#controls.isHolding) {
      this.#holdTimer = setTimeout(() => this.act(), HOLD_CHECK_MS);
    }
  }

  /** @param {Release["choice"]} choice */
  release(choice) {
    if (!this.lease) return;
    this.#controls.clear();
    this.#link.send({ type: "release", lease: this.lease.lease, choice });
  }

  /** These keys lie next to the driving keys, and cannot be undone.
   * @param {Release["choice"]} choice @param {string} verb */
  releaseOnSecondPress(choice, verb) {
    if (performance.now() < this.#confirmBy) return this.release(choice);
    this.#confirmBy = performance.now() + CONFIRM_MS;
    toast(`Press again to ${verb}.`);
  }

  /** From sending an action to showing its picture: the median of the last few.
   * A real-time robot measures the same round trip itself, from a picture to the input that answers it. */
  get delayMs() {
    if (isLive(this.view)) return this.view.real_time.delay_ms;
    return this.#delaysMs.toSorted((a, b) => a - b)[this.#delaysMs.length >> 1] ?? null;
  }
}
