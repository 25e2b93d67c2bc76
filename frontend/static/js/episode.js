/** One stored episode: its cameras, beside a timeline of who drove, novelty and risk. */

import { fetchJson } from "./api.js";
import { byId, create, dataOf, setText, sleep } from "./dom.js";
import { Excerpts } from "./excerpts.js";
import { Player } from "./player.js";
import { axis, colour, plot } from "./plots.js";

const HEAD_START_MS = 700;
const PLOTTED_RUNS = 400;

const route = `episodes/${byId("replay").dataset.episode}`;
const steps = Number(byId("replay").dataset.steps);
/** @typedef {"novelty" | "risk"} Score */
/** @type {{actors: string[], drivers: (string | null)[], times: number[] | null} & Record<Score | `${Score}_threshold`, (number | null)[]> | undefined} */
let timeline;
/** @type {import("./messages.js").Camera[]} */
const cameras = dataOf("episode-cameras");
const excerpts = new Excerpts(route, cameras.map(({ name }) => name), steps);
const rateHz = Number(byId("replay").dataset.rate);

const player = new Player(byId("replay"), showMoment);
if (cameras.length) player.picturesAt = picturesAt;
player.cameras.prepare(cameras);
player.setClock([], rateHz);
player.last = steps;
const firstPictures = player.seek(0);
for (const button of document.querySelectorAll("button")) {
  if (button.dataset.seek) button.addEventListener("click", () => player.seek(Number(button.dataset.seek)));
}
showTimeline().catch((error) => setText(byId("timeline-plot"), error.message));

/** @param {number} step */
function showMoment(step) {
  byId("cursor").style.setProperty("--at", String(step / steps));
  setText(byId("moment"), step < steps ? describe(step) : `The end, after ${steps} steps`);
}

/** @param {number} step */
function describe(step) {
  if (!timeline) return `Step ${step}`;
  const { actors, drivers, novelty, risk, times } = timeline;
  const who = actors[step] === "robot" ? "The robot" : (drivers[step] ?? `A ${actors[step]}`);
  const scores = Object.entries({ novelty, risk }).map(([name, values]) => `${name} ${values[step]?.toFixed(3) ?? "–"}`);
  const time = times ? [`at ${times[step]?.toFixed(2)} s`] : [];
  return [`Step ${step}`, `${who} drives`, ...scores, ...time].join(" · ");
}

/** Keeps the lowest and the highest of each short run of steps, since drawing all would freeze the page.
 * @param {(number | null)[]} values */
function thinned(values) {
  const length = Math.ceil(values.length / PLOTTED_RUNS);
  const x = [];
  for (let start = 0; start < values.length; start += length) {
    const run = values.slice(start, start + length);
    const known = run.filter((value) => value !== null);
    const places = [Math.min(...known), Math.max(...known)].map((value) => Math.max(0, run.indexOf(value)));
    x.push(...new Set(places.sort((a, b) => a - b).map((place) => start + place)));
  }
  return { x, y: x.map((step) => values[step]) };
}

/** Starting it keeps the page busy for a while, so the first pictures go first if they are quick. */
async function loadPlotly() {
  await Promise.race([firstPictures, sleep(HEAD_START_MS)]);
  const script = create("script", { src: byId("plotly").getAttribute("href") });
  await new Promise((resolve, reject) => {
    script.onload = resolve;
    script.onerror = () => reject(new Error("The timeline cannot be loaded."));
    document.head.append(script);
  });
}

async function showTimeline() {
  /** @type {NonNullable<typeof timeline>} */
  const loaded = await fetchJson("GET", `${route}/timeline`);
  timeline = loaded;
  player.setClock(loaded.times ?? [], rateHz);
  showMoment(player.position);
  await loadPlotly();
  /** @param {Score} name @param {string} yaxis */
  const withThreshold = (name, yaxis) => [
    { ...thinned(loaded[name]), name: "Score", line: { color: colour("good") } },
    { ...thinned(loaded[`${name}_threshold`]), name: "Asks above", line: { color: colour("ask"), dash: "dash" } },
  ].map((trace) => ({ ...trace, yaxis, mode: "lines", showlegend: name === "novelty" }));
  // One bar for each run of steps by the same actor, since an hour has too many steps to draw.
  const starts = loaded.actors.flatMap((actor, step) => (actor === loaded.actors[step - 1] ? [] : [step]));
  const runs = starts.map((start, n) => ({ start, length: (starts[n + 1] ?? steps) - start, actor: loaded.actors[start] }));
  const drivers = [...new Set(loaded.actors)].map((actor) => ({
    type: "bar",
    name: actor.replace(/^./, (first) => first.toUpperCase()),
    x: runs.filter((run) => run.actor === actor).map((run) => run.start),
    y: runs.filter((run) => run.actor === actor).map(() => 1),
    width: runs.filter((run) => run.actor === actor).map((run) => run.length),
    offset: 0,
    hoverinfo: "skip",
    marker: actor === "robot"
      ? { color: colour("line"), line: { color: colour("line"), width: 1 } }
      : { color: colour("drive"), line: { width: 0 }, pattern: { shape: actor === "script" ? "x" : "/", fillmode: "overlay" } },
  }));
  /** @param {string} text @param {number[]} domain */
  const lane = (text, domain) => axis({ title: { text }, domain, automargin: false, hoverformat: ".3f" });
  const graph = await plot("timeline-plot", [...drivers, ...withThreshold("novelty", "y2"), ...withThreshold("risk", "y3")], {
    margin: { l: 88, r: 8, t: 30, b: 28 },
    xaxis: axis({ range: [0, steps], anchor: "y3", automargin: false }),
    yaxis: { ...lane("Driver", [0.89, 1]), range: [0, 1], showticklabels: false, showgrid: false },
    yaxis2: lane("Novelty", [0.46, 0.85]),
    yaxis3: lane("Risk", [0, 0.39]),
  });
  graph.addEventListener("click", (/** @type {MouseEvent} */ event) => {
    const { left, width } = graph.querySelector(".nsewdrag").getBoundingClientRect();
    const share = (event.clientX - left) / width;
    if (share >= 0 && !(event.target instanceof Element && event.target.closest(".legend"))) player.seek(Math.floor(share * steps));
  });
}

/** @param {number} step */
async function picturesAt(step) {
  const found = await excerpts.at(step, () => step === player.position, player.isPlaying);
  if (!found) return undefined;
  const errors = new Set(found.flatMap(({ error }) => error ?? []));
  setText(byId("pictures-note"), [...errors].join(" "));
  byId("pictures-note").hidden = !errors.size;
  if (found.every(({ error }) => error)) player.pause();
  if (errors.size && !player.isPlaying) excerpts.clear();
  return found.map(({ picture }) => picture);
}
