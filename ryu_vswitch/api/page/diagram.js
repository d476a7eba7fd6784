// Draws a graph with Cytoscape, changing only what differs, and reports what the user points at.

import cytoscape from "./cytoscape-3.35.1.min.js";
import { addKeys } from "./diagram-keys.js";
import { DiagramLabels } from "./diagram-labels.js";
import { diagramStyle } from "./diagram-style.js";
import { setText } from "./dom.js";
import { diagramGraph } from "./diagram-graph.js";

const LONGEST_LABEL = 14;
const LEGIBLE_FONT = 11;
// About how wide a character is, as a share of the font size.
const CHARACTER_WIDTH = 0.64;
// With more nodes highlighted than this, magnifying their names would bury the diagram.
const MOST_MAGNIFIED = 12;
// How many times as wide as an idle link a link at its capacity is drawn.
const FULL_LOAD_WIDTH = 5;

// Ids are users' text, so they are looked up by value and never put in a selector.
const nodeId = (id) => `node ${id}`;
const cableId = (id) => `cable ${id}`;

export class Diagram {
  #cy;
  #frame;
  #caption;
  #labels;
  #content = { graph: diagramGraph([], []), summary: "", place: () => ({ points: new Map() }) };
  #items = new Map();
  #highlight = null;
  #pointed = null;

