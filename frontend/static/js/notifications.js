/** Calls a supervisor who is working in another tab or window. */
/** @import { QueueEntry, RobotInfo } from "./messages.js" */

import { byId, onPress } from "./dom.js";
import { explainRequest } from "./words.js";

// Pages without TLS have no notifications, unless they come from this computer.
const permission = () => (isSecureContext && "Notification" in window ? Notification.permission : "denied");

export class Notifications {
  /** @type {Map<number, Notification>} By robot. */
  #shown = new Map();

  constructor() {
    onPress(byId("notify"), () => Notification.requestPermission());
  }

  /** @param {boolean} canDrive */
  render(canDrive) {
    byId("notify").hidden = !canDrive || permission() !== "default";
  }

  /** @param {QueueEntry[]} calls @param {QueueEntry[]} fresh Those that are new. @param {RobotInfo[]} robots */
  update(calls, fresh, robots) {
    for (const [robot, notification] of this.#shown) {
      if (calls.some((entry) => entry.robot === robot)) continue;
      notification.close();
      this.#shown.delete(robot);
    }
    if (permission() !== "granted" || (!document.hidden && document.hasFocus())) return;
    for (const call of fresh) {
      const robot = robots.find(({ id }) => id === call.robot);
      try {
        const notification = new Notification(`${robot?.name} needs help`, { body: explainRequest(call, robot), tag: `robot-${call.robot}` });
        notification.onclick = () => window.focus();
        this.#shown.set(call.robot, notification);
      } catch {
        return; // Android allows them only from a service worker. The chime and the title remain.
      }
    }
  }
}
