// Runs a request that the user made, and says under their form how it went.

import { element } from "./dom.js";
import { rate, time, withLocalTimes } from "./format.js";
import { showTokenDialog } from "./token.js";

export class FormResult {
  #form;
  #box;
  #onRefusal;

  /** `onRefusal` gets each failure, so that its bottleneck can be shown. */
  constructor(form, box, onRefusal) {
    this.#form = form;
    this.#box = box;
    this.#onRefusal = onRefusal;
  }

  /**
   * `request` returns the words or the elements that tell of its success. `retry.atRate`, `retry.from` and `retry.inView` make it again
   * as a refusal suggests. A second click while it is under way does nothing.
   */
  async run(request, retry = {}) {
    if (this.#form.ariaBusy === "true") return;
    this.#form.ariaBusy = "true";
    try {
      this.#say(false, [await request()].flat());
    } catch (problem) {
      if (problem.status === 403) showTokenDialog(problem.message);
      const doubt = problem.status === 0 ? " The change may or may not have been made." : "";
      this.#say(true, [
        withLocalTimes(problem.message) + doubt,
        ...this.#offers(problem.details ?? {}, retry),
      ]);
      this.#onRefusal(problem);
    } finally {
      this.#form.ariaBusy = "false";
    }
  }

  clear() {
    this.#box.replaceChildren();
  }

  #offers({ max_rate_bps: most, other_view: view, earliest_start: start }, retry) {
    const offer = (words, act) => {
      const button = element("button", { type: "button" }, words);
      button.addEventListener("click", () => {
        // This button is about to go, and the focus must not go with it.
        this.#form.elements.rate.focus();
        act();
      });
      return button;
    };
    return [
      ...(most > 0 && retry.atRate
        ? [offer(`Take ${rate(most)} instead`, () => retry.atRate(rate(most)))]
        : []),
      ...(start && retry.from
        ? [offer(`Start at ${time(Math.ceil(start))} instead`, () => retry.from(Math.ceil(start)))]
        : []),
      ...(view && retry.inView ? [offer(`Use the ${view} view`, () => retry.inView(view))] : []),
    ];
  }

  #say(failed, content) {
    this.#box.classList.toggle("failed", failed);
    this.#box.replaceChildren(...content);
    if (this.#box.textContent) this.#box.scrollIntoView({ block: "nearest" });
  }
}
