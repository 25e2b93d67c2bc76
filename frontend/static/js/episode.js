/** One stored episode: its pictures, over a timeline of who drove, novelty and risk. */

import { call } from "./api.js";
import { byId, setText } from "./dom.js";
import { Player } from "./player.js";
import { axis, colour, plot } from "./plots.js";

const RETRY_MS = 700;
const LENGTH_BYTES = 4;

/** @typedef {"novelty" | "risk"} Score */
/** @type {{actors: string[], drivers: (string | null)[]} & Record<Score | `${Score}_threshold`, (number | null)[]>} */
const timeline = JSON.parse(byId("timeline").textContent ?? "");
const steps = timeline.actors.length;

const player = new Player(byId("replay"), (step) => {
  byId("cursor").style.setProperty("--at", String(step / steps));
  setText(byId("moment"), step < steps ? describe(step) : `The end, after ${steps} steps`);
});
player.last = steps;
player.seek(0);
for (const button of document.querySelectorAll("button")) {
  if (button.dataset.seek) button.addEventListener("click", () => player.seek(Number(button.dataset.seek)));
}
plotTimeline();
loadFilm().catch((error) => setText(byId("film-note"), error.message));

/** @param {number} step */
function describe(step) {
  const actor = timeline.actors[step];
  const who = actor === "robot" ? "The robot" : (timeline.drivers[step] ?? `A ${actor}`);
  const scores = /** @type {Score[]} */ (["novelty", "risk"]).map((name) => `${name} ${timeline[name][step]?.toFixed(3) ?? "–"}`);
  return [`Step ${step}`, `${who} drives`, ...scores].join(" · ");
}

async function plotTimeline() {
  /** @param {Score} name @param {string} yaxis */
  const withThreshold = (name, yaxis) => [
    { y: timeline[name], name: "Score", line: { color: colour("good") } },
    { y: timeline[`${name}_threshold`], name: "Asks above", line: { color: colour("ask"), dash: "dash" } },
  ].map((trace) => ({ ...trace, yaxis, mode: "lines", showlegend: name === "novelty" }));
  const drivers = [...new Set(timeline.actors)].map((actor) => ({
    type: "bar",
    name: actor.replace(/^./, (first) => first.toUpperCase()),
    y: timeline.actors.map((each) => (each === actor ? 1 : null)),
    offset: 0,
    width: 1,
    hoverinfo: "name",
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
  graph.on("plotly_click", (/** @type {{points: {x: number}[]}} */ { points }) => player.seek(points[0]?.x ?? 0));
}

async function loadFilm() {
  let response;
  while ((response = await call("GET", `episodes/${byId("replay").dataset.episode}/film`)).status === 202) {
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
  const film = await response.arrayBuffer();
  for (let offset = 0; offset < film.byteLength; ) {
    const start = offset + LENGTH_BYTES;
    offset = start + new DataView(film).getUint32(offset);
    player.pictures.push(new Blob([film.slice(start, offset)]));
  }
  byId("film-note").hidden = true;
  player.seek(player.position);
}
