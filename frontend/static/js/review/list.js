/** The list of episodes: its thumbnails, and edits of the selected rows with a notice that undoes them. */

import { byId, dataOf, setText, toast } from "../dom.js";
import { count } from "../words.js";
import { EDITS, send, undo } from "./edits.js";
import { showThumbnail } from "./thumbnails.js";

const NOTICE_KEY = "episodes-notice"; // Carries the notice over the reload that shows an edit.

document.querySelectorAll("canvas").forEach(showThumbnail);
showNotice();
if (document.getElementById("bulk")) offerBulkEdits(byId("bulk"));

/** @param {{text: string, undo?: string}} notice */
function reloadWith({ text, undo }) {
  sessionStorage.setItem(NOTICE_KEY, JSON.stringify({ text, route: undo }));
  location.reload();
}

function showNotice() {
  const { text, route } = JSON.parse(sessionStorage.getItem(NOTICE_KEY) ?? "{}");
  sessionStorage.removeItem(NOTICE_KEY);
  const [sentence, button] = byId("done").children;
  if (!text || !sentence || !(button instanceof HTMLButtonElement)) return;
  byId("done").hidden = false;
  setText(sentence, text);
  byId("done").scrollIntoView({ block: "nearest" });
  button.hidden = !route;
  button.addEventListener("click", () => undo(route).then(() => reloadWith({ text: "Undone." }), (error) => toast(error.message)));
}

/** @param {HTMLElement} bar */
function offerBulkEdits(bar) {
  const boxes = /** @type {HTMLInputElement[]} */ ([...document.getElementsByName("ids")]);
  const wholePage = /** @type {HTMLInputElement} */ (byId("select-page"));
  const buttons = [...bar.querySelectorAll("button")].filter(({ dataset }) => dataset.edit);
  const [matchingCount, hint] = [Number(bar.dataset.count), byId("selected").textContent ?? ""];
  const ids = () => boxes.filter(({ checked }) => checked).map(({ value }) => Number(value));
  let isAllMatching = false;
  let lastClicked = 0;

  function render(allMatching = false) {
    isAllMatching = allMatching;
    const selected = allMatching ? matchingCount : ids().length;
    wholePage.checked = selected >= boxes.length;
    wholePage.indeterminate = selected > 0 && !wholePage.checked;
    setText(byId("selected"), selected ? `${count(selected, "episode")} selected` : hint);
    byId("select-matching").hidden = !wholePage.checked || selected === matchingCount;
    for (const button of buttons) button.disabled = !selected;
  }

  boxes.forEach((box, index) => box.addEventListener("click", ({ shiftKey }) => {
    const between = shiftKey ? boxes.slice(Math.min(index, lastClicked), Math.max(index, lastClicked) + 1) : [];
    for (const other of between) other.checked = box.checked;
    lastClicked = index;
    render();
  }));
  wholePage.addEventListener("click", () => {
    for (const box of boxes) box.checked = wholePage.checked;
    render();
  });
  byId("select-matching").addEventListener("click", () => render(true));
  for (const button of buttons) {
    button.addEventListener("click", async () => {
      // An episode that has arrived since the page was loaded is not among those that were chosen.
      const matching = { ...dataOf("filters"), last_id: Number(bar.dataset.lastId) };
      for (const each of buttons) each.disabled = true;
      try {
        reloadWith(await send(isAllMatching ? { matching } : { ids: ids() }, EDITS[/** @type {keyof typeof EDITS} */ (button.dataset.edit)]));
      } catch (error) {
        toast(/** @type {Error} */ (error).message);
        render(isAllMatching);
      }
    });
  }
}
