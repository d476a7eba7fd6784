// The chosen intent: its chart, its mapping onto the fabric, and the means to resize it.

import { BookingDetail } from "./booking-detail.js";
import { drawChart } from "./chart.js";
import { element, onSubmit, rebuild, setDefault } from "./dom.js";
import { count, rate } from "./format.js";
import { hasOwnName, intentName, trafficOf } from "./names.js";

export class IntentDetail extends BookingDetail {
  #history;
  #fabric;

  constructor(panel, history, fabric, listeners) {
    super(panel, "intents", listeners);
    this.#history = history;
    this.#fabric = fabric;
    onSubmit(this.form, () => this.#resize());
    new ResizeObserver(() => this.booking && this.#drawChart()).observe(panel);
  }

  wantsMapping() {
    return true;
  }

  title(intent) {
    return intentName(intent);
  }

  draw(intent) {
    setDefault(this.form.elements.rate, rate(intent.rate_bps));
    const { rate_bps: measured = 0, dropped_packets: dropped = 0 } = intent.usage ?? {};
    rebuild(this.part(".figures"), [measured, intent.rate_bps, dropped], () => [
      element("span", { class: "measured" }, `measured ${rate(measured)}`),
      element("span", { class: "reserved" }, `reserved ${rate(intent.rate_bps)}`),
      element("span", { class: "muted" }, `${count(dropped, "packet")} dropped`),
    ]);
    this.#history.record([intent]);
    this.#drawChart();
  }

  facts(intent, mapping) {
    const route = (path) => this.#fabric.route(path);
    const viewPaths = !mapping || ["star", "auto"].includes(mapping.view) ? [] : mapping.view_paths;
    return [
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
    ];
  }

  #drawChart() {
    drawChart(this.part(".chart"), this.#history.of(this.booking));
  }

  #resize() {
    const field = this.form.elements.rate;
    const words = (intent) => `Resized ${intentName(intent)} to ${rate(intent.rate_bps)}.`;
    const atRate = (text) => {
      field.value = text;
      this.#resize();
    };
    this.change(this.form, { rate: field.value }, words, { atRate });
  }
}
