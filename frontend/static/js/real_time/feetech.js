/** The bus of Feetech's STS servos, over an open serial port.
 *
 * A packet is FF FF, an id, a length, an instruction (in a reply, the servo's faults), data and a
 * checksum. Every request here is a broadcast, so an adapter's echo never looks like a reply. */

const BROADCAST = 0xfe;
const SYNC_READ = 0x82;
const SYNC_WRITE = 0x83;
const FRAMING_BYTES = 6;

/** @param {number[]} bytes */
const checksum = (bytes) => ~bytes.reduce((sum, byte) => sum + byte, 0) & 0xff;

/** The little-endian word at `at`. @param {number[]} data @param {number} at */
export const word = (data, at) => (data[at] ?? 0) | ((data[at + 1] ?? 0) << 8);

export class Bus {
  #port;
  #writer;
  /** @type {ReadableStreamDefaultReader<Uint8Array> | undefined} */
  #reader;
  #listening;
  #isClosed = false;
  /** @type {((bytes: Uint8Array) => void) | null} */
  #onBytes = null;

  /** @param {SerialPort} port */
  constructor(port) {
    this.#port = port;
    this.#writer = port.writable?.getWriter();
    this.#listening = this.#listen();
  }

  /** Returns `size` bytes by id, from each servo that answers soundly in time. Throws once the port is gone.
   * @param {number[]} ids @param {number} address @param {number} size @param {number} timeoutMs */
  async read(ids, address, size, timeoutMs) {
    /** @type {Map<number, number[]>} */
    const replies = new Map();
    /** @type {number[]} */
    const bytes = [];
    let timer = 0;
    const answered = new Promise((resolve) => {
      timer = setTimeout(resolve, timeoutMs);
      this.#onBytes = (more) => {
        for (const byte of more) bytes.push(byte);
        for (const [id, data] of takeReplies(bytes, size)) if (ids.includes(id)) replies.set(id, data);
        if (replies.has(ids.at(-1) ?? 0)) resolve(null); // They answer in order.
      };
    });
    try {
      await this.#send(SYNC_READ, [address, size, ...ids]);
      await answered;
    } finally {
      clearTimeout(timer);
      this.#onBytes = null;
    }
    return replies;
  }

  /** Writes one byte to each servo. None answers. @param {number[]} ids @param {number} address @param {number} value */
  write(ids, address, value) {
    return this.#send(SYNC_WRITE, [address, 1, ...ids.flatMap((id) => [id, value])]);
  }

  async close() {
    this.#isClosed = true;
    await Promise.allSettled([this.#reader?.cancel(), this.#writer?.abort(), this.#listening]);
    this.#writer?.releaseLock();
    await this.#port.close().catch(() => {}); // An unplugged port is closed already.
  }

  /** @param {number} instruction @param {number[]} data */
  async #send(instruction, data) {
    if (this.#isClosed || !this.#writer) throw new Error("The port is closed.");
    const body = [BROADCAST, data.length + 2, instruction, ...data];
    await this.#writer.write(Uint8Array.of(0xff, 0xff, ...body, checksum(body)));
  }

  async #listen() {
    // After a framing error or an overrun the port has a new stream. Once unplugged, it has none.
    while (this.#port.readable && !this.#isClosed) {
      const reader = (this.#reader = this.#port.readable.getReader());
      try {
        for (let chunk; !(chunk = await reader.read()).done; ) this.#onBytes?.(chunk.value);
        break;
      } catch {
        continue;
      } finally {
        reader.releaseLock();
      }
    }
    this.#isClosed = true;
  }
}

/** Removes the sound replies with `size` bytes of data from `bytes`, and whatever lies between them.
 * @param {number[]} bytes @param {number} size @returns {Generator<[number, number[]]>} */
function* takeReplies(bytes, size) {
  const length = size + FRAMING_BYTES;
  while (bytes.length >= length) {
    const body = bytes.slice(2, length - 1);
    const isSound = bytes[0] === 0xff && bytes[1] === 0xff && body[1] === size + 2 && bytes[length - 1] === checksum(body);
    bytes.splice(0, isSound ? length : 1);
    if (isSound) yield [body[0] ?? 0, body.slice(3)];
  }
}
