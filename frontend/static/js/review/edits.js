/** Sends an edit or a deletion of episodes, and tells what happened and how to undo it. */

import { call, fetchJson } from "../api.js";
import { count } from "../words.js";

/** An episode, under the API's names.
 * @typedef {{id: number, robot: string | null, kind: string, source: string, outcome: string, steps: number,
 *   scripted_steps: number, flags: string[], is_reviewed: boolean, is_excluded: boolean, excluded_interventions: number[],
 *   trim_start: number, trim_stop: number | null, takes_verdict: boolean, is_deleted?: boolean}} Episode */
/** With no `fields`, it deletes. @typedef {{done: string, fields?: object}} Edit */
/** `undo` is the route that takes it back. @typedef {{text: string, undo?: string, episodes: Episode[]}} Result */

/** @satisfies {Record<string, Edit>} */
export const EDITS = {
  reviewed: { done: "marked as reviewed", fields: { is_reviewed: true } },
  success: { done: "marked as success", fields: { success: true, is_reviewed: true } },
  failure: { done: "marked as failure", fields: { success: false, is_reviewed: true } },
  exclude: { done: "excluded from training", fields: { is_excluded: true, is_reviewed: true } },
  include: { done: "included in training", fields: { is_excluded: false, is_reviewed: true } },
  trimStill: { done: "trimmed to the steps that move", fields: { trim_still_ends: true } },
  delete: { done: "deleted" },
};

/** Throws an error whose message is for the person.
 * @param {{ids: number[]} | {matching: object}} selection @param {Edit} edit @returns {Promise<Result>} */
export async function send(selection, { done, fields }) {
  if (!fields) {
    const { id, description } = await fetchJson("POST", "deletions", selection);
    return { text: `${description}: ${done}.`, undo: `deletions/${id}/restore`, episodes: [] };
  }
  const { id, changed, skipped, cause, episodes } = await fetchJson("POST", "episode-edits", { ...selection, ...fields });
  const subject = changed === 1 ? `Episode ${episodes[0].id}` : count(changed, "episode");
  const sentences = [changed ? `${subject}: ${done}.` : "Nothing had to change."];
  if (skipped) sentences.push(`${count(skipped, "episode")} skipped. ${cause}`);
  return { text: sentences.join(" "), undo: changed ? `episode-edits/${id}/undo` : undefined, episodes };
}

/** Returns the episodes as they are again. A restored deletion returns none.
 * @param {string} route @returns {Promise<Episode[]>} */
export async function undo(route) {
  const response = await call("POST", route);
  return response.status === 204 ? [] : (await response.json()).episodes;
}
