/** The short labels that say how an episode ended, how it is flagged, and what was decided about it. */
/** @import { Episode } from "./edits.js" */

import { create } from "../dom.js";

/** @type {Record<string, [string, string]>} The sign and the class of each outcome that is no failure. */
const OUTCOMES = { success: ["✓", "good"], unmarked: ["?", ""], interrupted: ["–", ""] };

/** @param {string} name */
export const inWords = (name) => name.replaceAll("_", " ").replace(/^./, (first) => first.toUpperCase());

/** @param {Episode} episode */
export function labelsOf(episode) {
  /** @param {string} textContent */
  const label = (textContent, className = "") => create("span", { textContent, className });
  if (episode.is_deleted) return [label("Deleted", "bad")];
  const [sign, tone] = OUTCOMES[episode.outcome] ?? ["✕", "bad"];
  const labels = [label(`${sign} ${inWords(episode.outcome)}`, tone), ...episode.flags.map((flag) => label(`⚑ ${inWords(flag)}`, "flag"))];
  const kept = (episode.trim_stop ?? episode.steps) - episode.trim_start;
  if (kept < episode.steps) labels.push(label(`${kept} steps kept`));
  if (episode.is_excluded) labels.push(label("Excluded", "bad"));
  else if (episode.excluded_interventions.length) labels.push(label("Partly excluded"));
  if (episode.is_reviewed && !episode.is_excluded) labels.push(label("Reviewed"));
  return labels;
}
