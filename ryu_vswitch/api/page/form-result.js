// Runs the requests that the user makes, in turn, and says under their form how they went.

import { element } from "./dom.js";
import { rate, time, withLocalTimes } from "./format.js";
import { showTokenDialog } from "./token.js";

export class FormResult {
  #form;
  #box;
  #onRefusal;
  #lastAsked = null;
  #lastTurn = null;
  // The failures since the form was last idle, which the next answer must not wipe out unread.
  #failures = [];

  /** `form` holds the buttons and a `.result`. `onRefusal` gets each failure. */
  constructor(form, onRefusal) {
    this.#form = form;
    this.#box = form.querySelector(".result");
    this.#onRefusal = onRefusal;
    form.addEventListener("click", ignoreDoubleClick, true);
  }

  /**
   * Calls `request` once those before it are answered, unless the last of them `asked` the same.
   * It returns the words or the elements that tell of its success. `retries` gives the ways to
   * make it again as a refusal suggests: atRate(text), from(seconds) and inView(kind).
   */
  async run(asked, request, retries = () => null) {
    if (JSON.stringify(asked) === this.#lastAsked) return;
    this.#lastAsked = JSON.stringify(asked);
    this.#form.ariaBusy = "true";
    const turn = (this.#lastTurn = Promise.resolve(this.#lastTurn)
      .then(() => this.#attempt(request, retries))
      .catch(reportError));
    await turn;
    if (turn !== this.#lastTurn) return;
    this.#lastAsked = null;
    this.#failures = [];
    this.#form.ariaBusy = "false";
  }

  clear() {
    this.#box.replaceChildren();
  }

  async #attempt(request, retries) {
    try {
      this.#say(false, [await request()].flat());
    } catch (problem) {
      if (problem.status === 403) showTokenDialog(problem.message);
      const doubt = problem.status === 0 ? " The change may or may not have been made." : "";
      const words = withLocalTimes(problem.message) + doubt;
      this.#say(true, [words, ...this.#offers(problem.details ?? {}, retries() || {})]);
      this.#failures.push(element("p", { class: "bad" }, words));
      this.#onRefusal(problem);
    }
  }

  #offers({ max_rate_bps: most, other_view: view, earliest_start: start }, retry) {
    const offer = (words, act) => {
      const button = element("button", { type: "button" }, words);
      button.addEventListener("click", () => {
        // This button is about to go, and the focus must not go with it.
        this.#form.querySelector("[name=rate]").focus();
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
    this.#box.replaceChildren(...this.#failures, ...content);
    if (this.#box.textContent) this.#box.scrollIntoView({ block: "nearest" });
  }
}

// The first click may be answered before the second. A dangerous button is meant to take two.
function ignoreDoubleClick(event) {
  if (event.detail < 2 || !event.target.matches(".actions button:not(.danger)")) return;
  event.preventDefault();
  event.stopPropagation();
}
