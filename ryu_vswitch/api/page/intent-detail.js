// The chosen intent: its chart, its mapping onto the fabric, and the means to resize or delete it.

import { change, get, intentPath } from "./api.js";
import { drawChart } from "./chart.js";
import { element, onSecondPress, rebuild, setText, showEntries, warningElements } from "./dom.js";
import { count, fieldTime, rate, secondsIn, time, windowText } from "./format.js";
import { hasOwnName, intentName, trafficOf } from "./names.js";
import { FormResult } from "./form-result.js";
import { LiveDocument } from "./live-document.js";

export class IntentDetail {
  #panel;
  #form;
  #windowForm;
  #result;
  #history;
  #fabric;
  #listeners;
  #viewPaths = [];
  intent = null;
  liveDocument = new LiveDocument(
    () => this.#read(),
    (answer) => this.#showAnswer(answer),
  );

  /** `listeners` has onShow(intent or null), onChange(), onRefusal(problem) and onLeave(). */
  constructor(panel, history, fabric, listeners) {
    this.#panel = panel;
    this.#history = history;
    this.#fabric = fabric;
    this.#listeners = listeners;
    this.#form = panel.querySelector("form");
    this.#result = new FormResult(this.#form, panel.querySelector(".result"), listeners.onRefusal);
    this.#form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#resize();
    });
    this.#windowForm = panel.querySelector(".window form");
    this.#windowForm.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#changeWindow();
    });
    onSecondPress(this.#form.elements.delete, "Really delete", () => this.#delete());
    panel.querySelector("[name=close]").addEventListener("click", () => this.choose(null));
    new ResizeObserver(() => this.intent && this.#drawChart()).observe(panel);
  }

  choose(intent) {
    const hadFocus = this.#panel.contains(document.activeElement);
    this.#panel.hidden = !intent;
    this.#result.clear();
    this.#windowForm.reset();
    this.#viewPaths = [];
    this.#showRules([]);
    this.intent = null;
    if (intent) this.#show(intent);
    else this.#listeners.onShow(null);
    if (hadFocus && !intent) this.#listeners.onLeave();
    this.liveDocument.restart();
  }

  async #read() {
    if (!this.intent) return null;
    const path = intentPath(this.intent.id);
    try {
      return await Promise.all([get(path), get(`${path}/mapping`)]);
    } catch (problem) {
      if (problem.status === 404) return [];
      throw problem;
    }
  }

  #showAnswer(answer) {
    if (!answer) return;
    const [intent, mapping] = answer;
    if (!intent) return this.choose(null);
    this.#viewPaths = ["star", "auto"].includes(mapping.view) ? [] : mapping.view_paths;
    this.#showRules(mapping.switches);
    this.#show(intent);
  }

  #show(intent) {
    // The field follows the intent's rate, except while it holds the user's typing.
    const field = this.#form.elements.rate;
    if (!this.intent || field.value === rate(this.intent.rate_bps))
      field.value = rate(intent.rate_bps);
    this.intent = intent;
    // A field shows its default until the user types in it.
    for (const name of ["start", "end"])
      this.#windowForm.elements[name].defaultValue = fieldTime(intent[name]);
    const part = (selector) => this.#panel.querySelector(selector);
    setText(part("h2"), intentName(intent));
    setText(part(".state"), intent.state);
    part(".state").dataset.state = intent.state;
    setText(part(".reason"), intent.reason ?? "");
    rebuild(part(".warnings"), intent.warnings ?? [], warningElements);
    const { rate_bps: measured = 0, dropped_packets: dropped = 0 } = intent.usage ?? {};
    rebuild(part(".figures"), [measured, intent.rate_bps, dropped], () => [
      element("span", { class: "measured" }, `measured ${rate(measured)}`),
      element("span", { class: "reserved" }, `reserved ${rate(intent.rate_bps)}`),
      element("span", { class: "muted" }, `${count(dropped, "packet")} dropped`),
    ]);
    rebuild(part("dl"), facts(intent, this.#viewPaths, this.#fabric), (pairs) =>
      pairs.flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, value)]),
    );
    this.#history.record([intent]);
    this.#drawChart();
    this.#listeners.onShow(intent);
  }

  #drawChart() {
    drawChart(this.#panel.querySelector(".chart"), this.#history.of(this.intent));
  }

  #showRules(switches) {
    showEntries(this.#panel.querySelector(".rules"), switches);
  }

  #resize() {
    const { id } = this.intent;
    const field = this.#form.elements.rate;
    const send = async () => {
      const intent = await change("PATCH", intentPath(id), { rate: field.value });
      if (this.intent?.id === id) {
        field.value = rate(intent.rate_bps);
        this.#show(intent);
        // A read that began before the change would put the old rate back.
        this.liveDocument.restart();
      }
      this.#listeners.onChange();
      return `Resized ${intentName(intent)} to ${rate(intent.rate_bps)}.`;
    };
    const atRate = (text) => {
      field.value = text;
      this.#resize();
    };
    this.#result.run(send, { atRate });
  }

  #changeWindow() {
    const { id } = this.intent;
    const edited = [...this.#windowForm.querySelectorAll("input")].filter(
      (field) => fieldTime(secondsIn(field)) !== field.defaultValue,
    );
    const times = Object.fromEntries(edited.map((field) => [field.name, secondsIn(field)]));
    this.#result.run(async () => {
      const intent = await change("PATCH", intentPath(id), times);
      this.#windowForm.reset();
      this.liveDocument.restart();
      this.#listeners.onChange();
      return `${intentName(intent)} is booked ${windowText(intent) || "from now on"}.`;
    });
  }

  #delete() {
    const { id } = this.intent;
    this.#result.run(async () => {
      await change("DELETE", intentPath(id));
      if (this.intent?.id === id) this.choose(null);
      this.#listeners.onChange();
      return "";
    });
  }
}

function facts(intent, viewPaths, fabric) {
  const route = (path) => fabric.route(path);
  const pairs = [
    ...intent.paths.map((path) => ["Path", `${route(path)} at ${rate(path.rate_bps)}`]),
    ...intent.backup_paths.map((path) => ["Backup", route(path)]),
    ["View", [intent.view, ...viewPaths.map(route)].join(" · ")],
    hasOwnName(intent) ? ["Traffic", trafficOf(intent)] : ["Id", intent.id],
    [
      "One connection",
      intent.max_connection_bps > 0 &&
        intent.max_connection_bps < intent.rate_bps &&
        `at most ${rate(intent.max_connection_bps)}`,
    ],
    [
      "Borrows",
      intent.max_rate_bps &&
        `up to ${rate(intent.max_rate_bps)}${intent.borrows ? "" : ", but not now"}`,
    ],
    ["Priority", intent.priority !== 0 && String(intent.priority)],
    ["Avoids", intent.avoid.join(", ")],
    ["Via", intent.via.join(", ")],
    ["Gateways", intent.gateways.map((gateway) => [gateway].flat().join(" → ")).join(", ")],
    ["Most hops", intent.max_hops !== null && String(intent.max_hops)],
    ["Volume", intent.volume_bytes && count(intent.volume_bytes, "byte")],
    ["Start", intent.start && time(intent.start)],
    ["End", intent.end && time(intent.end)],
    ["Lapses", intent.expires_at && time(intent.expires_at)],
  ];
  return pairs.filter(([, value]) => value);
}
