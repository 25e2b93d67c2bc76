/** Asks for each tick in which nobody drives. So the robots wait for a page that is gone or hidden. */
/** @import { Screen } from "../messages.js" */

const RETRY_MS = 250;

export class Pacer {
  #ask;
  #timer = 0;
  /** @type {{at: number, tick: number} | null} */
  #asked = null;

  /** @param {(tick: number) => void} ask */
  constructor(ask) {
    this.#ask = ask;
  }

  /** @param {Screen | null} screen */
  follow(screen) {
    clearTimeout(this.#timer);
    if (screen?.pace !== "running" || screen.queue.length) {
      this.#asked = null;
      return;
    }
    const { at, tick } = (this.#asked ??= { at: performance.now(), tick: -1 });
    const lengthMs = Math.max(screen.tick_s * 1000, tick === screen.tick ? RETRY_MS : 0);
    this.#timer = setTimeout(() => {
      this.#asked = { at: performance.now(), tick: screen.tick };
      if (!document.hidden) this.#ask(screen.tick);
      this.follow(screen);
    }, at + lengthMs - performance.now());
  }
}
