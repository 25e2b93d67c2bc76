/** The socket to the server. It reconnects by itself, and is then sent the whole state again. */
/** @import { FromParticipant, FromSupervisor, ToParticipant, ToSupervisor, View } from "./messages.js" */

import { byId, setText } from "./dom.js";

const PING_MS = 1000;
const SILENCE_MS = 8000;
const RETRY_MS = 1000;
const LENGTH_BYTES = 4;
const CLOSE_REPLACED = 4409;
const TURNED_AWAY = [401, 404, 409];
/** `probe` is an address that says whether this person is still let in. */
const SUPERVISOR = { path: "/ws/supervisor/", probe: "/api/v1/robots?limit=1" };

/**
 * @typedef {object} Handlers
 * @property {(message: any) => void} onMessage
 * @property {(view: View, pictures: ImageBitmap[]) => void} onFrame
 * @property {(view: View, pictures: Blob[]) => void} [onReplay]
 * @property {() => void} onDown
 * @property {() => void} [onReplaced] Another tab has the link now, so this one stays down.
 */

/** @param {Link} link @param {boolean} isUp */
export function renderLinkPill({ roundTripMs }, isUp) {
  const roundTrip = roundTripMs === null ? "" : ` · ${Math.round(roundTripMs)} ms`;
  byId("link").dataset.state = isUp ? "up" : "down";
  setText(byId("link"), isUp ? `Connected${roundTrip}` : "Connecting…");
}

export class Link {
  /** @type {number | null} */
  roundTripMs = null;
  /** @type {WebSocket | null} */
  #socket = null;
  #handlers;
  #address;
  #clockOffsetS = 0;
  /** @type {number | null} */
  #unansweredSince = null;

  /** @param {Handlers} handlers */
  constructor(handlers, address = SUPERVISOR) {
    this.#handlers = handlers;
    this.#address = address;
    this.#connect();
    setInterval(() => this.#ping(), PING_MS);
  }

  /** @param {FromSupervisor | FromParticipant} message */
  send(message) {
    if (this.#socket?.readyState === WebSocket.OPEN) this.#socket.send(JSON.stringify(message));
  }

  /** For good, unless it dropped by itself. */
  close() {
    if (this.#socket) this.#socket.onclose = this.#socket.onmessage = null;
    this.#socket?.close();
    this.#socket = this.roundTripMs = this.#unansweredSince = null;
  }

  /** Seconds since 1970 by the server's clock, which this computer's may not match. */
  serverTime() {
    return Date.now() / 1000 + this.#clockOffsetS;
  }

  #connect() {
    const socket = new WebSocket(location.origin.replace("http", "ws") + this.#address.path);
    socket.binaryType = "arraybuffer";
    socket.onopen = () => this.#ping();
    socket.onclose = ({ code }) => this.#drop(code);
    socket.onmessage = ({ data }) => {
      this.#unansweredSince = null;
      if (typeof data === "string") this.#receive(JSON.parse(data));
      else this.#receiveFrame(data);
    };
    this.#socket = socket;
  }

  /** @param {number} [code] */
  async #drop(code) {
    if (!this.#socket) return;
    this.close();
    this.#handlers.onDown();
    if (code === CLOSE_REPLACED) return this.#handlers.onReplaced?.();
    setTimeout(() => this.#connect(), RETRY_MS);
    // A refused socket looks like a dead server; only HTTP can say that we are signed out.
    const response = await fetch(this.#address.probe).catch(() => null);
    if (response && TURNED_AWAY.includes(response.status)) location.reload();
  }

  #ping() {
    if (this.#socket?.readyState !== WebSocket.OPEN) return;
    const now = performance.now();
    this.#unansweredSince ??= now;
    if (now - this.#unansweredSince > SILENCE_MS) this.#drop();
    else this.send({ type: "ping", sent: now, round_trip_ms: this.roundTripMs });
  }

  /** @param {ToSupervisor | ToParticipant} message */
  #receive(message) {
    if (message.type === "pong") {
      this.roundTripMs = performance.now() - message.sent;
      this.#clockOffsetS = message.server_time - Date.now() / 1000;
    }
    this.#handlers.onMessage(message);
  }

  /** @param {ArrayBuffer} data */
  async #receiveFrame(data) {
    let offset = LENGTH_BYTES + new DataView(data).getUint32(0);
    /** @type {View} */
    const view = JSON.parse(new TextDecoder().decode(data.slice(LENGTH_BYTES, offset)));
    const jpegs = view.pictures.map((size) => new Blob([data.slice(offset, (offset += size))]));
    if (view.replay) return this.#handlers.onReplay?.(view, jpegs);
    try {
      const pictures = await Promise.all(jpegs.map((jpeg) => createImageBitmap(jpeg)));
      this.#handlers.onFrame(view, pictures);
      pictures.forEach((picture) => picture.close());
    } finally {
      // Only now, so that a slow computer is sent fewer frames, not later ones.
      this.send({ type: "frameack", robot: view.robot });
    }
  }
}
