/** The stop buttons. They use plain HTTP, so they work on any page, and with the socket down. */

import { call } from "./api.js";
import { toast } from "./dom.js";

export async function stopEveryArm() {
  try {
    const { robots } = await (await call("POST", "gateways/stop")).json();
    toast(robots.length ? `Stop sent to ${robots.join(", ")}.` : "No gateway is connected, so each holds by itself.");
  } catch (error) {
    toast(`NOT STOPPED: use the emergency stop. ${error instanceof Error ? error.message : ""}`);
  }
}

for (const button of document.querySelectorAll("[data-stop]")) button.addEventListener("click", stopEveryArm);
