/** The review page: goes through episodes by key, and saves each decision in the background. */
/** @import { Edit, Episode } from "./edits.js" */

import { UnreachableError } from "../api.js";
import { byId, dataOf, fromTemplate, onPress, part, setText, toast } from "../dom.js";
import { count } from "../words.js";
import { EDITS, send, undo } from "./edits.js";
import { inWords, labelsOf } from "./labels.js";
import { Loader } from "./loader.js";
import { showThumbnail } from "./thumbnails.js";
import { Viewer } from "./viewer.js";

const LOADED = [0, 1, 2, 3, -1, 4, 5, -2]; // Places from the present episode, the most urgent first.
const BIG_MOVE_STEPS = 10;

/** `offset` episodes match before these, and `count` in all.
 * @type {{episodes: Episode[], first: number, offset: number, count: number}} */
const { episodes, first, offset, count: total } = dataOf("queue");
let place = first;
const current = () => /** @type {Episode} */ (episodes[place]);
/** @type {{episode: Episode, text: string, route: string}[]} */
const undoable = [];
/** Requests are sent in the order of their keys, each once the one before has been answered. */
let saving = Promise.resolve();
let unsaved = 0;

/** By `KeyboardEvent.key`. Only those that the page has a button for are offered. @type {Record<string, () => void>} */
const COMMANDS = {
  ArrowDown: () => go(place + 1),
  ArrowUp: () => go(place - 1),
  n: () => viewer.jump(1),
  p: () => viewer.jump(-1),
  k: () => decide(EDITS.reviewed),
  s: () => decide(EDITS.success),
  f: () => decide(EDITS.failure),
  x: () => decide(current().is_excluded ? EDITS.include : EDITS.exclude),
  Delete: () => decide(EDITS.delete),
  i: () => trim({ trim_start: viewer.step }),
  o: () => trim({ trim_stop: viewer.step + 1 }),
  t: () => save(EDITS.trimStill),
  r: () => save({ done: "all steps kept", fields: { trim_start: 0, trim_stop: current().steps } }),
  e: toggleIntervention,
  z: () => inTurn(undoLast),
};
/** @type {Map<string, HTMLButtonElement>} */
const buttons = new Map();
for (const button of document.querySelectorAll("button")) {
  const keys = button.dataset.keys?.split(" ") ?? [];
  const command = COMMANDS[keys[0] ?? ""];
  if (command) onPress(button, command);
  for (const key of keys) buttons.set(key, button);
}

const entries = new Map(episodes.map((episode, index) => [episode, entryFor(episode, index)]));
const viewer = new Viewer(current(), renderButtons);
const loader = new Loader((id) => id === current().id && viewer.show(current(), loader.get(id)));
episodes.forEach(renderEntry);
go(first);

addEventListener("beforeunload", (event) => unsaved && event.preventDefault());
addEventListener("keydown", (event) => {
  const { target, ctrlKey, metaKey, altKey, shiftKey, repeat } = event;
  const key = event.key.length === 1 ? event.key.toLowerCase() : event.key;
  if (altKey || ((ctrlKey || metaKey) && (key !== "z" || shiftKey))) return;
  const move = { ArrowLeft: -1, ArrowRight: 1 }[key];
  if (move) viewer.seek(viewer.step + move * (shiftKey ? BIG_MOVE_STEPS : 1));
  else if (key === " " && !(target instanceof Element && target.closest("button, summary"))) viewer.playOrPause();
  else if (!buttons.has(key)) return;
  else if (buttons.get(key)?.disabled) toast(buttons.get(key)?.title ?? "");
  // A key that is held must not decide one episode after another.
  else if (!repeat || key.startsWith("Arrow")) buttons.get(key)?.click();
  event.preventDefault();
});

/** @param {number} wanted */
function go(wanted) {
  if (!episodes[wanted]) return leave(wanted);
  entries.get(current())?.removeAttribute("aria-current");
  place = wanted;
  const episode = current();
  entries.get(episode)?.setAttribute("aria-current", "true");
  const { offsetTop = 0, offsetLeft = 0 } = entries.get(episode) ?? {};
  byId("episodes").scrollTo({ top: offsetTop - 150, left: offsetLeft - 80 });
  history.replaceState(null, "", addressOf(episode.id));
  loader.want(LOADED.flatMap((away) => episodes[place + away]?.id ?? []));
  viewer.show(episode, loader.get(episode.id));
  render();
}

/** Loads the page again for the episodes beyond those that it holds. @param {number} wanted */
function leave(wanted) {
  if (offset + wanted < 0) return toast("This is the first episode.");
  if (offset + wanted >= total) return toast("That was the last episode.");
  // The page opens at the newest episode whose id is no higher than this.
  const address = addressOf(wanted < 0 ? current().id : current().id - 1);
  saving.then(() => location.assign(address));
}

