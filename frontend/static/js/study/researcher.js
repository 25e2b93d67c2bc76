/** A study's page: the progress of its preparation, and the plots of its ratings. */

import { byId, setText } from "../dom.js";
import { axis, colour, plot } from "../plots.js";

const POLL_MS = 1500;

/** @type {{id: string, highest: number, bars: {label: string, values: number[], mean: number, deviation: number | null}[]}[]} */
const plots = JSON.parse(byId("plots").textContent ?? "");

for (const { id, highest, bars } of plots) {
  const means = {
    type: "bar", x: bars.map(({ label }) => label), y: bars.map(({ mean }) => mean), name: "Mean", opacity: 0.55,
    marker: { color: colour("drive") }, error_y: { array: bars.map(({ deviation }) => deviation), color: colour("text") },
  };
  const people = bars.map(({ label, values }) => ({
    type: "box", x0: label, y: values, boxpoints: "all", pointpos: 0, jitter: 1, hoverinfo: "skip",
    fillcolor: "transparent", line: { color: "transparent" }, marker: { color: colour("ask") },
  }));
  plot(`plot-${id}`, [means, ...people], { xaxis: axis(), yaxis: axis({ range: [0, highest * 1.1] }), showlegend: false });
}

/** @param {HTMLElement} preparing */
async function followProgress(preparing) {
  const response = await fetch(`/api/v1/studies/${preparing.dataset.study}`).catch(() => null);
  if (response?.ok) {
    const { state, stage, fraction } = await response.json();
    if (state === "done" || state === "failed") return location.reload();
    setText(byId("stage"), state === "running" ? stage : "Queued");
    preparing.querySelector("progress")?.setAttribute("value", fraction);
  }
  setTimeout(followProgress, POLL_MS, preparing);
}

const preparing = document.getElementById("preparing");
if (preparing) followProgress(preparing);
