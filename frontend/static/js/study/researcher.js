/** A study's page: the plots of its ratings. */

import { dataOf } from "../dom.js";
import { axis, colour, plot } from "../plots.js";

/** @type {{id: string, highest: number, bars: {label: string, values: number[], mean: number, deviation: number | null}[]}[]} */
const plots = dataOf("plots");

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