/** @param {number} id */
function addressOf(id) {
  const address = new URL(location.href);
  address.searchParams.set("at", String(id));
  return address;
}

/** @param {Edit} edit */
function decide(edit) {
  save(edit);
  go(place + 1);
}

/** @param {object} fields */
function trim(fields) {
  viewer.hold();
  save({ done: "trimmed", fields });
}

function toggleIntervention() {
  const [episode, number] = [current(), viewer.intervention?.number ?? 0];
  viewer.hold();
  inTurn(() => {
    const others = episode.excluded_interventions.filter((each) => each !== number);
    const excludes = others.length === episode.excluded_interventions.length;
    const fields = { excluded_interventions: excludes ? [...others, number] : others };
    return apply(episode, { done: `intervention ${number + 1} ${excludes ? "excluded" : "included"}`, fields });
  });
}

/** @param {Edit} edit */
function save(edit) {
  const episode = current();
  inTurn(() => apply(episode, edit));
}

/** @param {Episode} episode @param {Edit} edit */
async function apply(episode, edit) {
  const result = await send({ ids: [episode.id] }, edit).catch((error) => {
    go(episodes.indexOf(episode)); // A decision that was not saved must not slip by.
    throw new Error(`Episode ${episode.id} was NOT changed. ${error.message}`);
  });
  if (result.undo) undoable.push({ episode, text: result.text, route: result.undo });
  renderEntry(Object.assign(episode, result.episodes[0], { is_deleted: !edit.fields }));
  return result.text;
}

async function undoLast() {
  const last = undoable.at(-1);
  if (!last) return "There is nothing to undo.";
  const [restored] = await undo(last.route).catch((error) => {
    if (!(error instanceof UnreachableError)) undoable.pop();
    throw error;
  });
  undoable.pop();
  renderEntry(Object.assign(last.episode, restored, { is_deleted: false }));
  if (last.episode !== current() || !restored) go(episodes.indexOf(last.episode));
  return `Undone. (${last.text})`;
}

/** @param {() => Promise<string>} request Resolves to a sentence on what it did. */
function inTurn(request) {
  unsaved++;
  setText(byId("saved"), "Saving…");
  saving = saving.then(async () => {
    const text = await request().catch((error) => (toast(error.message), error.message));
    if (!--unsaved) setText(byId("saved"), text);
    viewer.redraw();
    render();
  });
}

/** @param {Episode} episode @param {number} index */
function entryFor(episode, index) {
  const item = byId("episodes").appendChild(fromTemplate("entry"));
  const canvas = /** @type {HTMLCanvasElement} */ (item.querySelector("canvas"));
  const button = /** @type {HTMLButtonElement} */ (item.firstElementChild);
  canvas.dataset.thumbnail = String(episode.id);
  showThumbnail(canvas);
  setText(part(item, "name"), `Episode ${episode.id}`);
  onPress(button, () => go(index));
  return button;
}

/** @param {Episode} episode */
function renderEntry(episode) {
  const entry = entries.get(episode);
  if (entry) part(entry, "labels").replaceChildren(...labelsOf(episode));
}

function render() {
  const episode = current();
  const reviewed = episodes.filter((each) => each.is_reviewed || each.is_deleted).length;
  const held = episodes.length < total ? `the ${episodes.length} on this page` : total;
  setText(byId("progress"), `Number ${(offset + place + 1).toLocaleString("en")} of ${count(total, "episode")} · ${reviewed} of ${held} reviewed`);
  Object.assign(byId("title"), { textContent: `Episode ${episode.id}`, href: `/episodes/${episode.id}/` });
  const scripted = episode.scripted_steps ? ["scripted supervisor"] : [];
  setText(byId("facts"), [inWords(episode.kind), episode.robot ?? inWords(episode.source), `${episode.steps} steps`, ...scripted].join(" · "));
  byId("labels").replaceChildren(...labelsOf(episode));
  renderButtons();
}

function renderButtons() {
  const episode = current();
  const { intervention } = viewer;
  /** @param {string} keys @param {unknown} isOffered @param {string} cause */
  const offer = (keys, isOffered, cause) => {
    for (const key of keys) Object.assign(buttons.get(key) ?? {}, { disabled: !isOffered, title: isOffered ? "" : cause });
  };
  offer("np", loader.get(episode.id).overview?.interventions.length, "This episode has no intervention.");
  offer("sf", episode.takes_verdict, "This episode was judged by its environment or ended early, so it takes no mark. Press K to keep it.");
  offer("e", intervention, "Go to an intervention first, with N.");
  if (!buttons.has("x")) return;
  const isLeftOut = intervention && episode.excluded_interventions.includes(intervention.number);
  setText(byId("exclude"), episode.is_excluded ? "Include" : "Exclude");
  setText(byId("exclude-intervention"), `${isLeftOut ? "Include" : "Exclude"} intervention`);
}
