/** Gives each command a button, keys and a gamepad button. It works only while its button shows. */
/** @import { Controls } from "./controls.js" */
/** @import { Driver } from "./driver.js" */

import { byId, onPress } from "./dom.js";
import { Gamepads } from "./gamepad.js";
import { listenToKeyboard } from "./keyboard.js";

/**
 * @param {Controls} controls
 * @param {Driver} driver
 * @param {Record<string, [() => void, string[], string?]>} commands By the id of the button.
 * @param {Record<string, () => void>} otherKeys
 * @param {() => Record<string, () => void>} passingKeys Those that the robot on show adds.
 */
export function bindCommands(controls, driver, commands, otherKeys, passingKeys = () => ({})) {
  const byKey = { ...otherKeys };
  /** @type {Record<string, () => void>} */
  const byPadButton = {};
  for (const [id, [action, codes, padButton]] of Object.entries(commands)) {
    const ifShown = () => byId(id).closest("[hidden]") || action();
    onPress(byId(id), action);
    for (const code of codes) byKey[code] = ifShown;
    if (padButton) byPadButton[padButton] = ifShown;
  }
  listenToKeyboard(controls, () => driver.lease !== null, () => ({ ...byKey, ...passingKeys() }));
  new Gamepads(controls, byPadButton);
}
