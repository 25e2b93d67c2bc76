/** A gateway's own page: its live picture and status, and the guide to calibrating it. */
/** @import { Fleet, Welcome } from "./messages.js" */

import { byId, draw, toast } from "./dom.js";
import { GatewayPanel } from "./gateway_panel.js";
import { Link, renderLinkPill } from "./link.js";
import { roleIn } from "./role.js";

const id = Number(byId("site").dataset.robot);
const marks = [...byId("calibration").querySelectorAll("li:has(> input)")].map((item) => ({
  item,
  input: /** @type {HTMLInputElement} */ (item.querySelector("input")),
  button: /** @type {HTMLButtonElement} */ (item.querySelector("button")),
}));
/** @type {Welcome | null} */
let welcome = null;
/** @type {Fleet | null} */
let fleet = null;
const robot = () => fleet?.robots.find((each) => each.id === id) ?? null;

const link = new Link({
  onMessage(message) {
    if (message.type === "welcome") {
      welcome = message;
      link.watch(id, false);
    } else if (message.type === "fleet") {
      fleet = message;
    } else if (message.type === "problem") {
      toast(message.detail);
      panel.forgetCommand();
    }
    render();
  },
  onFrame: (_, [picture]) => picture && draw(/** @type {HTMLCanvasElement} */ (byId("site-camera")), picture),
  onReplay() {},
  onDown() {
    fleet = null;
    render();
  },
});
const panel = new GatewayPanel(link, false);

function render() {
  renderLinkPill(link, fleet !== null);
  panel.render(robot(), roleIn(fleet, welcome), false);
  const next = marks.find(({ input }) => !input.value);
  for (const { item, button } of marks) {
    item.ariaCurrent = item === next?.item ? "step" : null;
    button.disabled = !robot()?.gateway?.tool;
  }
}

for (const { input, button } of marks) {
  button.addEventListener("click", () => {
    input.value = robot()?.gateway?.tool?.map((metres) => +(metres * 1000).toFixed(2)).join(", ") ?? input.value;
    render();
  });
}
