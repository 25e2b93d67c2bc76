/** A leader arm on this computer: finds its port, and keeps reading it while it is wanted. */

import { sleep } from "../dom.js";
import { Bus } from "./feetech.js";
import { LeaderServos, Powered, Refusal } from "./leader_servos.js";

const BAUD_RATE = 1_000_000;
const POLL_MS = 1000 / 60;
const SILENT_AFTER = 12; // Polls that miss, which take under two seconds.
const RETRY_MS = 1000;

function whyNoSerial() {
  if (!isSecureContext) return "A leader arm needs HTTPS or localhost, and this page came over plain HTTP.";
  return "This browser has no Web Serial. To use a leader arm, open the page in Chrome or Edge on a computer.";
}

export class SerialLeader {
  /** @type {"unavailable" | "absent" | "checking" | "ready" | "silent" | "refused" | "powered"} */
  state = navigator.serial ? "absent" : "unavailable";
  /** Why it is not ready, if there is more to say than that none is connected. */
  cause = navigator.serial ? "" : whyNoSerial();
  /** @type {SerialPort | null} The one in use, or the last that was refused. */
  #port = null;
  /** @type {LeaderServos | null} */
  #servos = null;
  #isWanted = false;
  #session = { isOver: true, ended: Promise.resolve() };
  #onChange;

  /** @param {() => void} onChange Called at each reading too. */
  constructor(onChange) {
    this.#onChange = onChange;
    navigator.serial?.addEventListener("connect", () => ["ready", "checking"].includes(this.state) || this.#reconnect());
  }

  get readings() {
    return this.state === "ready" ? (this.#servos?.readings ?? null) : null;
  }

  /** The port is held only while a robot that can follow it is on show, since other programs need it too.
   * @param {boolean} isWanted */
  want(isWanted) {
    if (isWanted === this.#isWanted || !navigator.serial) return;
    this.#isWanted = isWanted;
    if (isWanted) this.#reconnect();
    else this.#use([]);
  }

  /** Lets the person pick a port. The browser allows this only after a click. */
  async choose() {
    try {
      const port = await navigator.serial?.requestPort();
      if (port && this.#isWanted) this.#use([port]);
    } catch (error) {
      const isCancelled = error instanceof DOMException && error.name === "NotFoundError";
      if (!isCancelled) this.#report("refused", "The browser does not let this page use serial ports.");
    }
  }

  /** Turns off the motors of an arm that was refused for having them on. */
  relax() {
    if (this.state === "powered" && this.#port) this.#use([this.#port], true);
  }

  /** Closes the port, and gives up the permission so that it is not opened again unasked. */
  async forget() {
    const port = this.#port;
    await this.#use([]);
    await port?.forget?.();
  }

  async #reconnect() {
    const ports = await navigator.serial?.getPorts().catch(() => []);
    if (this.#isWanted && ports?.length) this.#use(ports);
  }

  /** Ends what is under way, and then follows the first of `ports` that has a leader.
   * @param {SerialPort[]} ports */
  #use(ports, mayRelax = false) {
    const last = this.#session;
    last.isOver = true;
    const session = { isOver: false, ended: last.ended };
    this.#session = session;
    this.#report(ports.length ? "checking" : "absent");
    return (session.ended = last.ended.then(async () => {
      for (const port of ports) if (session.isOver || (await this.#follow(port, session, mayRelax))) return;
    }));
  }

  /** Returns, once it is over, whether the port had a leader.
   * @param {SerialPort} port @param {{isOver: boolean}} session @param {boolean} mayRelax */
  async #follow(port, session, mayRelax) {
    /** @param {SerialLeader["state"]} state */
    const report = (state, cause = "") => session.isOver || this.#report(state, cause);
    this.#port = port;
    try {
      await port.open({ baudRate: BAUD_RATE });
    } catch {
      report("refused", "The port does not open. Close any other tab or program that uses it. On Linux, join the group dialout.");
      return false;
    }
    const bus = new Bus(port);
    let hadLeader = false;
    try {
      while (!session.isOver) {
        const servos = (this.#servos = new LeaderServos(bus));
        try {
          await servos.check(mayRelax && !hadLeader);
        } catch (error) {
          // One that lost its power may come back, and is checked afresh in case it is another arm.
          if (!hadLeader || !(error instanceof Refusal) || error instanceof Powered) throw error;
          report("silent", error.message);
          await sleep(RETRY_MS);
          continue;
        }
        hadLeader = true;
        while (!session.isOver && servos.misses < SILENT_AFTER) {
          await Promise.all([servos.poll().then(() => report("ready")), sleep(POLL_MS)]);
        }
        report("silent", "The leader has stopped answering. Check its power supply and cables.");
      }
    } catch (error) {
      if (error instanceof Refusal) report(error instanceof Powered ? "powered" : "refused", error.message);
      else report("absent", "The leader was unplugged. Plug it in, and it connects again by itself.");
    } finally {
      await bus.close();
    }
    return hadLeader;
  }

  /** @param {SerialLeader["state"]} state */
  #report(state, cause = "") {
    [this.state, this.cause] = [state, cause];
    this.#onChange();
  }
}
