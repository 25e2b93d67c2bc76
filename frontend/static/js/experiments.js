/** The experiments page: plots of the chosen runs. */

import { dataOf } from "./dom.js";
import { axis, colour, plot } from "./plots.js";

const TONES = /** @type {const} */ (["good", "drive", "ask", "bad", "text"]);
const DASHES = ["solid", "dash", "dot", "dashdot"];

/** @type {{id: number, name: string, curve: Record<string, number[]>, alone: number, interval: [number, number], actions: number}[]} */
const runs = dataOf("plots");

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

if (runs.length) drawPlots();
