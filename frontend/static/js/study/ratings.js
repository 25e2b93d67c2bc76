/** The questions after the last round. Each answer is sent at once, so a reload loses none. */
/** @import { Question, Screen } from "../messages.js" */

import { byId, create, fromTemplate, part, setText } from "../dom.js";

export class Ratings {
  #form = /** @type {HTMLFormElement} */ (byId("questions"));
  #answer;

  /** @param {(question: string, value: number) => void} answer */
  constructor(answer) {
    this.#answer = answer;
  }

  /** @param {Screen} screen */
  render({ questions }) {
    if (!this.#form.children.length) {
      questions.forEach((question, index) => {
        if (question.heading !== questions[index - 1]?.heading) {
          this.#form.appendChild(document.createElement("h2")).append(question.heading);
        }
        this.#form.append(this.#fieldset(question));
      });
    }
    for (const { id, answer } of questions) {
      // One that was chosen just as the link dropped.
      const { value } = /** @type {RadioNodeList} */ (this.#form.elements.namedItem(id));
      if (value && Number(value) !== answer) this.#answer(id, Number(value));
    }
    const open = questions.filter(({ answer }) => answer === null).length;
    setText(byId("unanswered"), open ? `${open} still to answer` : "");
  }

  /** @param {Question} question */
  #fieldset({ id, text, choices, ends: [low = "", high = ""], answer }) {
    const fieldset = fromTemplate("question");
    for (const [name, words] of Object.entries({ text, low, high })) setText(part(fieldset, name), words);
    part(fieldset, "choices").append(...choices.map((choice, value) => {
      const input = create("input", { type: "radio", name: id, value, checked: value === answer });
      input.addEventListener("change", () => this.#answer(id, value));
      const label = document.createElement("label");
      label.append(input, choice);
      return label;
    }));
    return fieldset;
  }
}
