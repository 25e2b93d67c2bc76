/** Asks the person to push a stick or button for each direction, and saves the answers as the pad's layout. */
/** @import { Controls } from "./controls.js" */
/** @import { Layout, Layouts } from "./gamepad_layouts.js" */

import { byId, create, onPress, setText } from "./dom.js";
import { isStandard } from "./gamepad_layouts.js";

const CLEAR_PUSH = 0.7;
const AT_REST = 0.3;

export class GamepadSetup {
  #controls;
  #layouts;
  /** @type {Gamepad | undefined} */
  #pad;
  /** @type {Array<[string, string]>} The standard inputs still to ask for, with their labels. */
  #toAsk = [];
  /** @type {Layout} */
  #draft = {};
  /** @type {Set<string> | null} What was pushed at the start, such as a trigger that rests at one end of its axis. */
  #resting = null;
  #dialog = /** @type {HTMLDialogElement} */ (byId("remap-dialog"));
  #reset = /** @type {HTMLElement} */ (this.#dialog.querySelector("[value=reset]"));
  #skip = create("button", { type: "button", textContent: "Skip" });
  #notice = create("p", { className: "notice error", role: "status", hidden: true });

  /** @param {Controls} controls @param {Layouts} layouts */
  constructor(controls, layouts) {
    this.#controls = controls;
    this.#layouts = layouts;
    const start = create("button", { type: "button", className: "link", textContent: "Set up gamepad" });
    this.#notice.append("The browser does not know this gamepad’s layout, so it cannot drive yet. ", start);
    byId("key-map").before(this.#notice);
    this.#reset.before(this.#skip, " ");
    for (const button of [start, byId("remap")]) onPress(button, () => this.#start());
    onPress(this.#skip, () => this.#answer(null));
    this.#dialog.addEventListener("close", () => {
      if (this.#pad && this.#dialog.returnValue === "reset") layouts.save(this.#pad, {});
    });
  }

  get isOpen() {
    return this.#dialog.open;
  }

  /** Whether the pad has been asked about every direction of the robot on show. @param {Gamepad} pad */
  isDone(pad) {
    return this.#directions().every(([standard]) => this.#layouts.inputFor(pad, standard) !== undefined);
  }

  /** @param {Gamepad | undefined} pad @param {Map<string, number>} inputs */
  update(pad, inputs) {
    if (this.isOpen && (!pad || pad.id !== this.#pad?.id)) this.#dialog.close();
    this.#pad = pad;
    this.#notice.hidden = !pad || this.isDone(pad);
    byId("remap").hidden = !pad || !this.#notice.hidden;
    if (pad && this.isOpen) this.#ask(pad, inputs);
  }

  #directions() {
    const directions = this.#controls.axes.flatMap((axis) => [axis.negative, axis.positive]);
    return [...new Map(directions.filter(({ gamepad }) => gamepad).map(({ gamepad, label }) => [gamepad, label]))];
  }

  #start() {
    if (!this.#pad) return;
    this.#toAsk = this.#directions();
    this.#draft = {};
    this.#resting = null;
    this.#controls.clear();
    setText(this.#dialog.querySelector("h2") ?? this.#dialog, "Set up the gamepad");
    setText(this.#reset, isStandard(this.#pad) ? "Use the standard layout" : "Forget its set-up");
    this.#dialog.returnValue = "";
    this.#dialog.showModal();
  }

  /** @param {Gamepad} pad @param {Map<string, number>} inputs */
  #ask(pad, inputs) {
    /** @param {number} limit */
    const pushedPast = (limit) => [...inputs].filter(([, push]) => push > limit).map(([name]) => name);
    const resting = (this.#resting ??= new Set(pushedPast(AT_REST)));
    const taken = Object.values(this.#draft);
    const next = this.#toAsk[0];
    this.#skip.hidden = !next;
    if (next) {
      setText(byId("remap-prompt"), `Push the stick or button for “${next[1]}”.`);
      const pushed = pushedPast(CLEAR_PUSH).find((name) => !resting.has(name) && !taken.includes(name));
      if (pushed) this.#answer(pushed);
    } else if (pushedPast(AT_REST).some((name) => taken.includes(name))) {
      // An input that never comes to rest would drive the robot by itself.
      setText(byId("remap-prompt"), "Let go of everything. If this stays, cancel and start again.");
    } else {
      const forOtherTasks = Object.entries(this.#layouts.of(pad)).filter(([, own]) => !own || !taken.includes(own));
      this.#layouts.save(pad, { ...Object.fromEntries(forOtherTasks), ...this.#draft });
      this.#dialog.close();
    }
  }

  /** @param {string | null} input */
  #answer(input) {
    const asked = this.#toAsk.shift();
    if (asked) this.#draft[asked[0]] = input;
  }
}
