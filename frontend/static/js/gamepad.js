/** Gamepads, in the browser's standard mapping unless the person has remapped theirs. */
/** @import { Controls } from "./controls.js" */

import { byId, onPress, setText } from "./dom.js";

const POLL_MS = 16;
const DEAD_ZONE = 0.3;
const REMAP_PUSH = 0.7;
const STORAGE_KEY = "thriftyweb.gamepad";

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
  /** @type {Record<string, string>} From a standard input to the one that this pad uses. */
  #remapped = JSON.parse(localStorage.getItem(STORAGE_KEY) ?? "{}");
  /** @type {Map<string, number>} */
  #last = new Map();
  /** @type {Array<[string, string]>} The standard inputs still to remap, with their labels. */
  #toRemap = [];
  /** @type {Record<string, string>} */
  #draft = {};
  #dialog = /** @type {HTMLDialogElement} */ (byId("remap-dialog"));

  /** @param {Controls} controls @param {Record<string, () => void>} commands By input name. */
  constructor(controls, commands) {
    this.#controls = controls;
    this.#commands = commands;
    addEventListener("gamepadconnected", () => setInterval(() => this.#poll(), POLL_MS), { once: true });
    onPress(byId("remap"), () => this.#startRemapping());
    this.#dialog.addEventListener("close", () => {
      if (this.#dialog.returnValue === "reset") this.#save({});
    });
  }

  #poll() {
    const pad = navigator.getGamepads().find((candidate) => candidate?.connected);
    byId("remap").hidden = !pad;
    const inputs = pad ? readInputs(pad) : new Map();
    if (this.#dialog.open) this.#remap(inputs);
    else this.#drive(inputs);
    this.#last = inputs;
  }

  /** @param {Map<string, number>} inputs */
  #drive(inputs) {
    /** @param {string} name */
    const isNew = (name) =>
      (inputs.get(name) ?? 0) > DEAD_ZONE && (this.#last.get(name) ?? 0) <= DEAD_ZONE && document.hasFocus();
    const bound = new Set();
    this.#controls.axes.forEach((axis, index) => {
      for (const [direction, sign] of /** @type {const} */ ([[axis.negative, -1], [axis.positive, 1]])) {
        const name = this.#remapped[direction.gamepad] ?? direction.gamepad;
        if (bound.has(name)) continue;
        bound.add(name);
        const push = inputs.get(name) ?? 0;
        if (push <= DEAD_ZONE) this.#controls.release(name);
        else if (isNew(name)) this.#controls.press(name, index, sign * push);
        else this.#controls.adjust(name, sign * push);
      }
    });
    for (const [name, command] of Object.entries(this.#commands)) {
      if (!bound.has(name) && isNew(name)) command();
    }
  }

  #startRemapping() {
    const directions = this.#controls.axes.flatMap((axis) => [axis.negative, axis.positive]);
    this.#toRemap = [...new Map(directions.map(({ gamepad, label }) => [gamepad, label]))];
    this.#draft = {};
    this.#controls.clear();
    this.#dialog.returnValue = "";
    this.#dialog.showModal();
  }

  /** @param {Map<string, number>} inputs */
  #remap(inputs) {
    const next = this.#toRemap[0];
    if (!next) {
      this.#save(this.#draft);
      return this.#dialog.close();
    }
    setText(byId("remap-prompt"), `Push the stick or button for “${next[1]}”.`);
    // A change, since a trigger can rest at one end of its axis.
    const pushed = [...inputs].find(([name, push]) => push > REMAP_PUSH && (this.#last.get(name) ?? 1) <= REMAP_PUSH);
    if (pushed && !Object.values(this.#draft).includes(pushed[0])) {
      this.#draft[next[0]] = pushed[0];
      this.#toRemap.shift();
    }
  }

  /** @param {Record<string, string>} remapped */
  #save(remapped) {
    this.#remapped = remapped;
    localStorage.setItem(STORAGE_KEY, JSON.stringify(remapped));
  }
}
