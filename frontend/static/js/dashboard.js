/** The dashboard's plots, from the figures that the server put in the page. */

import { byId } from "./dom.js";
import { axis, colour, plot } from "./plots.js";

/** @typedef {{label: string} & Record<string, number | null>} Figures */

/** @type {{version: Figures[], time: Figures[]}} */
const groups = JSON.parse(byId("plots").textContent ?? "");
const TONES = /** @type {const} */ (["drive", "ask", "text", "muted", "bad"]);
const LINES = /** @type {const} */ ([["good", "solid", "circle"], ["drive", "dash", "square"], ["ask", "dot", "diamond"]]);

/** Plotly knows no time zones, so it is given this computer's wall clock. @param {string} instant */
function wallClock(instant) {
  const date = new Date(instant);
  return new Date(date.getTime() - 60_000 * date.getTimezoneOffset()).toISOString().slice(0, 16);
}

/** @param {"version" | "time"} by @param {string} name @param {string | ((row: Figures) => number | null)} figure */
function series(by, name, figure) {
  const x = groups[by].map(({ label }) => (by === "time" ? wallClock(label) : label));
  return { name, x, y: groups[by].map((row) => (typeof figure === "string" ? row[figure] : figure(row))) };
}

/** @param {object} data @param {0 | 1 | 2} look */
function line(data, look) {
  const [tone, dash, symbol] = LINES[look];
  return { ...data, mode: "lines+markers", connectgaps: true, cliponaxis: false, line: { color: colour(tone), dash }, marker: { symbol, size: [11, 6, 7][look] } };
}

/** @param {object} data @param {0 | 1 | 2 | 3 | 4} look */
function bars(data, look) {
  const pattern = { shape: ["", "/", ".", "-", "x"][look], fillmode: "overlay", fgcolor: colour("panel") };
  return { ...data, type: "bar", marker: { color: colour(TONES[look]), pattern } };
}

const byVersion = axis({ type: "category", nticks: 8, tickangle: 0, showgrid: false });
const byTime = axis({ type: "date", showgrid: false });
const amounts = axis({ rangemode: "tozero", hoverformat: ".3~r" });
const shares = axis({ rangemode: "tozero", tickformat: ".3~p" });
const onTheRight = { overlaying: "y", side: "right", showgrid: false, tickmode: "auto" };
/** @param {string} part @returns {(row: Figures) => number | null} */
const perEpisode = (part) => (row) => (row.burden === null ? null : (row.interventions_per_episode ?? 0) * (row[part] ?? 0));

plot("success", [
  line(series("version", "Alone", "auto_success_rate"), 0),
  line(series("version", "With help", "success_rate"), 1),
], { xaxis: byVersion, yaxis: { ...shares, range: [0, 1.03] } });

plot("rate", [
  bars(series("time", "Novel", "novel_rate"), 0),
  bars(series("time", "Risky", "risky_rate"), 1),
  bars(series("time", "Stuck", "stuck_rate"), 2),
  ...(groups.time.some((row) => row.unsafe_rate) ? [bars(series("time", "Unsafe", "unsafe_rate"), 3)] : []),
  ...(groups.time.some((row) => row.broken_rate) ? [bars(series("time", "Broken score", "broken_rate"), 4)] : []),
  line(series("time", "α", "alpha"), 0),
], { xaxis: byTime, yaxis: shares });

plot("work", [
  line(series("version", "Robot actions", "robot_actions_per_success"), 0),
  line(series("version", "Supervisor actions", "supervisor_actions_per_success"), 1),
  { ...line(series("version", "Interventions (right)", "interventions_per_success"), 2), yaxis: "y2" },
], { xaxis: byVersion, yaxis: amounts, yaxis2: { ...amounts, ...onTheRight } });

plot("burden", [
  bars(series("time", "Driving, C · I", perEpisode("intervention_steps")), 0),
  bars(series("time", "Switching, C · L", perEpisode("latency_steps")), 1),
], { xaxis: byTime, yaxis: amounts });

plot("throughput", [
  line(series("time", "Successes per robot-hour", "successes_per_robot_hour"), 0),
  { ...line(series("time", "Idle (right)", "idle_share"), 2), yaxis: "y2" },
], { xaxis: byTime, yaxis: amounts, yaxis2: { ...shares, ...onTheRight } });

plot("leverage", [line(series("time", "Successes per human minute", "successes_per_human_minute"), 0)], { xaxis: byTime, yaxis: amounts });
