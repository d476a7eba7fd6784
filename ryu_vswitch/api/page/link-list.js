// The fabric's links as a table: each one's capacity, where that came from, its load and bookings.

import { bar, element, setText } from "./dom.js";
import { byName, count, rate, rates } from "./format.js";
import { nameCell, TableRows } from "./table-rows.js";

const MOST_ROWS = 200;

export class LinkList {
  #panel;
  #search;
  #rows;
  #cables = new Map();
  #chosen = null;

  /** The callbacks are a Diagram's: a row stands for its cable. */
  constructor(panel, search, { onPoint, onPick }) {
    this.#panel = panel;
    this.#search = search;
    this.#rows = new TableRows(panel.querySelector("tbody"), {
      onPoint: (id) => onPoint(id && (() => this.#cables.get(id))),
      onPick: (id) => onPick(this.#cables.get(id)),
    });
    search.addEventListener("input", () => this.show(this.#cables));
  }

  show(cables) {
    this.#cables = cables;
    if (this.#panel.hidden) return;
    const sought = this.#search.value.trim();
    const found = [...cables.values()]
      .filter(({ label, switchPorts }) => [label, ...switchPorts].some((n) => n.includes(sought)))
      .sort((a, b) => byName(a.label, b.label) || byName(a.id, b.id));
    const shown = ({ id, label, switchPorts, capacity, busiest, drained }) => [
      id,
      { label, switchPorts, capacity, busiest, drained },
    ];
    this.#rows.show(new Map(found.slice(0, MOST_ROWS).map(shown)), cells);
    this.markChosen(this.#chosen);
    const note = this.#panel.querySelector(".empty");
    note.hidden = found.length > 0 && found.length <= MOST_ROWS;
    const more = `${count(found.length - MOST_ROWS, "more link")}. Find one by switch, host or port.`;
    setText(
      note,
      found.length ? more : sought ? "No link matches." : "No link has been found yet.",
    );
  }

  markChosen(id) {
    this.#chosen = id;
    this.#rows.forEach((row, key) => row.setAttribute("aria-current", key === id));
  }

  focus() {
    if (!this.#rows.focus()) this.#search.focus();
  }
}

function cells({ label, switchPorts, capacity, busiest, drained }) {
  const origin = element(
    "small",
    { class: capacity.doubtful ? "doubtful" : "muted" },
    capacity.origin,
  );
  const name = nameCell(label, switchPorts.join(", "));
  if (!busiest) return [name, element("td"), element("td", { class: "bad" }, "down")];
  const use = element("td", { title: busiest.name }, ...loadAndBooked(busiest));
  if (drained) use.prepend(element("span", { class: "doubtful" }, "drained "));
  return [name, element("td", { title: capacity.origin }, capacity.text, origin), use];
}

/** One direction's figures over two bars, which are as long as its capacity. */
export function loadAndBooked({ load, booked, capacity }) {
  const loadBar = bar(capacity, load ?? 0);
  loadBar.classList.add("load");
  const words =
    load === null ? `? / ${rate(booked)}` : rates([load, booked], " / ", Math.min(capacity, 1e6));
  return [words, loadBar, bar(capacity, booked)];
}
