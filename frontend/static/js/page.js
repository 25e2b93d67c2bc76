/** Brings the `data-` attributes of server-rendered pages to life. */

import { attempt } from "./api.js";
import { byId, toast } from "./dom.js";
import { Forecast } from "./forecast.js";

const REFRESH_MS = 1500;

document.querySelectorAll("[data-live]").forEach(keepFresh);

for (const time of document.querySelectorAll("time")) {
  time.title = time.textContent ?? "";
  time.textContent = new Date(time.dateTime).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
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

/** Fetches a part of the page again, for as long as the server says that it is changing. @param {Element} part */
async function keepFresh(part) {
  while (part.getAttribute("data-live") === "changing") {
    await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
    if (document.hidden) continue;
    const html = await fetch(location.href).then((response) => response.text(), () => "");
    const fresh = new DOMParser().parseFromString(html, "text/html").getElementById(part.id);
    if (!fresh) continue;
    part.setAttribute("data-live", fresh.dataset.live ?? "");
    if (fresh.textContent !== part.textContent) part.replaceChildren(...fresh.childNodes);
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
