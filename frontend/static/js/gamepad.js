/** Gamepads. One whose layout the browser does not know does nothing until the person has set it up. */
/** @import { Controls } from "./controls.js" */

import { Layouts, isStandard } from "./gamepad_layouts.js";
import { GamepadSetup } from "./gamepad_setup.js";

const POLL_MS = 16;
const DEAD_ZONE = 0.3;

/** How far each input is pushed, from 0 to 1, by names such as "axis1-" and "button0".
 * @param {Gamepad} pad */
function readInputs(pad) {
  const inputs = new Map(pad.buttons.map((button, index) => [`button${index}`, button.value]));
  pad.axes.forEach((value, index) => {
    inputs.set(`axis${index}+`, Math.max(0, value));
    inputs.set(`axis${index}-`, Math.max(0, -value));
  });
  return inputs;
}

export class Gamepads {
  #controls;
  #commands;
  #layouts = new Layouts();
  #setup;
  /** @type {Map<string, number>} */
  #last = new Map();
  /** @type {Set<string>} The inputs that were bound to a direction at the last poll. */
  #bound = new Set();

  /** @param {Controls} controls @param {Record<string, () => void>} commands By standard input. */
  constructor(controls, commands) {
    this.#controls = controls;
    this.#commands = commands;
    this.#setup = new GamepadSetup(controls, this.#layouts);
    addEventListener("gamepadconnected", () => setInterval(() => this.#poll(), POLL_MS), { once: true });
  }

  #poll() {
    const pads = navigator.getGamepads().flatMap((pad) => (pad?.connected ? [pad] : []));
    // Some mice and keyboards pass for gamepads, and must not hide a real one.
    const pad = pads.find(isStandard) ?? pads.find((other) => this.#setup.isDone(other)) ?? pads[0];
    const inputs = pad ? readInputs(pad) : new Map();
    const mayDrive = pad && !this.#setup.isOpen && this.#setup.isDone(pad);
    const bound = mayDrive ? this.#drive(pad, inputs) : new Set();
    for (const name of this.#bound) if (!bound.has(name)) this.#controls.release(name);
    this.#setup.update(pad, inputs);
    [this.#last, this.#bound] = [inputs, bound];
  }

  /** Returns the inputs that are bound to a direction. @param {Gamepad} pad @param {Map<string, number>} inputs */
  #drive(pad, inputs) {
    /** @param {string} name */
    const isNew = (name) =>
      (inputs.get(name) ?? 0) > DEAD_ZONE && (this.#last.get(name) ?? 0) <= DEAD_ZONE && document.hasFocus();
    const bound = new Set();
    this.#controls.axes.forEach((axis, index) => {
      for (const [direction, sign] of /** @type {const} */ ([[axis.negative, -1], [axis.positive, 1]])) {
        const name = this.#layouts.inputFor(pad, direction.gamepad);
        if (!name || bound.has(name)) continue;
        bound.add(name);
        const push = inputs.get(name) ?? 0;
        if (push <= DEAD_ZONE) this.#controls.release(name);
        else if (isNew(name)) this.#controls.press(name, index, sign * push);
        else this.#controls.adjust(name, sign * push);
      }
    });
    for (const [name, command] of Object.entries(this.#commands)) {
      if (isStandard(pad) && !bound.has(name) && isNew(name)) command();
    }
    return bound;
  }
}
