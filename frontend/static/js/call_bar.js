/** The bar that says who needs help, and why. */
/** @import { Fleet, Granted, RobotInfo } from "./messages.js" */
/** @import { Role } from "./role.js" */

import { byId, setText } from "./dom.js";
import { count, duration, explainRequest, isOffLimits, needsOperator, stateLabel } from "./words.js";

/**
 * @param {Fleet | null} fleet Null while the link is down.
 * @param {Granted | null} lease
 * @param {Role} role
 * @param {number} serverTime
 * @param {boolean} isMarked Whether the driver judges the outcome.
 */
export function renderCallBar(fleet, lease, role, serverTime, isMarked) {
  const queue = role.calls.filter((entry) => entry.robot !== lease?.robot);
  const first = queue[0];
  const robot = fleet?.robots.find(({ id }) => id === (lease?.robot ?? first?.robot));
  const untaught = fleet && role.canDrive ? untaughtRobot(fleet, role) : undefined;
  let [state, title, detail, wait] = ["calm", "", "", ""];
  if (!fleet) {
    [title, detail] = ["No link to the server.", "Trying again…"];
  } else if (lease && robot) {
    [state, title, detail] = ["driven", `You are driving ${robot.name}.`, whyDriving(lease, robot, isMarked)];
    wait = first ? `▲ ${count(queue.length, "more robot")} waiting` : "";
  } else if (first && robot) {
    [state, title, detail] = ["waiting", `▲ ${robot.name} needs help.`, explainRequest(first, robot)];
    wait = `Waiting ${duration(serverTime - first.asked_at)}${queue.length > 1 ? ` · ${count(queue.length - 1, "more robot")}` : ""}`;
  } else if (untaught) {
    [state, title, detail] = ["untaught", `${untaught.name} needs demonstrations.`, "Its task has none, and no script. It learns from each one that you record."];
  } else {
    [title, detail] = calmWords(fleet, role);
  }
  byId("call").dataset.state = state;
  setText(byId("call-title"), title);
  setText(byId("call-detail"), detail);
  setText(byId("call-wait"), wait);
  byId("teach").hidden = state !== "untaught";
  byId("take").hidden = state !== "waiting" || !role.canDrive;
  const available = fleet?.team.filter((mate) => !mate.is_away && (mate.robots?.includes(robot?.id ?? 0) ?? true)) ?? [];
  byId("pass").hidden = !role.canDrive || !robot?.reason || available.length < (role.isAway ? 1 : 2);
  document.getElementById("start-robots")?.toggleAttribute("hidden", !fleet?.robots.every((each) => each.state === "offline"));
}

/** Returns a robot that can do nothing until a person shows it the task. @param {Fleet} fleet @param {Role} role */
export function untaughtRobot(fleet, role) {
  const idle = fleet.training.filter(({ version, job }) => !version && !job).map(({ task }) => task);
  return fleet.robots.find(
    (robot) => robot.state === "no_policy" && idle.includes(robot.task) && !robot.driver && !robot.gateway && !isOffLimits(robot) && role.mayDrive(robot.id),
  );
}

/** @param {Granted} lease @param {RobotInfo} robot @param {boolean} isMarked */
function whyDriving(lease, robot, isMarked) {
  const then = robot.gateway || isMarked ? "mark how it ended" : "keep or discard the recording";
  if (lease.purpose === "demonstration") return `Show it the whole task, then ${then}.`;
  return explainRequest(robot, robot);
}

/** @param {Fleet} fleet @param {Role} role @returns {[string, string]} */
function calmWords(fleet, role) {
  const waiting = `${count(fleet.queue.length, "robot")} waiting for someone else.`;
  if (fleet.is_paused) return ["‖ The fleet is paused.", "An administrator can resume it."];
  if (role.isAway) return ["You are away, and are sent no requests.", fleet.queue.length ? waiting : ""];
  if (fleet.queue.length) return ["No request is for you.", waiting];
  if (!fleet.robots.length) return ["There are no robots yet.", role.isAdministrator ? "A simulated one takes a few seconds to add." : "Ask an administrator to add one."];
  const refused = fleet.robots.find(({ state, drive_refusal }) => drive_refusal && state !== "offline");
  if (refused) return [`${refused.name} cannot be driven yet.`, refused.drive_refusal ?? ""];
  const resting = fleet.robots.find((robot) => needsOperator(robot) || robot.state === "held");
  if (resting) return [`${resting.name} waits for a person.`, `${stateLabel(resting)}.`];
  if (fleet.training.some((task) => task.job) && fleet.training.every((task) => !task.version) && !fleet.robots.some((robot) => robot.checkpoint)) {
    return ["The first policy is on its way.", "The robots start as soon as it is trained."];
  }
  if (fleet.robots.every((robot) => robot.state === "offline")) return ["Every robot is offline.", role.isAdministrator ? "" : "Ask an administrator to start one."];
  return ["No robot needs help.", role.canDrive ? "When one does, you are called on any page, and in a background tab." : ""];
}
