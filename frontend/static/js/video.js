/** Decodes a real-time robot's H.264 with WebCodecs, with one decoder for each camera. */

/** @typedef {ImageBitmap | (VideoFrame & {width: number, height: number})} Picture A decoded JPEG, or a frame of video. */

const HIGH_PROFILE = "avc1.64001f";
const LEAST_LEVEL = 0x1f;
const SPS = 7; // The kind of unit that states a stream's profile and level.
const STUCK_CHECK_MS = 500;
const STUCK_CHECKS = 10; // Counted, not timed, so that a page that was frozen does not blame its decoder.

/** The settings that this browser decodes with, or null if it cannot, as on plain HTTP.
 * @returns {Promise<VideoDecoderConfig | null>} */
export async function videoSettings() {
  if (typeof VideoDecoder === "undefined") return null;
  // Some hardware decoders hold frames back, whatever they are asked.
  for (const hardwareAcceleration of /** @type {const} */ (["prefer-software", "no-preference"])) {
    const settings = { codec: HIGH_PROFILE, optimizeForLatency: true, hardwareAcceleration };
    const answer = await VideoDecoder.isConfigSupported(settings).catch(() => null);
    if (answer?.supported) return settings;
  }
  return null;
}

/** The bytes of a key frame's sequence parameter set, in hex. @param {Uint8Array} packet */
function parametersOf(packet) {
  const startsAt = (/** @type {number} */ at) => packet[at] === 0 && packet[at + 1] === 0 && packet[at + 2] === 1;
  const start = packet.findIndex((_, at) => startsAt(at) && ((packet[at + 3] ?? 0) & 0x1f) === SPS) + 4;
  const end = packet.findIndex((_, at) => at > start && startsAt(at));
  return Array.from(packet.subarray(start, end), (byte) => byte.toString(16).padStart(2, "0")).join("");
}

class CameraDecoder {
  /** @type {VideoDecoder | null} */
  #decoder = null;
  /** @type {{resolve: (frame: VideoFrame) => void, reject: (error: Error) => void}[]} */
  #waiting = [];
  #parameters = "";
  #timestamp = 0;

  /** @param {VideoDecoderConfig} settings @param {Uint8Array} packet @param {boolean} isKey */
  async decode(settings, packet, isKey) {
    if (isKey) this.#configure(settings, parametersOf(packet));
    if (!this.#decoder) throw new Error("The video did not begin with a key frame.");
    this.#decoder.decode(new EncodedVideoChunk({ type: isKey ? "key" : "delta", timestamp: this.#timestamp++, data: packet }));
    let checks = 0;
    const timer = setInterval(() => ++checks >= STUCK_CHECKS && this.close(new Error("The decoder holds frames back.")), STUCK_CHECK_MS);
    /** @type {VideoFrame} */
    const frame = await new Promise((resolve, reject) => this.#waiting.push({ resolve, reject })).finally(() => clearInterval(timer));
    // A canvas draws the frame itself, so a copy as an ImageBitmap would only add delay.
    return Object.assign(frame, { width: frame.displayWidth, height: frame.displayHeight });
  }

  /** @param {Error} cause */
  close(cause) {
    if (this.#decoder?.state === "configured") this.#decoder.close();
    this.#decoder = null;
    for (const { reject } of this.#waiting.splice(0)) reject(cause);
  }

  /** A browser closes a decoder that has been idle. @param {VideoDecoderConfig} settings @param {string} parameters */
  #configure(settings, parameters) {
    if (this.#decoder && parameters === this.#parameters) return;
    this.#decoder ??= new VideoDecoder({
      output: (frame) => (this.#waiting.length ? this.#waiting.shift()?.resolve(frame) : frame.close()),
      error: (error) => this.close(error),
    });
    // A very small stream is of level 1b, whose name Chromium does not know. Any higher level includes it.
    const level = Math.max(parseInt(parameters.slice(4, 6), 16), LEAST_LEVEL);
    this.#decoder.configure({ ...settings, codec: `avc1.${parameters.slice(0, 4)}${level.toString(16)}` });
    this.#parameters = parameters;
  }
}

export class VideoDecoders {
  /** @type {CameraDecoder[]} */
  #cameras = [];
  #settings;

  /** @param {VideoDecoderConfig} settings */
  constructor(settings) {
    this.#settings = settings;
  }

  /** One picture for each packet. @param {Uint8Array[]} packets @param {boolean} isKey */
  decode(packets, isKey) {
    return packets.map((packet, index) => (this.#cameras[index] ??= new CameraDecoder()).decode(this.#settings, packet, isKey));
  }

  close() {
    for (const camera of this.#cameras.splice(0)) camera.close(new Error("The decoder was closed."));
  }
}
