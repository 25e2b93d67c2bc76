/** The Jobs page: follows the jobs that are running or have ended, and cancels or retries them. */

import { attempt, fetchJson } from "./api.js";
import { byId, fromTemplate, keepCalling, part, setText } from "./dom.js";
import { localTime } from "./words.js";

const POLL_MS = 1000;
const PAGE_SIZE = 50;
const MAX_SHOWN = 1000;

/** @typedef {{id: number, kind: string, task: string, title: string, username: string | null, state: string,
 *   attempts: number, stage: string, fraction: number, report: string, error: string, created_at: string,
 *   started_at: string | null, ended_at: string | null, may_change: boolean}} Job */

const kindChoice = /** @type {HTMLSelectElement} */ (byId("kind"));
const stateChoice = /** @type {HTMLSelectElement} */ (byId("state"));
const labels = new Map([...kindChoice.options].map(({ value, text }) => [value, text]));
let limit = PAGE_SIZE;
let newestRequest = 0;

/** @param {Record<string, string | number>} filters @returns {Promise<{items: Job[], count: number}>} */
async function list(filters) {
  const given = Object.entries({ kind: kindChoice.value, ...filters }).filter(([, value]) => value);
  return fetchJson("GET", `jobs?${given.map((pair) => pair.join("=")).join("&")}`);
}

async function refresh() {
  const request = ++newestRequest;
  try {
    const unfinished = await list({ unfinished: "true", limit: MAX_SHOWN });
    const ended = await list({ unfinished: "false", state: stateChoice.value, limit });
    if (request !== newestRequest) return;
    fill("unfinished", unfinished.items.toReversed());
    fill("ended", ended.items);
    setText(byId("shown"), ended.count ? `The newest ${ended.items.length} of ${ended.count.toLocaleString()}.` : "");
    byId("more").hidden = limit >= Math.min(ended.count, MAX_SHOWN);
    byId("offline").hidden = true;
  } catch (error) {
    setText(byId("offline"), `These jobs may be out of date. ${/** @type {Error} */ (error).message}`);
    byId("offline").hidden = false;
  }
}

/** Rows stay in place while they are listed, so a button keeps its focus. @param {string} table @param {Job[]} jobs */
function fill(table, jobs) {
  const body = byId(table);
  for (const row of [...body.children]) if (!jobs.some(({ id }) => row.id === `${table}-${id}`)) row.remove();
  jobs.forEach((job, index) => {
    const id = `${table}-${job.id}`;
    show(job, document.getElementById(id) ?? body.insertBefore(newRow(job, id), body.children[index] ?? null));
  });
  byId(`no-${table}`).hidden = jobs.length > 0;
}

/** @param {Job} job @param {string} rowId */
function newRow({ id, kind, task, title, username, created_at, ended_at }, rowId) {
  const row = fromTemplate("job");
  const [name, action] = [`${labels.get(kind)} #${id}`, ended_at ? "Retry" : "Cancel"];
  row.id = rowId;
  setText(part(row, "name"), name);
  setText(part(row, "subject"), `${title || task || "–"}${username ? `, by ${username}` : ""}`);
  setText(part(row, "queued"), localTime(created_at));
  setText(part(row, "action"), action);
  part(row, "action").setAttribute("aria-label", `${action} ${name}`);
  part(row, "action").addEventListener("click", () => attempt("POST", `jobs/${id}/${action.toLowerCase()}`).then(refresh));
  return row;
}

/** @param {Job} job @param {HTMLElement} row */
function show(job, row) {
  setText(part(row, "duration"), duration(job));
  setText(part(row, "state"), stateInWords(job));
  part(row, "state").className = job.state === "failed" ? "bad" : "";
  part(row, "progress").setAttribute("value", String(job.fraction));
  part(row, "progress").hidden = job.state !== "running";
  part(row, "action").hidden = !job.may_change || job.state === "done";
}

/** @param {Job} job */
function stateInWords({ state, stage, fraction, attempts, report, error }) {
  const earlier = error && ` An earlier attempt failed: ${error}`;
  if (state === "queued") return `Waiting for a free worker.${earlier}`;
  if (state === "running") return `${stage || "Starting"}${fraction ? `: ${Math.round(100 * fraction)}% done.` : "…"}${earlier}`;
  if (state === "failed") return `Failed${attempts > 1 ? ` ${attempts} times` : ""}: ${error}`;
  return state === "done" ? report || "Done." : `Cancelled: ${error}`;
}

/** @param {Job} job */
function duration({ state, started_at, ended_at }) {
  if (!started_at || state === "queued") return "–";
  const seconds = Math.max(0, ((ended_at ? Date.parse(ended_at) : Date.now()) - Date.parse(started_at)) / 1000);
  if (seconds < 120) return `${Math.round(seconds)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

for (const choice of [kindChoice, stateChoice]) choice.addEventListener("change", refresh);
byId("more").addEventListener("click", () => ((limit += PAGE_SIZE), refresh()));
keepCalling(refresh, POLL_MS);
