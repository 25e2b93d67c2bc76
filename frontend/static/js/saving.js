/** Follows an episode from its robot to the server, so that nobody reads "kept" too early. */

import { fetchJson } from "./api.js";
import { byId, setText, sleep, toast } from "./dom.js";

const FIRST_POLL_MS = 150;
const SLOWEST_POLL_MS = 3000;
const SLOW_AFTER_MS = 2000; // Most episodes arrive sooner, and need no notice.

/** @type {Map<string, {text: string, isBad: boolean}>} By robot and journal. */
const notices = new Map();

/** Resolves once the server has the episode. Until then, the page says how it stands.
 * @param {string} robot @param {string} journal */
export async function untilKept(robot, journal) {
  const query = new URLSearchParams({ robot, name: journal }).toString();
  const started = performance.now();
  for (let delayMs = FIRST_POLL_MS; ; delayMs = Math.min(SLOWEST_POLL_MS, 1.5 * delayMs)) {
    const answer = await fetchJson("GET", `journals?${query}`).catch(() => null);
    const { state, cause, remark } = answer?.items[0] ?? {};
    if (state === "stored") {
      // The remark says so if a bad reading cut the episode short.
      if (notices.delete(query) || remark) toast(`The server now has your episode on ${robot}. ${remark}`);
      return render();
    }
    if (state === "stuck" || state === "refused") {
      const text = `Your episode on ${robot} is NOT on the server. ${cause} The robot still has it, and an administrator can send it again.`;
      notices.set(query, { text, isBad: true });
    } else if (performance.now() - started > SLOW_AFTER_MS) {
      notices.set(query, { text: `${robot} is still sending your episode to the server.`, isBad: false });
    }
    render();
    await sleep(delayMs);
  }
}

function render() {
  const all = [...notices.values()];
  setText(byId("saving"), [...new Set(all.map(({ text }) => text))].join(" "));
  byId("saving").classList.toggle("error", all.some(({ isBad }) => isBad));
  byId("saving").hidden = !all.length;
}
