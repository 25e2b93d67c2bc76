/** Every robot at once, where the person chooses when to help. It moves aside while they drive. */
/** @import { Picture } from "../video.js" */
/** @import { Screen, View } from "../messages.js" */

import { byId, draw, fromTemplate, onPress, part, setText } from "../dom.js";

export class WatchedRobots {
  #pane = byId("watch");
  #take;

  /** @param {(robot: number) => void} take */
  constructor(take) {
    this.#take = take;
  }

  /** @param {Screen} screen */
  render({ robots, queue: [held] }) {
    if (this.#pane.children.length !== robots) {
      this.#pane.replaceChildren(...Array.from({ length: robots }, (_, index) => this.#card(index + 1)));
    }
    const place = held ? byId("cockpit") : byId("watch-place");
    if (this.#pane.parentElement !== place) place.prepend(this.#pane);
    this.#pane.querySelectorAll("button").forEach((button, index) => {
      button.disabled = Boolean(held);
      button.ariaCurrent = String(held === index + 1);
    });
  }

  /** @param {View} view @param {Picture[]} pictures */
  show(view, [picture]) {
    const canvas = this.#pane.children[view.robot - 1]?.querySelector("canvas");
    if (canvas && picture) draw(canvas, picture);
  }

  /** @param {number} robot */
  #card(robot) {
    const card = fromTemplate("watched-robot");
    setText(part(card, "name"), `Robot ${robot}`);
    setText(part(card, "key"), String(robot));
    onPress(card, () => this.#take(robot));
    return card;
  }
}
