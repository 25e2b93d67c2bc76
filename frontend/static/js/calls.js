/** The call bar of every page but the fleet's. Its socket is sent only this person's requests. */
/** @import { Calls, FromSupervisor, ToSupervisor } from "./messages.js" */

import { Alerts } from "./alerts.js";
import { byId, setText } from "./dom.js";
import { Sounds } from "./sounds.js";
import { explainRequest, whoNeedsHelp } from "./words.js";

const PING_MS = 25_000; // Only by sending does a browser find out that its link is dead.
const RETRY_MS = { first: 1000, longest: 15_000 };
const CLOSE_SIGNED_OUT = 4401;

const alerts = new Alerts(new Sounds(), (away) => send({ type: "setaway", away }));
let retryMs = RETRY_MS.first;
let socket = connect();

function connect() {
  const opened = new WebSocket(`${location.origin.replace("http", "ws")}/ws/supervisor/?only=calls`);
  opened.onmessage = ({ data }) => {
    /** @type {ToSupervisor} */
    const message = JSON.parse(data);
    retryMs = RETRY_MS.first;
    if (message.type === "calls") render(message);
  };
  opened.onclose = ({ code }) => {
    render(null);
    if (code !== CLOSE_SIGNED_OUT) setTimeout(() => (socket = connect()), retryMs);
    retryMs = Math.min(2 * retryMs, RETRY_MS.longest);
  };
  return opened;
}

/** @param {FromSupervisor} message */
function send(message) {
  if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify(message));
}

/** @param {Calls | null} calls */
function render(calls) {
  alerts.update(calls);
  byId("calls").hidden = !calls?.first;
  byId("calls").dataset.link = calls ? "up" : "down";
  document.getElementById("not-on-duty")?.toggleAttribute("hidden", Boolean(calls));
  if (!calls?.first) return;
  setText(byId("calls-title"), `▲ ${whoNeedsHelp(calls.first, calls.robots.length)}.`);
  setText(byId("calls-detail"), explainRequest(calls.first, calls.first));
}

// This is not in the address, so that no link from another site can take a robot.
byId("calls-take").addEventListener("click", () => sessionStorage.setItem("thriftyweb.take", "yes"));
setInterval(() => send({ type: "ping", sent: 0, round_trip_ms: null }), PING_MS);
