// The chosen link or switch: its figures, and the means to drain it or to set its capacity.

import { change, get, intentPath } from "./api.js";
import { isCable } from "./diagram-graph.js";
import { element, onSubmit, rebuild, setText } from "./dom.js";
import { FormResult } from "./form-result.js";
import { count, rate } from "./format.js";
import { loadAndBooked } from "./link-list.js";
import { intentName } from "./names.js";

const INTENTS_NAMED = 6;

const capacityPath = (port) => `ports/${encodeURIComponent(port)}/capacity`;
const drainPath = (name) => `drains/${encodeURIComponent(name)}`;

export class FabricDetail {
  #panel;
  #form;
  #result;
  #fabric;
  #listeners;
  /** The node or cable of the fabric's graph that is shown, or null. */
  item = null;

  /** `listeners` has onShow(item or null), onChange(), onRefusal(problem) and onLeave(). */
  constructor(panel, fabric, listeners) {
    this.#panel = panel;
    this.#fabric = fabric;
    this.#listeners = listeners;
    const form = (this.#form = panel.querySelector("form"));
    this.#result = new FormResult(form, listeners.onRefusal);
    onSubmit(form, () => {
      const capacity = form.elements.capacity.value;
      this.#run({ capacity }, (item) => this.#setCapacity(item, capacity));
    });
    const actions = {
      forget: (item) => this.#forgetCapacity(item),
      preview: (item) => this.#drain(item, true),
      drain: (item) => (item.drained ? this.#undrain(item) : this.#drain(item, false)),
    };
    for (const [name, act] of Object.entries(actions))
      form.elements[name].addEventListener("click", ({ target }) =>
        this.#run(target.textContent, act),
      );
    panel.querySelector("[name=close]").addEventListener("click", () => this.choose(null));
  }

  choose(item) {
    const hadFocus = this.#panel.contains(document.activeElement);
    this.item = item;
    this.#panel.hidden = !item;
    this.#form.reset();
    this.#result.clear();
    if (item) this.#show();
    this.#listeners.onShow(item);
    if (hadFocus && !item) this.#listeners.onLeave();
  }

  /** Follows the fabric, and closes if the item is no longer in it. */
  refresh() {
    if (!this.item) return;
    const { nodes, cables } = this.#fabric.graph;
    const current = (isCable(this.item) ? cables : nodes).get(this.item.id);
    if (!current) return this.choose(null);
    this.item = current;
    this.#show();
  }

  #show() {
    const { name, classes, drained, capacity, directions = [] } = this.item;
    const part = (selector) => this.#panel.querySelector(selector);
    const state = classes.includes("down") ? "down" : drained ? "drained" : "in use";
    setText(part("h2"), name);
    setText(part(".state"), state);
    part(".state").dataset.state = state;
    rebuild(part(".directions"), directions, () => directions.map(directionElement));
    rebuild(part("dl"), this.#facts(), (pairs) =>
      pairs.flatMap(([term, value, attributes = {}]) => [
        element("dt", {}, term),
        element("dd", attributes, value),
      ]),
    );
    part(".capacity").hidden = !capacity;
    this.#form.elements.forget.hidden = !capacity?.overridden;
    this.#form.elements.preview.hidden = Boolean(drained);
    this.#form.elements.drain.hidden = this.#drainedEnds().length > 0;
    setText(this.#form.elements.drain, drained ? "Put back in use" : "Drain");
  }

  // A drained switch takes its links with it, and only the switch can bring them back.
  #drainedEnds() {
    const ends = [this.item.source, this.item.target].map((id) => this.#fabric.graph.nodes.get(id));
    return ends.filter((node) => node?.drained);
  }

  #facts() {
    const { capacity, switchPorts, guards, facts } = this.item;
    if (!capacity) return facts.length ? [["Switch", facts.join(" · ")]] : [];
    const emphasis = capacity.doubtful ? { class: "doubtful" } : {};
    return [
      ["Capacity", `${capacity.text}, ${capacity.origin}`, emphasis],
      [switchPorts.length > 1 ? "Ports" : "Port", switchPorts.join(", ")],
      ...guards.map(([port, guard]) => [`${port} has`, guard]),
      ...this.#drainedEnds().map(({ label }) => ["Drained", `with switch ${label}`]),
    ];
  }

  #run(asked, act) {
    const { item } = this;
    this.#result.run([item.id, asked], async () => {
      // Even a request that failed may have changed one of a link's two ports.
      const answer = await act(item).finally(this.#listeners.onChange);
      return this.item?.id === item.id ? answer : "";
    });
  }

  // A link has the lower of its two ends' figures, so raising it takes both.
  async #setCapacity({ switchPorts }, capacity) {
    let answer;
    for (const port of switchPorts) answer = await change("PUT", capacityPath(port), { capacity });
    return `The capacity is now ${rate(answer.capacity_bps)}.`;
  }

  async #forgetCapacity({ switchPorts }) {
    for (const port of switchPorts) await change("DELETE", capacityPath(port));
    this.#form.reset();
    // This button is about to go, and the focus must not go with it.
    this.#form.querySelector("button").focus();
    return "The capacity that was set is forgotten.";
  }

  async #drain({ apiName }, dryRun) {
    const path = drainPath(apiName) + (dryRun ? "?dry_run=true" : "");
    const { moved, suspended, slices } = await change("PUT", path);
    const [movedWords, suspendedWords] = dryRun
      ? ["would move", "would be suspended"]
      : ["moved", "suspended"];
    const groups = await Promise.all([
      intentGroup(
        moved.map((id) => ({ id })),
        movedWords,
        {},
      ),
      intentGroup(suspended, suspendedWords, { class: "bad" }),
    ]);
    for (const id of slices?.moved ?? [])
      groups.push(element("p", {}, `Slice ${id} ${movedWords}.`));
    for (const { id, reason } of slices?.suspended ?? [])
      groups.push(element("p", { class: "bad" }, `Slice ${id} ${suspendedWords}: ${reason}.`));
    const unaffected = moved.length + suspended.length || slices ? "" : " No intent is on it.";
    return [(dryRun ? "Preview: nothing has changed." : "Drained.") + unaffected, ...groups.flat()];
  }

  async #undrain({ apiName }) {
    await change("DELETE", drainPath(apiName));
    return "It is back in use.";
  }
}

function directionElement(direction) {
  const { name, bookable, booked } = direction;
  return element(
    "div",
    {},
    element(
      "p",
      {},
      element("b", {}, name),
      " ",
      element("small", { class: "muted" }, "load / booked"),
    ),
    ...loadAndBooked(direction),
    element("small", { class: "muted" }, `${rate(Math.max(0, bookable - booked))} free now`),
  );
}

// A drain's answer has only ids, and a generated one tells the reader nothing.
async function intentGroup(intents, words, attributes) {
  if (!intents.length) return [];
  const lines = await Promise.all(
    intents.slice(0, INTENTS_NAMED).map(async ({ id, reason }) => {
      const name = await get(intentPath(id)).then(intentName, () => id);
      return reason ? `${name}: ${reason}` : name;
    }),
  );
  if (intents.length > lines.length) lines.push(`and ${intents.length - lines.length} more`);
  return [
    element("p", attributes, `${count(intents.length, "intent")} ${words}:`),
    element("ul", {}, ...lines.map((line) => element("li", {}, line))),
  ];
}
