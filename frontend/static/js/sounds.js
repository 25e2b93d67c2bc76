/** Chimes, and the button that turns them off. */

import { onPress, setText } from "./dom.js";

const STORAGE_KEY = "thriftyweb.muted";
const NOTE_S = 0.13;
const TUNES_HZ = { request: [880, 1175], returned: [659, 523], success: [523, 659, 784] };

const isMuted = () => localStorage.getItem(STORAGE_KEY) === "yes"; // All tabs share it.

export class Sounds {
  #audio = new AudioContext();
  #button = document.getElementById("sound"); // The Django admin has none.

  constructor() {
    // Browsers keep a page silent until the person has clicked or typed in it.
    for (const gesture of ["click", "keydown"]) addEventListener(gesture, () => this.#audio.resume().catch(() => {}));
    this.#audio.onstatechange = () => this.#render();
    addEventListener("storage", () => this.#render());
    if (this.#button) onPress(this.#button, () => this.#toggle());
    this.#render();
  }

  get isAudible() {
    return !isMuted() && this.#audio.state === "running";
  }

  /** @param {keyof typeof TUNES_HZ} tune */
  play(tune) {
    if (!this.isAudible) return;
    TUNES_HZ[tune].forEach((frequency, index) => {
      const start = this.#audio.currentTime + index * NOTE_S;
      const note = new OscillatorNode(this.#audio, { frequency });
      const volume = new GainNode(this.#audio, { gain: 0 });
      volume.gain.setTargetAtTime(0.18, start, 0.004);
      volume.gain.setTargetAtTime(0, start + 0.03, 0.1);
      note.connect(volume).connect(this.#audio.destination);
      note.start(start);
      note.stop(start + 0.8);
    });
  }

  #toggle() {
    if (this.#button?.dataset.state !== "blocked") localStorage.setItem(STORAGE_KEY, isMuted() ? "no" : "yes");
    this.#render();
  }

  #render() {
    if (!this.#button) return;
    const isBlocked = !isMuted() && !this.isAudible;
    this.#button.dataset.state = isBlocked ? "blocked" : "";
    setText(this.#button, isMuted() ? "Sound off" : isBlocked ? "Allow sound" : "Sound on");
  }
}
