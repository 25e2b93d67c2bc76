/** Each task's policy version, and the progress of its training. */
/** @import { TaskInfo, TrainingInfo } from "./messages.js" */

import { byId, fromTemplate, part, setText } from "./dom.js";
import { count } from "./words.js";

/** @param {TrainingInfo[]} training @param {TaskInfo[]} tasks */
export function renderTraining(training, tasks) {
  const list = byId("training");
  while (list.children.length > training.length) list.lastElementChild?.remove();
  training.forEach((info, index) => {
    const card = list.children[index] ?? list.appendChild(fromTemplate("training-card"));
    const scripted = info.scripted_demonstrations ? ` (${info.scripted_demonstrations} scripted)` : "";
    card.setAttribute("data-job", info.job?.state ?? "none");
    setText(part(card, "title"), tasks.find((task) => task.name === info.task)?.title ?? info.task);
    setText(part(card, "data"), `${count(info.demonstrations, "demonstration")}${scripted} · ${count(info.episodes, "episode")} by robots`);
    setText(part(card, "unmarked"), info.unmarked ? `Mark the outcome of ${count(info.unmarked, "episode")}` : "");
    part(card, "unmarked").setAttribute("href", `/episodes/?outcome=unmarked&task=${encodeURIComponent(info.task)}`);
    part(card, "unmarked").hidden = !info.unmarked;
    setText(part(card, "version"), info.version ? `Policy v${info.version}${info.is_pinned ? ", pinned" : ""}` : info.checkpoint ? "No version yet" : "No policy yet");
    setText(part(card, "stage"), stage(info) + (info.held_back ? ` v${info.held_back} evaluated clearly worse, and is held back.` : ""));
    part(card, "progress").setAttribute("value", String(info.job?.fraction ?? 0));
    part(card, "jobs").hidden = info.job?.state !== "failed";
    part(card, "progress").hidden = !info.job || info.job.state === "failed";
  });
}

/** The short form for the top bar, which stays in sight while driving.
 * @param {TrainingInfo | undefined} info */
export function renderTrainingPill(info) {
  const pill = byId("training-pill");
  pill.hidden = !info;
  if (!info) return;
  const job = info.job && (info.job.state === "failed" ? "training failed" : "training");
  pill.dataset.state = info.job?.state ?? "none";
  setText(pill, [info.version ? `Policy v${info.version}` : "No policy yet", job].filter(Boolean).join(" · "));
}

/** @param {TrainingInfo} info */
function stage({ job, version, checkpoint }) {
  if (!job && version) return "Up to date. It retrains after each episode.";
  if (!job) return checkpoint ? "It waits for a few episodes with a success, or for some help." : "It needs demonstrations. Record one on a robot, or import some under Data.";
  if (job.state === "failed") return `Training failed, and the last good policy stays. ${job.stage}`;
  return `${job.stage}…`; // A percentage here would be taken for a success rate.
}