  /** `onPoint` gets a function that gives the item pointed at as it is now, or null. */
  constructor(panel, { onPoint, onPick }) {
    this.#frame = panel.querySelector(".diagram");
    this.#caption = panel.querySelector(".caption");
    const cy = (this.#cy = cytoscape({
      container: this.#frame,
      style: diagramStyle(),
      layout: { name: "preset" },
      minZoom: 1,
      maxZoom: 8,
      autoungrabify: true,
      autounselectify: true,
      boxSelectionEnabled: false,
    }));
    this.#labels = new DiagramLabels(this.#frame, cy);
    const point = (target) => {
      const id = (this.#pointed = target?.id() ?? null);
      onPoint(id && (() => this.#items.get(id)));
    };
    const pick = (target) => onPick(this.#items.get(target?.id()) ?? null);
    cy.on("mouseover mouseout", "node, edge", ({ type, target }) => {
      this.#frame.classList.toggle("pointing", type === "mouseover");
      point(type === "mouseover" ? target : null);
    });
    this.#frame.addEventListener("mouseleave", () => point(null));
    cy.on("tap", ({ target }) => {
      // A finger cannot hover, so a tap points too.
      point(target === cy ? null : target);
      pick(target === cy ? null : target);
    });
    cy.on("viewport", () => this.#keepInFrame());
    cy.on("pan", () => this.#showLabels());
    // One finger scrolls the page, unless the diagram is zoomed in and has somewhere to pan.
    // Cytoscape has no option for this: it cancels every swipe that starts on a node or a link.
    const allowScrolling = (event) => {
      const scrolls = event.touches.length === 1 && cy.zoom() === 1;
      if (scrolls || !event.cancelable) event.preventDefault = () => {};
    };
    for (const type of ["touchmove", "touchend"])
      this.#frame.addEventListener(type, allowScrolling, { capture: true });
    cy.on("zoom", () => this.#applyHighlight());
    addKeys(this.#frame, cy, { point, pick });
    new ResizeObserver(() => {
      cy.resize();
      this.show(this.#content);
      this.#keepInFrame();
    }).observe(this.#frame);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () =>
      cy.style(diagramStyle()),
    );
  }

  /** `content` is {graph, summary, place(width, height)}. */
  show(content) {
    this.#content = content;
    const { clientWidth: width, clientHeight: height } = this.#frame;
    if (!width || !height) return;
    const { nodes, cables } = content.graph;
    const placement = content.place(width, height);
    this.#items = new Map([
      ...[...nodes].map(([id, node]) => [nodeId(id), node]),
      ...[...cables].map(([id, cable]) => [cableId(id), cable]),
    ]);
    const thin = Math.max(0.5, Math.min(1.6, 16 / Math.sqrt(cables.size)));
    const longest = (kind) =>
      Math.max(
        3,
        ...[...nodes.values()]
          .filter((node) => node.kind === kind)
          .map((node) => shorten(node.label).length),
      );
    const lengths = { switch: longest("switch"), host: longest("host") };
    const owners = new Map(
      [...cables.values()].flatMap(({ source, target }) => [
        [source, target],
        [target, source],
      ]),
    );
    this.#cy.batch(() => {
      this.#cy
        .elements()
        .filter((drawn) => !this.#items.has(drawn.id()))
        .remove();
      for (const node of nodes.values()) {
        const position = placement.points.get(node.id) ?? { x: width / 2, y: height / 2 };
        const above = position.y < placement.points.get(owners.get(node.id))?.y - 1;
        const classes = [node.kind, ...node.classes, ...(above ? ["above"] : [])];
        this.#put(nodeId(node.id), { ...nodeLooks(node, placement, lengths), classes }, position);
      }
      for (const { id, source, target, bookedShare, loadShare = 0, classes } of cables.values()) {
        const widening = (FULL_LOAD_WIDTH - 1) * Math.min(1, loadShare);
        // Rounded, so that a load that hardly changes draws nothing.
        const width = Math.round(4 * thin * ((bookedShare ? 1.4 : 1) + widening)) / 4;
        const looks = {
          bookedShare: Math.min(1, bookedShare),
          width,
          halo: 1 + 1.5 * thin,
          path: Math.max(width, 1.5 + thin),
        };
        this.#put(cableId(id), {
          source: nodeId(source),
          target: nodeId(target),
          ...looks,
          classes: classes,
        });
      }
      this.#markElements();
    });
    this.#showLabels();
  }

  /** Every poll and every move of the mouse ends here, so the same highlight again draws nothing. */
  setHighlight(highlight) {
    const changed = fingerprint(highlight) !== fingerprint(this.#highlight);
    this.#highlight = highlight;
    if (changed) this.#applyHighlight();
  }

  #applyHighlight() {
    this.#markElements();
    this.#showLabels();
  }

  #markElements() {
    const highlight = this.#highlight;
    setText(this.#caption, highlight?.text ?? this.#content.summary);
    this.#caption.classList.toggle("pointed", Boolean(highlight?.text));
    const zoom = this.#cy.zoom();
    const fade = highlight && highlight.nodes.size > 0;
    this.#cy.batch(() => {
      for (const drawn of this.#cy.elements()) {
        const item = this.#items.get(drawn.id());
        const marks = !highlight
          ? []
          : drawn.isNode()
            ? nodeMarks(item, highlight)
            : cableMarks(item, highlight);
        if (
          drawn.isNode() &&
          marks.length &&
          highlight.nodes.size <= MOST_MAGNIFIED &&
          isTooSmallToRead(drawn, zoom)
        ) {
          drawn.data("legible", LEGIBLE_FONT / zoom);
          marks.push("magnified");
        }
        if (drawn.id() === this.#pointed) marks.push("cursor");
        if (fade && !marks.length && !item.classes.includes("down")) marks.push("faded");
        const classes = [...drawn.data("classes"), ...marks];
        if (classes.join() !== drawn.classes().join()) drawn.classes(classes);
      }
    });
  }

  resetZoom() {
    this.#cy.reset();
  }

  #put(id, data, position) {
    let drawn = this.#cy.getElementById(id);
    // A link keeps its id when the node at its end is renamed or merged.
    if (
      drawn.nonempty() &&
      (drawn.data("source") !== data.source || drawn.data("target") !== data.target)
    ) {
      drawn.remove();
      drawn = this.#cy.collection();
    }
    if (drawn.empty()) {
      this.#cy.add({ data: { id, ...data }, position: position && { ...position } });
      return;
    }
    if (Object.entries(data).some(([name, value]) => String(drawn.data(name)) !== String(value)))
      drawn.data(data);
    if (position && (drawn.position("x") !== position.x || drawn.position("y") !== position.y))
      drawn.position({ ...position });
  }

  #showLabels() {
    const text = this.#highlight?.label;
    const [bottleneck] = text ? this.#cy.edges(".bottleneck") : [];
    const loads = [...this.#content.graph.cables.values()]
      .filter(({ loadLabel }) => loadLabel)
      .map(({ id, loadLabel }) => ({ ...loadLabel, edge: this.#cy.getElementById(cableId(id)) }))
      .filter(({ edge }) => edge.nonempty() && !edge.hasClass("faded"))
      .sort((a, b) => b.weight - a.weight);
    this.#labels.show(bottleneck && { edge: bottleneck, text }, bottleneck ? [] : loads);
  }

  // At zoom 1 the graph fills the frame, so there is never a reason to pan beyond its edges.
  #keepInFrame() {
    const cy = this.#cy;
    const within = (offset, size) => Math.min(0, Math.max(size * (1 - cy.zoom()), offset));
    const { x, y } = cy.pan();
    const pan = { x: within(x, cy.width()), y: within(y, cy.height()) };
    if (pan.x !== x || pan.y !== y) cy.pan(pan);
  }
}

function fingerprint(highlight) {
  return JSON.stringify(highlight, (_, value) => (value instanceof Set ? [...value] : value));
}

function shorten(label, most = LONGEST_LABEL) {
  const characters = [...label];
  return characters.length > most ? `${characters.slice(0, most - 1).join("")}…` : label;
}

function nodeLooks(node, { switchSize, hostSize, hostRoom, inRows }, lengths) {
  const label = shorten(node.label);
  const names = { label, name: shorten(node.label, 40) };
  const fontFor = (room, length) => Math.min(LEGIBLE_FONT, room / (CHARACTER_WIDTH * length));
  if (node.kind !== "switch") {
    // One long name should not shrink all the others.
    const font = fontFor(
      inRows ? hostRoom - 1 : hostRoom * 1.3,
      Math.max(label.length, Math.min(4, lengths.host)),
    );
    return { ...names, width: hostSize, height: hostSize, font };
  }
  const roomy = switchSize >= 30 || !inRows;
  const font = roomy
    ? Math.min(LEGIBLE_FONT, switchSize / 3)
    : fontFor(switchSize - 2, lengths.switch);
  const width = Math.max(switchSize, roomy ? 8 + font * CHARACTER_WIDTH * label.length : 0);
  return { ...names, width, height: switchSize * 0.64, font };
}

function isTooSmallToRead(drawn, zoom) {
  return drawn.data("font") * zoom < 7;
}

function nodeMarks(node, highlight) {
  return node.members.some((member) => highlight.nodes.has(member)) ? ["highlighted"] : [];
}

function cableMarks(cable, highlight) {
  for (const [mark, links] of [
    ["bottleneck", highlight.bottleneck],
    ["highlighted", highlight.links],
    ["backup", highlight.backup],
  ]) {
    const directions = ["forward", "backward"].filter((direction) =>
      cable[direction].some((link) => links.has(link)),
    );
    if (directions.length) return [mark, ...(highlight.directed ? directions : [])];
  }
  return [];
}
