/** The socket to the server. It reconnects by itself, and is then sent the whole state again. */
/** @import { Picture } from "./video.js" */
/** @import { Fleet, FleetChange, FromParticipant, FromSupervisor, ToParticipant, ToSupervisor, View, Watch } from "./messages.js" */

import { byId, setText } from "./dom.js";
import { VideoDecoders, videoSettings } from "./video.js";

const PING_MS = 1000;
const SILENCE_MS = 8000;
const RETRY_MS = 1000;
const LENGTH_BYTES = 4;
const CLOSE_REPLACED = 4409;
const TURNED_AWAY = [401, 404, 409];
/** `probe` is an address that says whether this person is still let in. */
const SUPERVISOR = { path: "/ws/supervisor/?fleet=changes", probe: "/api/v1/robots?limit=1" };

/**
 * @typedef {object} Handlers
 * @property {(message: any) => void} onMessage
 * @property {(view: View, pictures: Picture[]) => void} onFrame
 * @property {(view: View, pictures: Blob[]) => void} [onReplay]
 * @property {() => void} onDown
 * @property {() => void} [onReplaced] Another tab has the link now, so this one stays down.
 */

/** @param {Link} link @param {boolean} isUp */
export function renderLinkPill({ roundTripMs }, isUp) {
  const roundTrip = roundTripMs === null ? "" : ` · ping ${Math.round(roundTripMs)} ms`;
  byId("link").dataset.state = isUp ? "up" : "down";
  setText(byId("link"), isUp ? `Connected${roundTrip}` : "Connecting…");
}

/** A robot that has not changed stays the same object. @param {Fleet} fleet @param {FleetChange} change @returns {Fleet} */
function changedFleet(fleet, { robots, queue, rest }) {
  const entries = new Map(fleet.queue.map((entry) => [entry.robot, entry]));
  return {
    ...fleet,
    ...rest,
    robots: fleet.robots.map((robot) => (robot.id in robots ? { ...robot, ...robots[robot.id] } : robot)),
    queue: queue.flatMap((entry) => (typeof entry === "number" ? (entries.get(entry) ?? []) : entry)),
  };
}

export class Link {
  /** @type {number | null} */
  roundTripMs = null;
  /** @type {WebSocket | null} */
  #socket = null;
  /** @type {Fleet | null} */
  #fleet = null;
  #handlers;
  #address;
  #clockOffsetS = 0;
  /** @type {number | null} */
  #unansweredSince = null;
  /** @type {VideoDecoders | null} Null if this browser cannot decode video, or has failed to. */
  #decoders = null;
  /** @type {Omit<Watch, "video"> | null} */
  #watch = null;
  #shown = Promise.resolve();

  /** @param {Handlers} handlers */
  constructor(handlers, address = SUPERVISOR) {
    this.#handlers = handlers;
    this.#address = address;
    this.#connect();
    setInterval(() => this.#ping(), PING_MS);
    videoSettings().then((settings) => settings && this.#decodeWith(new VideoDecoders(settings)));
  }

  /** Asks for one robot's cameras, as video where that works, or for every robot's thumbnail.
   * @param {number | null} robot @param {boolean} thumbnails */
  watch(robot, thumbnails) {
    this.#watch = { type: "watch", robot, thumbnails };
    this.send({ ...this.#watch, video: this.#decoders !== null });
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
    if (message.type === "fleetchange" && this.#fleet) message = changedFleet(this.#fleet, message);
    if (message.type === "fleet") this.#fleet = message;
    this.#handlers.onMessage(message);
  }

  /** @param {VideoDecoders | null} decoders */
  #decodeWith(decoders) {
    this.#decoders?.close();
    this.#decoders = decoders;
    if (this.#watch) this.watch(this.#watch.robot, this.#watch.thumbnails);
  }

  /** Decoding starts at once, and frames are shown in the order in which they came. @param {ArrayBuffer} data */
  #receiveFrame(data) {
    let offset = LENGTH_BYTES + new DataView(data).getUint32(0);
    /** @type {View} */
    const view = JSON.parse(new TextDecoder().decode(data.slice(LENGTH_BYTES, offset)));
    const packets = view.pictures.map((size) => new Uint8Array(data, (offset += size) - size, size));
    const jpegs = view.video ? [] : packets.map((packet) => new Blob([packet]));
    if (view.replay) return this.#handlers.onReplay?.(view, jpegs);
    const decoding = view.video ? this.#decoders?.decode(packets, view.video.is_key) : jpegs.map((jpeg) => createImageBitmap(jpeg));
    const [socket, decoded] = [this.#socket, Promise.allSettled(decoding ?? [])];
    this.#shown = this.#shown.then(async () => this.#show(socket, view, await decoded)).catch(reportError);
  }

  /** @param {WebSocket | null} socket @param {View} view @param {PromiseSettledResult<Picture>[]} results */
  #show(socket, view, results) {
    const pictures = results.flatMap((result) => (result.status === "fulfilled" ? [result.value] : []));
    const failure = results.find((result) => result.status === "rejected");
    try {
      if (socket !== this.#socket) return;
      if (pictures.length === view.pictures.length) this.#handlers.onFrame(view, pictures);
      else if (!view.video) throw failure?.reason;
      else if (this.#decoders) {
        console.warn("Video cannot be decoded, so this page changes to JPEG.", failure?.reason);
        this.#decodeWith(null);
      }
    } finally {
      pictures.forEach((picture) => picture.close());
      // Only now, so that a slow computer is sent fewer frames, not later ones.
      if (socket === this.#socket) this.send({ type: "frameack", robot: view.robot });
    }
  }
}
