/** Keys are bound by position, so that the map keeps its shape on any layout. */
/** @import { Controls } from "./controls.js" */

import { WAIT } from "./controls.js";
import { setText } from "./dom.js";

/** @type {Map<string, string>} What this keyboard prints on each key, as far as is known. */
const printed = new Map();

/** Writes its key's name into every `<kbd data-code>`. */
export function labelKeys() {
  for (const key of document.querySelectorAll("kbd")) {
    const code = key.dataset.code;
    if (code) setText(key, printed.get(code) ?? code.replace(/^(Key|Digit)/, ""));
  }
}

/** @param {string} code @param {string} character */
function learn(code, character) {
  if (code.startsWith("Key") && character.length === 1) printed.set(code, character.toUpperCase());
}

/**
 * @param {Controls} controls
 * @param {() => boolean} isDriving
 * @param {() => Record<string, () => void>} commands By key code.
 */
export function listenToKeyboard(controls, isDriving, commands) {
  addEventListener("keydown", (event) => {
    // A key that is let go while Meta is down sends no keyup on macOS.
    if (event.ctrlKey || event.metaKey || event.altKey) return controls.clear();
    const target = event.target instanceof Element ? event.target : document.body;
    if (target.closest("input:not([type=checkbox]), select, textarea, dialog")) return;
    if (event.code === "Enter" && target.closest("button, a, summary")) return;
    if (event.code === "Space" && !isDriving() && target.closest("button, a, summary, input")) return;
    if (!event.repeat) {
      learn(event.code, event.key);
      labelKeys();
    }

    const axis = controls.axes.findIndex(({ negative, positive }) =>
      [...negative.keys, ...positive.keys].includes(event.code),
    );
    const command = commands()[event.code];
    const waits = controls.canWait && event.code === "KeyV";
    if (axis < 0 && !command && !waits) return;
    event.preventDefault();
    // Repeats are ignored, so a key that is still down cannot move the next robot.
    if (event.repeat) return;
    if (axis < 0 && waits) controls.press(event.code, WAIT, 1);
    else if (axis < 0) command?.();
    else controls.press(event.code, axis, controls.axes[axis]?.positive.keys.includes(event.code) ? 1 : -1);
  });
  addEventListener("keyup", (event) => controls.release(event.code));
  // No keyup reaches a page that has lost focus.
  addEventListener("blur", () => controls.clear());
  addEventListener("contextmenu", () => controls.clear());
  document.addEventListener("visibilitychange", () => controls.clear());

  // Only Chromium tells the layout; elsewhere it is learnt as keys are pressed.
  /** @type {any} */ (navigator).keyboard?.getLayoutMap().then(
    (/** @type {Map<string, string>} */ layout) => {
      layout.forEach((character, code) => learn(code, character));
      labelKeys();
    },
    labelKeys,
  );
  labelKeys();
}
