/** The six servos of an SO-100 or SO-101 leader: checks them, and reads where they are. */
/** @import { Bus } from "./feetech.js" */
/** @import { Reading } from "./joints.js" */

import { word } from "./feetech.js";
import { JOINTS } from "./joints.js";

const IDS = JOINTS.map((_, index) => index + 1);
const STS3215 = 777;
const ADDRESS = { model: 3, min: 9, max: 11, torque: 40, position: 56 };
const LAST_COUNT = 4095; // Of one turn.
const SIGN_BIT = 0x8000;
const NARROWEST_RANGE = 100; // [counts] A joint that was not moved while it was calibrated has less.
const CHECK_TRIES = 5;
const CHECK_TIMEOUT_MS = 200;
const POLL_TIMEOUT_MS = 50; // Short enough that one lost packet does not make the reading stale.
const FRESH_MS = 150;
const REPLY_SIZES = 8;

/** The device cannot be used as a leader, for the cause in the message. */
export class Refusal extends Error {}

/** The arm holds itself up. That may be the follower, which would fall if it were made limp. */
export class Powered extends Refusal {}

export class LeaderServos {
  /** Polls in a row in which some servo did not answer. */
  misses = 0;
  #bus;
  /** @type {{min: number, max: number}[]} */
  #ranges = [];
  #positions = IDS.map(() => ({ count: 0, at: -Infinity }));
  #sizeTurn = 0;
  #unanswered = 0; // Polls in a row that timed out.

  /** @param {Bus} bus */
  constructor(bus) {
    this.#bus = bus;
  }

  /** Reads the calibration that LeRobot left in the servos, or throws a `Refusal`.
   * @param {boolean} mayRelax Whether the person has agreed to turn its motors off. */
  async check(mayRelax) {
    const servos = [];
    for (const [index, { name, label }] of JOINTS.entries()) {
      const servo = `Servo ${index + 1} (${label.toLowerCase()})`;
      const registers = await this.#registers(index + 1);
      if (!registers && !index) throw new Refusal("No servo answers on this port. Check the arm’s power supply, and that this is its port.");
      if (!registers) throw new Refusal(`${servo} does not answer. Check its cable.`);
      const [model, min, max] = [word(registers, ADDRESS.model), word(registers, ADDRESS.min), word(registers, ADDRESS.max)];
      if (model !== STS3215) throw new Refusal(`${servo} is model ${model}, not an STS3215, so this is not an SO-100 or SO-101.`);
      const isAsNew = min === 0 && max === LAST_COUNT && name !== "wrist_roll"; // That one turns all the way.
      if (isAsNew || max - min < NARROWEST_RANGE) throw new Refusal(`${servo} is not calibrated. Run lerobot-calibrate for this leader, and connect it again.`);
      servos.push({ min, max, isPowered: Boolean(registers[ADDRESS.torque]) });
    }
    this.#ranges = servos;
    if (!servos.some(({ isPowered }) => isPowered)) return;
    if (!mayRelax) throw new Powered("This arm’s motors are on. If it is the follower, choose another port. If it is the leader, hold it and make it limp.");
    await this.#relax();
  }

  /** Asks for the positions once. */
  async poll() {
    const at = performance.now();
    // A reply does not name its request. After a miss, another size is asked for, so that a late
    // reply cannot pass for a new one. Once the sizes have come round, the first answer may still be old.
    const size = 2 + (this.#sizeTurn % REPLY_SIZES);
    const replies = await this.#bus.read(IDS, ADDRESS.position, size, this.#unanswered ? FRESH_MS : POLL_TIMEOUT_MS);
    if (this.#unanswered < REPLY_SIZES) {
      for (const [id, data] of replies) {
        const raw = word(data, 0);
        this.#positions[id - 1] = { count: raw & SIGN_BIT ? SIGN_BIT - raw : raw, at };
      }
    }
    const isWhole = replies.size === IDS.length;
    this.#unanswered = replies.has(IDS.length) ? 0 : this.#unanswered + 1;
    this.misses = isWhole ? 0 : this.misses + 1;
    if (this.#unanswered) this.#sizeTurn++;
  }

  /** Where each joint is, or null unless all of them have just answered. @returns {Reading[] | null} */
  get readings() {
    const now = performance.now();
    if (this.#positions.some(({ at }) => now - at > FRESH_MS)) return null;
    return this.#ranges.map(({ min, max }, index) => {
      const count = this.#positions[index]?.count ?? 0;
      const share = Math.max(0, Math.min(1, (count - min) / (max - min)));
      return { degrees: ((count - (min + max) / 2) * 360) / LAST_COUNT, share };
    });
  }

  /** A servo's first registers, by address. @param {number} id */
  async #registers(id) {
    for (let tries = 0; tries < CHECK_TRIES; tries++) {
      const registers = (await this.#bus.read([id], 0, ADDRESS.torque + 1, CHECK_TIMEOUT_MS)).get(id);
      if (registers) return registers;
    }
    return null;
  }

  async #relax() {
    for (let tries = 0; tries < CHECK_TRIES; tries++) {
      await this.#bus.write(IDS, ADDRESS.torque, 0);
      const torques = await this.#bus.read(IDS, ADDRESS.torque, 1, CHECK_TIMEOUT_MS);
      if (IDS.every((id) => torques.get(id)?.[0] === 0)) return;
    }
    throw new Refusal("Its motors do not turn off. Switch its power off and on, and connect it again.");
  }
}
