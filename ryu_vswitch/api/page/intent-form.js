// The form for a new intent.

import { BookingForm } from "./booking-form.js";
import { element, rebuild, setText } from "./dom.js";
import { byName, count, fieldTime, rate, secondsIn, windowText, wordsIn } from "./format.js";

export class IntentForm extends BookingForm {
  #nextEnd = "src";

  /** `listeners` also has onView(kind). */
  constructor(panel, listeners) {
    super(panel, "intents", { via: wordsIn, gateways: gatewaysIn }, listeners);
  }

  setView(kind) {
    this.form.elements.view.value = kind;
  }

  suggestEnds(hostNodes) {
    const ends = [
      ...new Set(hostNodes.flatMap(({ end, names, port }) => [end, ...names, port])),
    ].sort(byName);
    rebuild(this.form.querySelector("datalist"), ends, () =>
      ends.map((value) => element("option", { value })),
    );
  }

  /** Hosts picked in a diagram fill in From and To by turns. */
  pickEnd(name) {
    const end = this.form.elements.src.value ? this.#nextEnd : "src";
    this.form.elements[end].value = name;
    this.#nextEnd = end === "src" ? "dst" : "src";
    this.edited();
  }

  edited() {
    const set = [...this.form.querySelectorAll("details :is(input, select)")].filter(
      (field) => this.valueIn(field) !== null,
    );
    setText(this.form.querySelector("#options-set"), set.length ? ` (${set.length} set)` : "");
    const { rate: rateField, volume } = this.form.elements;
    rateField.required = !this.valueIn(volume);
    super.edited();
  }

  created(intent) {
    this.#nextEnd = "src";
    super.created(intent);
  }

  describe(intent) {
    const where = `${rate(intent.rate_bps)} on ${count(intent.paths.length, "path")}`;
    return `${where} ${windowText(intent)}`.trim();
  }

  retries(preview) {
    const { start, end, volume } = this.form.elements;
    const atRate = (text) => this.submitAtRate(text, preview);
    const from = (seconds) => {
      const length = secondsIn(end) - (secondsIn(start) ?? Date.now() / 1000);
      if (end.value) end.value = fieldTime(seconds + length);
      start.value = fieldTime(seconds);
      this.edited();
      this.submit(preview);
    };
    const inView = (kind) => {
      this.listeners.onView(kind);
      this.submit(preview);
    };
    // A transfer's rate and start are the controller's to choose.
    return this.valueIn(volume) ? { inView } : { atRate, from, inView };
  }
}

// A router's two interfaces are written "entry > exit".
function gatewaysIn(text) {
  return text.split(",").map((gateway) => {
    const names = gateway.split(">").map((name) => name.trim());
    return names.length > 1 ? names : names[0];
  });
}
