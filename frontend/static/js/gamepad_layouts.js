/** Which of a gamepad's own inputs stands for each standard one. The browser remembers it for each pad.
 * @typedef {Record<string, string | null>} Layout Null is an input that the person left out. */

const STORAGE_KEY = "thriftyweb.gamepads";
const SHARED_KEY = "thriftyweb.gamepad"; // Release 0.1.0 kept one layout for all pads.

/** @param {string} key */
function stored(key) {
  try {
    return JSON.parse(localStorage.getItem(key) ?? "{}") ?? {};
  } catch {
    return {};
  }
}

/** @param {Gamepad} pad */
export const isStandard = (pad) => pad.mapping === "standard";

/** Another browser version or driver may number the same pad's inputs differently. @param {Gamepad} pad */
const nameOf = (pad) => [pad.id, pad.mapping, pad.axes.length, pad.buttons.length].join("/");

export class Layouts {
  /** @type {Record<string, Layout>} */
  #byPad = stored(STORAGE_KEY);
  /** @type {Layout} */
  #shared = stored(SHARED_KEY);

  /** @param {Gamepad} pad @returns {Layout} */
  of(pad) {
    return this.#byPad[nameOf(pad)] ?? (isStandard(pad) ? this.#shared : {});
  }

  /** The pad's input for a standard one, or undefined if it has yet to be set up.
   * @param {Gamepad} pad @param {string} standard */
  inputFor(pad, standard) {
    const layout = this.of(pad);
    if (standard in layout) return layout[standard];
    return isStandard(pad) ? standard : undefined;
  }

  /** @param {Gamepad} pad @param {Layout} layout */
  save(pad, layout) {
    this.#byPad = { ...stored(STORAGE_KEY), [nameOf(pad)]: layout };
    localStorage.setItem(STORAGE_KEY, JSON.stringify(this.#byPad));
  }
}
