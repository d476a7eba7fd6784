// The form for a new intent. The controller does the checking, so its words are the only ones.

import { change } from "./api.js";
import { element, rebuild, setText, warningElements } from "./dom.js";
import { byName, count, fieldTime, rate, secondsIn, windowText } from "./format.js";
import { FormResult } from "./form-result.js";

const MATCH_FIELDS = ["proto", "src_port", "dst_port", "dscp", "src_ip", "dst_ip", "vlan"];
const LIST_FIELDS = ["avoid", "via"];

export class IntentForm {
  #form;
  #result;
  #listeners;
  #nextEnd = "src";

  /** `listeners` has onCreate(intent), onPreview(intent), onRefusal(problem), onEdit() and onView(kind). */
  constructor(panel, listeners) {
    const form = (this.#form = panel.querySelector("form"));
    this.#listeners = listeners;
    this.#result = new FormResult(form, form.querySelector(".result"), listeners.onRefusal);
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#submit(event.submitter?.name === "preview");
    });
    form.addEventListener("input", () => this.#edited());
    // The browser cannot point out a faulty field that is folded away.
    form.addEventListener(
      "invalid",
      ({ target }) => target.closest("details")?.setAttribute("open", ""),
      true,
    );
  }

  setView(kind) {
    this.#form.elements.view.value = kind;
  }

  suggestEnds(hostNodes) {
    const ends = [
      ...new Set(hostNodes.flatMap(({ end, names, port }) => [end, ...names, port])),
    ].sort(byName);
    rebuild(this.#form.querySelector("datalist"), ends, () =>
      ends.map((value) => element("option", { value })),
    );
  }

  /** Hosts picked in a diagram fill in From and To by turns. */
  pickEnd(name) {
    const end = this.#form.elements.src.value ? this.#nextEnd : "src";
    this.#form.elements[end].value = name;
    this.#nextEnd = end === "src" ? "dst" : "src";
    this.#edited();
  }

  #edited() {
    const set = [...this.#form.querySelectorAll("details :is(input, select)")].filter(
      (field) => valueOf(field) !== null,
    );
    setText(this.#form.querySelector("#options-set"), set.length ? ` (${set.length} set)` : "");
    const { rate: rateField, volume } = this.#form.elements;
    rateField.required = !valueOf(volume);
    this.#result.clear();
    this.#listeners.onEdit();
  }

  #request() {
    const request = {};
    for (const field of this.#form.querySelectorAll("input, select")) {
      const value = valueOf(field);
      if (value === null) continue;
      if (MATCH_FIELDS.includes(field.name))
        request.match = { ...request.match, [field.name]: value };
      else request[field.name] = value;
    }
    return request;
  }

  #submit(preview) {
    const send = async () => {
      const intent = await change(
        "POST",
        preview ? "intents?dry_run=true" : "intents",
        this.#request(),
      );
      const where = `${rate(intent.rate_bps)} on ${count(intent.paths.length, "path")}`;
      const what = `${where} ${windowText(intent)}`.trim();
      if (preview) {
        this.#listeners.onPreview(intent);
        return [`It fits: ${what}. Nothing was booked.`, ...warningElements(intent.warnings)];
      }
      this.#form.querySelector("[name=id]").value = "";
      this.#nextEnd = "src";
      this.#listeners.onCreate(intent);
      return `Reserved ${what}.`;
    };
    const { start, end, volume } = this.#form.elements;
    const atRate = (text) => {
      this.#form.elements.rate.value = text;
      this.#submit(preview);
    };
    const from = (seconds) => {
      const length = secondsIn(end) - (secondsIn(start) ?? Date.now() / 1000);
      if (end.value) end.value = fieldTime(seconds + length);
      start.value = fieldTime(seconds);
      this.#edited();
      this.#submit(preview);
    };
    this.#result.run(send, {
      // A transfer's rate and start are the controller's to choose.
      ...(valueOf(volume) ? {} : { atRate, from }),
      inView: (kind) => {
        this.#listeners.onView(kind);
        this.#submit(preview);
      },
    });
  }
}

// Null for a field that is left to its default.
function valueOf(field) {
  if (field.type === "checkbox") return field.checked || null;
  const text = field.value.trim();
  if (!text) return null;
  // A router's two interfaces are written "entry > exit".
  if (field.name === "gateways")
    return text.split(",").map((gateway) => {
      const names = gateway.split(">").map((name) => name.trim());
      return names.length > 1 ? names : names[0];
    });
  if (field.type === "datetime-local") return secondsIn(field);
  if (LIST_FIELDS.includes(field.name))
    return text
      .split(",")
      .map((name) => name.trim())
      .filter(Boolean);
  return field.type === "number" ? field.valueAsNumber : text;
}
