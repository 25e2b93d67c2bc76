/** Brings the `data-` attributes of server-rendered pages to life. */

import { attempt, fetchJson } from "./api.js";
import { byId, keepCalling, part, setText, sleep, toast } from "./dom.js";
import { Forecast } from "./forecast.js";
import { localTime } from "./words.js";

const REFRESH_MS = 1500;

document.querySelectorAll("[data-live]").forEach(keepFresh);

const unfinished = /** @type {HTMLElement[]} */ ([...document.querySelectorAll("[data-unfinished]")]);
let isEditing = false; // A reload would throw away a half-filled form.
document.addEventListener("input", () => (isEditing = true));
if (unfinished.length) keepCalling(showProgress, REFRESH_MS);

for (const time of document.querySelectorAll("time")) {
  time.title = time.textContent ?? "";
  time.textContent = localTime(time.dateTime);
}

for (const input of document.querySelectorAll("input")) {
  if (input.dataset.forecast) new Forecast(input).robots = JSON.parse(input.dataset.forecast);
}

for (const button of document.querySelectorAll("button")) {
  const { call, body, confirm: question, copy, then = location.href } = button.dataset;
  button.addEventListener("click", async (event) => {
    if (question && !confirm(question)) return event.preventDefault();
    if (copy) return copyText(byId(copy));
    const [method, path] = call?.split(" ") ?? [];
    if (method && path && (await attempt(method, path, body && JSON.parse(body)))) location.assign(then);
  });
}

document.getElementById("add-period")?.addEventListener("click", () => {
  const total = /** @type {HTMLInputElement} */ (byId("id_periods-TOTAL_FORMS"));
  byId("periods").insertAdjacentHTML("beforeend", byId("period").innerHTML.replaceAll("__prefix__", total.value));
  total.value = String(Number(total.value) + 1);
});

/** Fetches a part of the page again, for as long as the server says that it is changing. @param {Element} section */
async function keepFresh(section) {
  while (section.getAttribute("data-live") === "changing") {
    await sleep(REFRESH_MS);
    if (document.hidden) continue;
    const html = await fetch(location.href).then((response) => response.text(), () => "");
    const fresh = new DOMParser().parseFromString(html, "text/html").getElementById(section.id);
    if (!fresh) continue;
    section.setAttribute("data-live", fresh.dataset.live ?? "");
    if (fresh.textContent !== section.textContent) section.replaceChildren(...fresh.childNodes);
  }
}

/** Shows the progress of the job whose id each `data-unfinished` has, and reloads once one has ended. */
async function showProgress() {
  /** @type {{items: {id: number, state: string, stage: string, fraction: number}[]} | null} */
  const jobs = await fetchJson("GET", "jobs?unfinished=true&limit=10000").catch(() => null);
  if (!jobs) return;
  for (const holder of unfinished) {
    const job = jobs.items.find(({ id }) => String(id) === holder.dataset.unfinished);
    if (!job && !isEditing) return location.assign(location.pathname + location.search);
    const stage = job?.state === "running" ? job.stage : "Queued";
    setText(part(holder, "stage"), job ? stage : "Finished. Reload the page to see it.");
    holder.querySelector("progress")?.setAttribute("value", String(job?.fraction ?? 1));
  }
}

/** @param {HTMLElement} element */
async function copyText(element) {
  getSelection()?.selectAllChildren(element);
  try {
    await navigator.clipboard.writeText(element.textContent ?? "");
    toast("Copied.");
  } catch {
    toast("It is selected: copy it with your keyboard."); // Pages without TLS have no clipboard.
  }
}
