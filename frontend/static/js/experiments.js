/** The experiments page: progress of the unfinished runs, and plots of the chosen ones. */

import { byId, part, setText } from "./dom.js";
import { axis, colour, plot } from "./plots.js";

const POLL_MS = 1500;
const TONES = /** @type {const} */ (["good", "drive", "ask", "bad", "text"]);
const DASHES = ["solid", "dash", "dot", "dashdot"];

/** @type {{id: number, name: string, curve: Record<string, number[]>, alone: number, interval: [number, number], actions: number}[]} */
const runs = JSON.parse(byId("plots").textContent ?? "");
const cells = /** @type {HTMLElement[]} */ ([...document.querySelectorAll("[data-unfinished]")]);
let isEditing = false;

function drawPlots() {
  /** @param {number} index */
  const tone = (index) => colour(TONES[index % TONES.length] ?? "text");
  const amounts = axis({ rangemode: "tozero" });
  const shares = axis({ range: [0, 1.03], tickformat: ".0%" });
  plot("outcome", runs.map(({ id, name, alone, actions, interval: [low, high] }, index) => ({
    name, x: [actions], y: [alone], text: [` ${id}`], mode: "markers+text", textposition: "middle right", cliponaxis: false,
    marker: { color: tone(index), size: 11, symbol: index },
    error_y: { array: [high - alone], arrayminus: [alone - low], color: tone(index) },
  })), { xaxis: amounts, yaxis: shares, hovermode: "closest" });
  for (const [column, yaxis] of Object.entries({ success_rate: shares, supervisor_actions: amounts, robot_share: shares })) {
    plot(column, runs.map(({ name, curve }, index) => ({
      name, x: curve.steps, y: curve[column], mode: (curve.steps?.length ?? 0) > 1 ? "lines" : "markers",
      line: { color: tone(index), dash: DASHES[index % DASHES.length] },
    })), { xaxis: amounts, yaxis });
  }
}

async function followProgress() {
  const response = await fetch("/api/v1/experiments?unfinished=true").catch(() => null);
  if (response?.ok) {
    /** @type {{items: {id: number, state: string, stage: string, fraction: number}[]}} */
    const { items } = await response.json();
    for (const cell of cells) {
      const run = items.find(({ id }) => String(id) === cell.dataset.unfinished);
      if (!run && !isEditing) return location.assign(location.pathname + location.search);
      const stage = run?.state === "running" ? run.stage : "Queued";
      setText(part(cell, "stage"), run ? stage : "Finished. Reload the page to see it.");
      cell.querySelector("progress")?.setAttribute("value", String(run?.fraction ?? 1));
    }
  }
  setTimeout(followProgress, POLL_MS);
}

// A reload would throw away a half-filled form.
document.addEventListener("input", () => { isEditing = true; });
if (runs.length) drawPlots();
if (cells.length) followProgress();
