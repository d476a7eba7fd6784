// The star's ports as a table: booked, available and guaranteed, each way.

import { bar, element } from "./dom.js";
import { rates } from "./format.js";
import { nameCell, TableRows } from "./table-rows.js";

export class StarPorts {
  #panel;
  #rows;
  #nodes = new Map();

  /** The callbacks are a Diagram's: a row stands for its port's node. */
  constructor(panel, { onPoint, onPick }) {
    this.#panel = panel;
    this.#rows = new TableRows(panel.querySelector("tbody"), {
      onPoint: (name) => onPoint(name && (() => this.#nodes.get(name))),
      onPick: (name) => onPick(this.#nodes.get(name)),
    });
  }

  /** Hidden when `ports` is undefined, as it is for the other views. */
  show(ports) {
    this.#panel.hidden = !ports;
    this.#nodes = new Map(ports?.map(({ name, node }) => [name, node]));
    this.#rows.show(
      new Map(
        ports?.map(({ name, node, figures }) => [name, { name, label: node.label, figures }]),
      ),
      cells,
    );
  }

  setHighlight(highlight) {
    this.#rows.forEach((row, name) => {
      const { id, links } = this.#nodes.get(name);
      row.classList.toggle(
        "highlighted",
        Boolean(highlight?.nodes.has(id) || links.some((link) => highlight?.bottleneck.has(link))),
      );
    });
  }
}

function cells({ name, label, figures }) {
  const meter = ([booked, available, guaranteed]) =>
    element(
      "td",
      {},
      rates([booked, available, guaranteed], " · "),
      bar(guaranteed, booked, available),
    );
  return [nameCell(label, label === name ? "" : name), meter(figures.send), meter(figures.receive)];
}
