/** The key map. It lights what is pressed, shows what the robot would do, and can be touched. */
/** @import { Controls } from "./controls.js" */
/** @import { Axis, View } from "./messages.js" */

import { byId, fromTemplate, part, setText } from "./dom.js";
import { labelKeys } from "./keyboard.js";

const SIDES = /** @type {const} */ ([["negative", -1], ["positive", 1]]);
const CLEAR_INTENT = 0.3; // Of a full press.

export class KeyMap {
  #controls;
  /** @type {Array<{axis: Axis, row: HTMLElement}>} */
  #rows = [];

  /** @param {Controls} controls */
  constructor(controls) {
    this.#controls = controls;
  }

  /** @param {Axis[]} axes */
  build(axes) {
    this.#rows = axes.map((axis, index) => ({ axis, row: this.#row(axis, index) }));
    byId("key-map").replaceChildren(...this.#rows.map(({ row }) => row));
    labelKeys();
  }

  showPressed() {
    this.#rows.forEach(({ row }, index) => {
      for (const [side, sign] of SIDES) {
        part(row, side).classList.toggle("pressed", this.#controls.isHeld(index, sign));
      }
    });
  }

  /** @param {View} view @param {boolean} hasPolicy */
  showIntent(view, hasPolicy) {
    const moves = this.#rows.map(({ axis, row }, index) => {
      const share = Math.max(-1, Math.min(1, (view.robot_action[index] ?? 0) / axis.scale));
      const { style } = part(row, "intent");
      style.left = `${50 + 50 * Math.min(0, share)}%`;
      style.width = `${50 * Math.abs(share)}%`;
      const toggles = share > 0 !== (view.last_action?.[index] ?? -1) > 0;
      const strength = axis.latched ? Number(toggles) : Math.abs(share);
      return { strength, label: (share > 0 ? axis.positive : axis.negative).label };
    });
    const clear = moves.filter((move) => move.strength > CLEAR_INTENT).sort((a, b) => b.strength - a.strength);
    const words = clear.map((move) => move.label).join(" + ") || "barely move";
    // A real-time robot does not wait for its policy's answer before it sends a view.
    const unknown = view.outcome ? "nothing more" : view.real_time && hasPolicy ? "–" : "no policy yet";
    setText(byId("intent"), view.fault ? "nothing" : view.robot_action.includes(null) ? unknown : words);
  }

  /** @param {Axis} axis @param {number} index */
  #row(axis, index) {
    const row = fromTemplate("axis-row");
    for (const [side, sign] of SIDES) {
      const button = part(row, side);
      button.querySelector("kbd")?.setAttribute("data-code", axis[side].keys[0] ?? "");
      button.querySelector("kbd")?.toggleAttribute("hidden", !axis[side].keys.length);
      button.querySelector("span")?.append(axis[side].label);
      button.addEventListener("pointerdown", (event) => {
        event.preventDefault();
        button.setPointerCapture(event.pointerId);
        this.#controls.press(`pointer${event.pointerId}`, index, sign);
      });
      button.addEventListener("lostpointercapture", (event) => {
        this.#controls.release(`pointer${event.pointerId}`);
      });
    }
    return row;
  }
}
