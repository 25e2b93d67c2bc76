/** The import form's choices, and the table of a file's arrays that helps to make them. */

import { fromTemplate, part, setText } from "./dom.js";

/** @typedef {{path: string, shape: number[], dtype: string, use: string}} FoundArray */
/** @typedef {{name: string, state: string, report: string, is_kept: boolean, arrays: FoundArray[], choices: Record<string, any>}} Kept */

const SINGLE_NAMES = ["success", "episode_ends"];

/** @param {unknown} text */
function listed(text) {
  return String(text).split(",").map((name) => name.trim()).filter(Boolean);
}

/** Returns the form's choices as the API takes them. @param {FormData} values */
export function chosen(values) {
  const text = (/** @type {string} */ name) => String(values.get(name)).trim() || null;
  const kinds = listed(values.get("kinds")).map((pair) => pair.split(/\s*=\s*(?=[^=]*$)/));
  if (kinds.some((pair) => pair.length !== 2)) throw new Error("Say what an array is as NAME=KIND, such as touch=numbers.");
  return {
    ...Object.fromEntries(["task", "outcome", ...SINGLE_NAMES].map((name) => [name, text(name)])),
    observations: String(values.get("observations")).split(/[\s,]+/).filter(Boolean),
    actions: listed(values.get("actions")),
    kinds: Object.fromEntries(kinds),
    rate_hz: text("rate_hz") && Number(text("rate_hz")),
    resample: Boolean(text("resample")),
  };
}

/** Shows an import whose file is on the server, or with null, a form for a new file.
 * @param {HTMLFormElement} form @param {Kept | null} kept */
export function showKept(form, kept) {
  part(form, "new").hidden = Boolean(kept);
  part(form, "kept").hidden = !kept;
  form.reset();
  /** @type {HTMLDetailsElement} */ (part(form, "choices")).open = Boolean(kept);
  if (!kept) return;
  const { kinds, dry_run, ...plain } = kept.choices;
  for (const [name, value] of Object.entries(plain)) field(form, name).value = [value || []].flat().join(", ");
  field(form, "kinds").value = Object.entries(kinds).map((pair) => pair.join("=")).join(", ");
  setText(part(form, "kept-name"), kept.name);
  // The table shows the arrays better than a sentence can.
  setText(part(form, "kept-report"), kept.arrays.length ? kept.report.replace(/ Its arrays are: .*/, "") : kept.report);
  part(form, "kept-report").classList.toggle("bad", kept.state === "failed");
  part(form, "array-table").hidden = !kept.arrays.length;
  part(form, "arrays").replaceChildren(...kept.arrays.map((array) => arrayRow(form, array, kept.choices)));
  form.scrollIntoView();
}

/** @param {HTMLFormElement} form @param {FoundArray} array @param {Record<string, any>} choices */
function arrayRow(form, { path, shape, dtype, use }, choices) {
  const row = fromTemplate("array");
  for (const [name, text] of Object.entries({ path, shape: shape.join(" × ") || "1", dtype, use })) setText(part(row, name), text);
  const select = /** @type {HTMLSelectElement} */ (part(row, "choice"));
  select.setAttribute("aria-label", `Take ${path} for`);
  const named = ["actions", ...SINGLE_NAMES].find((name) => [choices[name]].flat().includes(path));
  select.value = named ?? (Object.hasOwn(choices.kinds, path) ? choices.kinds[path] : "");
  select.addEventListener("change", () => choose(form, path, select.value));
  return row;
}

/** Writes a choice from the table into the form's fields, where the order of actions can be seen.
 * @param {HTMLFormElement} form @param {string} path @param {string} choice */
function choose(form, path, choice) {
  const [actions, kinds] = [field(form, "actions"), field(form, "kinds")];
  const isKind = choice && choice !== "actions" && !SINGLE_NAMES.includes(choice);
  actions.value = [...listed(actions.value).filter((name) => name !== path), ...(choice === "actions" ? [path] : [])].join(", ");
  kinds.value = [...listed(kinds.value).filter((pair) => !pair.startsWith(`${path}=`)), ...(isKind ? [`${path}=${choice}`] : [])].join(", ");
  for (const name of SINGLE_NAMES) {
    if (choice === name || field(form, name).value === path) field(form, name).value = choice === name ? path : "";
  }
}

/** @param {HTMLFormElement} form @param {string} name */
function field(form, name) {
  return /** @type {HTMLInputElement} */ (form.elements.namedItem(name));
}
