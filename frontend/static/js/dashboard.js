/** The dashboard's plots, from the figures that the server put in the page. */

import { dataOf } from "./dom.js";
import { axis, colour, plot } from "./plots.js";

/** @typedef {{label: string} & Record<string, number | null>} Figures */

/** @typedef {{label: string} & Record<"minutes" | "scripted_minutes" | "successes" | "attempts" | "success_rate" | "low" | "high", number>} Point */

/** @type {{version: Figures[], time: Figures[], payoff: Point[]}} */
const groups = dataOf("plots");
const TONES = /** @type {const} */ (["drive", "ask", "text", "muted", "bad", "good"]);
const LINES = /** @type {const} */ ([["good", "solid", "circle"], ["drive", "dash", "square"], ["ask", "dot", "diamond"]]);

/** Plotly knows no time zones, so it is given this computer's wall clock. @param {string} instant */
function wallClock(instant) {
  const date = new Date(instant);
  return new Date(date.getTime() - 60_000 * date.getTimezoneOffset()).toISOString().slice(0, 16);
}

/** @param {number | null | undefined} amount */
const written = (amount) => (amount ?? 0).toLocaleString("en", { maximumFractionDigits: 1 });
/** @param {string} count @param {string} unit @returns {(row: Figures) => string} */
const over = (count, unit) => (row) => `over ${written(row[count])} ${unit}`;
/** @param {string} part @param {string} whole @returns {(row: Figures) => string} */
const outOf = (part, whole) => (row) => `${written(row[part])} of ${written(row[whole])} episodes`;

/**
 * One figure for each version or period. Pointing at it also shows the count that it rests on.
 * @param {"version" | "time"} by @param {string} name
 * @param {string | ((row: Figures) => number | null)} figure @param {(row: Figures) => string} count
 */
function series(by, name, figure, count) {
  const x = groups[by].map(({ label }) => (by === "time" ? wallClock(label) : label));
  const y = groups[by].map((row) => (typeof figure === "string" ? row[figure] : figure(row)));
  return { name, x, y, customdata: groups[by].map(count), hovertemplate: "%{y} (%{customdata})" };
}

/** @param {object} data @param {0 | 1 | 2} look */
function line(data, look) {
  const [tone, dash, symbol] = LINES[look];
  return { ...data, mode: "lines+markers", connectgaps: true, cliponaxis: false, line: { color: colour(tone), dash }, marker: { symbol, size: [11, 6, 7][look] } };
}

/** @param {object} data @param {0 | 1 | 2 | 3 | 4 | 5} look */
function bars(data, look) {
  const pattern = { shape: ["", "/", ".", "-", "x", "|"][look], fillmode: "overlay", fgcolor: colour("panel") };
  return { ...data, type: "bar", marker: { color: colour(TONES[look]), pattern } };
}

const byVersion = axis({ type: "category", nticks: 5, tickangle: 0, showgrid: false });
const byTime = axis({ type: "date", showgrid: false });
const amounts = axis({ rangemode: "tozero", hoverformat: ".3~r" });
const shares = axis({ rangemode: "tozero", tickformat: ".3~p" });
const onTheRight = { overlaying: "y", side: "right", showgrid: false, tickmode: "auto" };
/** @param {string} part @returns {(row: Figures) => number | null} */
const perEpisode = (part) => (row) => (row.burden === null ? null : (row.interventions_per_episode ?? 0) * (row[part] ?? 0));

/** Success alone against minutes of driving, with a bar for each 95% interval. @param {Point[]} points */
function plotPayoff(points) {
  const x = points.map((point) => point.minutes);
  const y = points.map((point) => point.success_rate);
  const intervals = {
    array: points.map((point) => point.high - point.success_rate),
    arrayminus: points.map((point) => point.success_rate - point.low),
    color: colour("muted"),
    thickness: 1,
    width: 3,
  };
  const customdata = points.map((point) => [point.label, point.successes, point.attempts, point.low, point.high]);
  const hovertemplate = "%{customdata[0]}: %{customdata[1]} of %{customdata[2]} (%{customdata[3]:.0%} to %{customdata[4]:.0%})<br>%{x:.3~r} minutes<extra></extra>";
  const scripted = points.filter((point) => point.scripted_minutes > 0);
  const isAllScripted = points.every((point) => point.scripted_minutes === point.minutes);
  const driving = !scripted.length ? "driving" : isAllScripted ? "scripted driving" : "driving, partly scripted";
  plot("payoff-plot", [{ ...line({ x, y, error_y: intervals, customdata, hovertemplate }, 0), marker: { size: 8 } }], {
    xaxis: axis({ title: { text: `Minutes of ${driving}` }, showgrid: false, zeroline: false }),
    yaxis: { ...shares, title: { text: "Success alone" }, range: [0, 1.03] },
    margin: { l: 48, r: 12, t: 10, b: 28 },
    showlegend: false,
    hovermode: "closest",
  });
}

const inSteps = over("control_steps", "steps");
const inSuccesses = over("successes", "successes");
const inHours = over("robot_hours", "robot-hours");

if (groups.payoff.length) plotPayoff(groups.payoff);

plot("success", [
  line(series("version", "Alone", "auto_success_rate", outOf("auto_successes", "auto_episodes")), 0),
  line(series("version", "With help", "success_rate", outOf("successes", "judged_episodes")), 1),
], { xaxis: byVersion, yaxis: { ...shares, range: [0, 1.03] } });

plot("rate", [
  bars(series("time", "Novel", "novel_rate", inSteps), 0),
  bars(series("time", "Risky", "risky_rate", inSteps), 1),
  bars(series("time", "Stuck", "stuck_rate", inSteps), 2),
  ...(groups.time.some((row) => row.unsafe_rate) ? [bars(series("time", "Unsafe", "unsafe_rate", inSteps), 3)] : []),
  ...(groups.time.some((row) => row.broken_rate) ? [bars(series("time", "Broken score", "broken_rate", inSteps), 4)] : []),
  ...(groups.time.some((row) => row.failed_rate) ? [bars(series("time", "Failed start", "failed_rate", inSteps), 5)] : []),
  line(series("time", "α", "alpha", inSteps), 0),
], { xaxis: byTime, yaxis: shares });

plot("work", [
  line(series("version", "Robot actions", "robot_actions_per_success", inSuccesses), 0),
  line(series("version", "Supervisor actions", "supervisor_actions_per_success", inSuccesses), 1),
  { ...line(series("version", "Interventions (right)", "interventions_per_success", inSuccesses), 2), yaxis: "y2" },
], { xaxis: byVersion, yaxis: amounts, yaxis2: { ...amounts, ...onTheRight } });

plot("burden", [
  bars(series("time", "Driving", perEpisode("intervention_steps"), over("episodes", "episodes")), 0),
  bars(series("time", "Waiting", perEpisode("latency_steps"), over("episodes", "episodes")), 1),
], { xaxis: byTime, yaxis: amounts });

plot("throughput", [
  line(series("time", "Successes per robot-hour", "successes_per_robot_hour", inHours), 0),
  { ...line(series("time", "Idle (right)", "idle_share", inHours), 2), yaxis: "y2" },
], { xaxis: byTime, yaxis: amounts, yaxis2: { ...shares, ...onTheRight } });

plot("leverage", [line(series("time", "Successes per human minute", "successes_per_human_minute", over("human_minutes", "minutes")), 0)], { xaxis: byTime, yaxis: amounts });
