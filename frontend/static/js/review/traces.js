/** Draws an episode's numbers over time, with its interventions and the steps that are trimmed off. */
/** @import { Episode } from "./edits.js" */
/** @import { Overview, Trace } from "./loader.js" */

import { create } from "../dom.js";

/** @param {string} tag @param {Record<string, string | number>} attributes */
function shape(tag, attributes) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  return element;
}

/** A drawing whose sides run from 0 to 1. @param {SVGElement[]} shapes */
function drawing(shapes) {
  const svg = shape("svg", { viewBox: "0 0 1 1", preserveAspectRatio: "none", "aria-hidden": "true" });
  svg.append(...shapes);
  return svg;
}

/** @param {number[]} values @param {number} low @param {number} high */
function line(values, low = -1, high = 1) {
  const height = (/** @type {number} */ value) => (high > low ? 0.92 - (0.84 * (value - low)) / (high - low) : 0.5);
  return shape("polyline", { points: values.map((value, n) => `${n / Math.max(1, values.length - 1)},${height(value)}`).join(" ") });
}

/** Fills the strip above the scrubber. @param {HTMLElement} track @param {Episode} episode @param {Overview} [overview] */
export function drawTrack(track, { steps, trim_start, trim_stop, excluded_interventions }, overview) {
  /** @param {string} kind @param {number} start @param {number} length */
  const band = (kind, start, length) => shape("rect", { class: kind, x: start / steps, width: length / steps, height: 1 });
  const interventions = (overview?.interventions ?? []).map((each) =>
    band(excluded_interventions.includes(each.number) ? "intervention excluded" : "intervention", each.first_step, each.steps));
  const actions = (overview?.actions ?? []).map(({ values }) => line(values));
  const stop = trim_stop ?? steps;
  track.replaceChildren(drawing([...interventions, ...actions, band("trimmed", 0, trim_start), band("trimmed", stop, steps - stop)]));
}

/** Gives each column a lane, for an episode that has no pictures. @param {HTMLElement} holder @param {Overview} overview */
export function drawTraces(holder, { actions, observations }) {
  /** @param {"span" | "strong"} tag @param {string} text */
  const label = (tag, text, title = text) => create(tag, { textContent: text, title });
  /** @param {Trace} trace */
  const inOwnRange = ({ name, values }) => {
    const [low, high] = [Math.min(...values), Math.max(...values)];
    const lane = drawing([line(values, low, high)]);
    lane.style.setProperty("--tone", "var(--drive)");
    return [label("span", name, `${name}: from ${low} to ${high}`), lane];
  };
  holder.replaceChildren(
    label("strong", "Actions, each between its bounds"),
    ...actions.flatMap(({ name, values }) => [label("span", name), drawing([line(values)])]),
    ...(observations.length ? [label("strong", "Observations, each between its lowest and highest value")] : []),
    ...observations.flatMap(inOwnRange),
  );
}
