/** Brings the `data-` attributes of server-rendered pages to life. */

import { attempt } from "./api.js";
import { byId, toast } from "./dom.js";
import { Forecast } from "./forecast.js";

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
