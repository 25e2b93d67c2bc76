/** The data page: starts imports and exports, and follows them. */

import { attempt, call, fetchJson } from "./api.js";
import { byId, fromTemplate, keepCalling, part, setText } from "./dom.js";
import { chosen, showKept } from "./import_choices.js";
import { upload } from "./upload.js";
import { localTime } from "./words.js";

const POLL_MS = 1000;

/** @typedef {{id: number, direction: string, state: string, username: string | null, name: string, size: number,
 *   received: number, stage: string, fraction: number, report: string, created_at: string}
 *   & import("./import_choices.js").Kept} Transfer */

/** @type {Map<number, HTMLElement>} */
const rows = new Map();
/** @type {Set<number>} */
const cancelled = new Set();
let newestRequest = 0;
/** @type {number | null} The import that was last started from this page, until it ends. */
let awaited = null;
/** @type {number | null} The import that the form would start again. */
let kept = null;

/** @param {string} id @param {(values: FormData, form: HTMLFormElement, button: string) => Promise<unknown>} start */
function onSubmit(id, start) {
  const form = /** @type {HTMLFormElement | null} */ (document.getElementById(id));
  form?.addEventListener("submit", async (event) => {
    event.preventDefault();
    const problem = part(form, "problem");
    problem.hidden = true;
    const button = event.submitter?.getAttribute("value") ?? "";
    await start(new FormData(form), form, button).catch((error) => {
      setText(problem, error.message);
      problem.hidden = false;
    });
    refresh();
  });
}

onSubmit("export", (values) => call("POST", "exports", Object.fromEntries([...values].filter(([, value]) => value))));
byId("export").addEventListener("change", fitExportChoices);
fitExportChoices();
onSubmit("import", async (values, form, button) => {
  const choices = { ...chosen(values), dry_run: button === "look" };
  const file = /** @type {File} */ (values.get("file"));
  const hub = String(values.get("hub")).trim();
  if (kept !== null) {
    await call("POST", `transfers/${kept}/import`, choices);
    return follows(kept, form);
  }
  if (Boolean(hub) === Boolean(file.name)) throw new Error("Choose either a file or a name on the hub.");
  if (hub) return follows((await fetchJson("POST", "hub-imports", { name: hub, ...choices })).id, form);
  if (!file.size) throw new Error(`${file.name} is empty.`);
  const { id } = await fetchJson("POST", "imports", { name: file.name, size: file.size, ...choices });
  follows(id, form);
  await upload(id, file, Number(form.dataset.pieceBytes), refresh).catch((error) => {
    if (!cancelled.has(id)) throw error;
  });
});
document.querySelector('[data-part="another"]')?.addEventListener("click", () => offer(null));

/** An export for training is a LeRobot dataset, and has no drawn video. */
function fitExportChoices() {
  /** @param {string} name */
  const choice = (name) => /** @type {HTMLSelectElement} */ (byId("export").querySelector(`[name=${name}]`));
  const format = choice("format");
  const isForTraining = Boolean(choice("for_training").value);
  if (isForTraining && format.value === "robomimic") format.value = "lerobot";
  for (const option of format.options) option.disabled = isForTraining && option.value === "robomimic";
  choice("videos").disabled = isForTraining;
}

/** If this import ends with a question, the form will show it. @param {number} id @param {HTMLFormElement} form */
function follows(id, form) {
  if (kept !== null) showKept(form, null);
  [awaited, kept] = [id, null];
  refresh();
}

/** Turns the form to an import whose file is on the server, or back to a new file. @param {Transfer | null} transfer */
function offer(transfer) {
  kept = transfer?.id ?? null;
  showKept(/** @type {HTMLFormElement} */ (byId("import")), transfer);
}

async function refresh() {
  const request = ++newestRequest;
  /** @type {{items: Transfer[]} | null} */
  const list = await fetchJson("GET", "transfers").catch(() => null);
  if (!list || request !== newestRequest) return;
  for (const [id, row] of rows) {
    if (list.items.some((transfer) => transfer.id === id)) continue;
    row.remove();
    rows.delete(id);
  }
  for (const transfer of list.items.toReversed()) show(transfer, rows.get(transfer.id) ?? addRow(transfer));
  if (kept !== null && !list.items.some(({ id, is_kept }) => id === kept && is_kept)) offer(null);
  const ended = list.items.find(({ id, is_kept }) => id === awaited && is_kept);
  if (ended) {
    awaited = null;
    offer(ended);
  }
  byId("no-transfers").hidden = rows.size > 0;
}

/** @param {Transfer} transfer */
function addRow({ id, direction, name, username, created_at }) {
  const row = fromTemplate("transfer");
  setText(part(row, "name"), `${direction === "import" ? "↑" : "↓"} ${name}`);
  setText(part(row, "started"), localTime(created_at));
  setText(part(row, "user"), username ?? "–");
  part(row, "download").setAttribute("href", `/api/v1/transfers/${id}/file`);
  part(row, "delete").addEventListener("click", () => {
    cancelled.add(id);
    attempt("DELETE", `transfers/${id}`).then(refresh);
  });
  part(row, "choose").addEventListener("click", async () => offer(await fetchJson("GET", `transfers/${id}`)));
  byId("transfers").prepend(row);
  rows.set(id, row);
  return row;
}

/** @param {Transfer} transfer @param {HTMLElement} row */
function show({ direction, state, size, received, stage, fraction, report, is_kept }, row) {
  const isOver = state === "done" || state === "failed";
  const hasFile = direction === "export" && state === "done";
  const share = state === "uploading" ? received / size : state === "running" ? fraction : 0;
  const doing = `${state === "uploading" ? "Uploading" : stage || "Starting"}: ${Math.round(100 * share)}%`;
  row.dataset.state = state;
  setText(part(row, "size"), size ? sizeInWords(size) : "–");
  setText(part(row, "state"), isOver ? report : state === "queued" ? "Waiting for the worker…" : doing);
  part(row, "state").className = state === "failed" ? "bad" : "";
  part(row, "progress").setAttribute("value", String(share));
  part(row, "progress").hidden = isOver;
  part(row, "download").hidden = !hasFile;
  part(row, "choose").hidden = !is_kept || !document.getElementById("import");
  setText(part(row, "delete"), hasFile ? "Delete" : isOver ? "Dismiss" : "Cancel");
}

/** @param {number} bytes */
function sizeInWords(bytes) {
  const power = Math.min(3, Math.max(1, Math.floor(Math.log2(bytes) / 10)));
  return `${(bytes / 1024 ** power).toFixed(1)} ${["KB", "MB", "GB"][power - 1]}`;
}

keepCalling(refresh, POLL_MS);
