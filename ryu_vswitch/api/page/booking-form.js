// What the forms for a new intent and a new slice have in common.
// The controller does the checking, so its words are the only ones.

import { change } from "./api.js";
import { copyOf, onSubmit, warningElements } from "./dom.js";
import { secondsIn, wordsIn } from "./format.js";
import { FormResult } from "./form-result.js";

/** A subclass has describe(booking), and retries(preview), which FormResult offers on a refusal. */
export class BookingForm {
  #collection;
  #parsers;
  #result;

  /**
   * `parsers` read the fields that are more than a text, a number or a time.
   * `listeners` has onCreate(booking), onPreview(booking), onRefusal(problem) and onEdit().
   */
  constructor(panel, collection, parsers, listeners) {
    const form = (this.form = panel.querySelector("form"));
    this.listeners = listeners;
    this.#collection = collection;
    this.#parsers = { avoid: wordsIn, ...parsers };
    this.#result = new FormResult(form, listeners.onRefusal);
    form.querySelector("slot").replaceWith(copyOf("#match-fields"));
    onSubmit(form, ({ submitter }) => this.submit(submitter?.name === "preview"));
    form.addEventListener("input", () => this.edited());
    // The browser cannot point out a faulty field that is folded away.
    form.addEventListener(
      "invalid",
      ({ target }) => target.closest("details")?.setAttribute("open", ""),
      true,
    );
  }

  edited() {
    this.#result.clear();
    this.listeners.onEdit();
  }

  created(booking) {
    this.listeners.onCreate(booking);
  }

  /** Null for a field that is left to its default. */
  valueIn(field) {
    if (field.type === "checkbox") return field.checked || null;
    const text = field.value.trim();
    if (!text) return null;
    if (field.name in this.#parsers) return this.#parsers[field.name](text);
    if (field.type === "datetime-local") return secondsIn(field);
    return field.type === "number" ? field.valueAsNumber : text;
  }

  submit(preview) {
    const path = this.#collection + (preview ? "?dry_run=true" : "");
    const request = this.#request();
    const send = async () => {
      const booking = await change("POST", path, request);
      const what = this.describe(booking);
      if (preview) {
        this.listeners.onPreview(booking);
        return [`It fits: ${what}. Nothing was booked.`, ...warningElements(booking.warnings)];
      }
      const name = this.form.querySelector("[name=id]");
      if (this.valueIn(name) === request.id) name.value = "";
      this.created(booking);
      return `Reserved ${what}.`;
    };
    this.#result.run([path, request], send, () => this.retries(preview));
  }

  submitAtRate(text, preview) {
    this.form.elements.rate.value = text;
    this.submit(preview);
  }

  #request() {
    const request = {};
    for (const field of this.form.querySelectorAll("input, select")) {
      const value = this.valueIn(field);
      if (value !== null)
        ("match" in field.dataset ? (request.match ??= {}) : request)[field.name] = value;
    }
    return request;
  }
}
