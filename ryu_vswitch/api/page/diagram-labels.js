// Labels on a diagram's links. Each goes where it covers no node and no other label.

import { element, rebuild } from "./dom.js";

const MOST_LABELS = 80;
const FONT_PX = 11;
const HEIGHT = 16;
const PADDING = 10;
// Places to try, as shares of the way along the link. The middle is where links cross.
const ALONG = [0.6, 0.7, 0.5, 0.4, 0.3, 0.8, 0.2];
// A label would hide a link that is shorter than this.
const SHORTEST_LABELLED = 48;
const ARROWS = [..."→↘↓↙←↖↑↗"];

export class DiagramLabels {
  #cy;
  #layer = element("div", { class: "labels", "aria-hidden": "true" });
  #ruler = document.createElement("canvas").getContext("2d");

  constructor(frame, cy) {
    this.#cy = cy;
    this.#ruler.font = `bold ${FONT_PX}px ${getComputedStyle(document.body).fontFamily}`;
    frame.append(this.#layer);
  }

  /**
   * `refusal` is {edge, text}, if there is one, and always shows. `loads` are {edge, text, reversed}, the
   * most important first; one with no room is left out until the user zooms in.
   */
  show(refusal, loads) {
    const taken = refusal || loads.length ? this.#cy.nodes().map(boxOfNode) : [];
    const labels = [];
    const add = (kind, text, box, colour) => {
      taken.push(box);
      labels.push({ kind, text, box, colour });
    };
    if (refusal) add("refusal", refusal.text, this.#placeBeside(refusal, taken));
    const pointsInSight = (edge) =>
      ALONG.map((share) => pointOn(edge, share)).filter((point) => this.#inFrame(point));
    const inSight = loads.filter(
      ({ edge }) => lengthOf(edge) >= SHORTEST_LABELLED && pointsInSight(edge).length,
    );
    for (const { edge, text, reversed } of inSight.slice(0, MOST_LABELS)) {
      const words = arrowAlong(edge, reversed) + text;
      const width = this.#widthOf(words) - PADDING / 2;
      const box = pointsInSight(edge)
        .map((point) => this.#intoFrame(boxAt(point, width)))
        .find((place) => taken.every((other) => !overlap(place, other)));
      if (box) add("load", words, box, edge.style("line-color"));
    }
    rebuild(this.#layer, labels, () => labels.map(labelElement));
  }

  // The nearest place that is clear, or else the one that covers least. The link stays in sight.
  #placeBeside({ edge, text }, taken) {
    const [middle, width] = [pointOn(edge, 0.5), this.#widthOf(text)];
    const link = [...ALONG, 0.1, 0.9].map((share) => boxAt(pointOn(edge, share), 16, 16));
    let [best, least] = [null, Infinity];
    for (let down = -8; down <= 8; down++) {
      for (let across = -10; across <= 10; across++) {
        const centre = { x: middle.x + 10 * across, y: middle.y + 10 * down };
        const box = this.#intoFrame(boxAt(centre, width, HEIGHT + 4));
        const covered = (boxes) => boxes.reduce((sum, other) => sum + overlap(box, other), 0);
        const cost = 1000 * covered(taken) + covered(link) + Math.hypot(5 * across, 10 * down);
        if (cost < least) [best, least] = [box, cost];
      }
    }
    return best;
  }

  #widthOf(text) {
    return Math.ceil(this.#ruler.measureText(text).width) + PADDING;
  }

  #inFrame({ x, y }) {
    return x >= 0 && y >= 0 && x <= this.#cy.width() && y <= this.#cy.height();
  }

  #intoFrame(box) {
    const within = (start, most) => Math.round(Math.max(2, Math.min(most - 2, start)));
    const x = within(box.x, this.#cy.width() - box.width);
    return { ...box, x, y: within(box.y, this.#cy.height() - box.height) };
  }
}

function labelElement({ kind, text, box, colour }) {
  const label = element("span", { class: kind }, text);
  const sizes = { left: box.x, top: box.y, width: box.width, lineHeight: box.height };
  for (const [name, pixels] of Object.entries({ ...sizes, fontSize: FONT_PX }))
    label.style[name] = `${pixels}px`;
  if (colour) label.style.outlineColor = colour;
  return label;
}

function boxOfNode(node) {
  const { x1, y1, w, h } = node.renderedBoundingBox({ includeOverlays: false });
  return { x: x1, y: y1, width: w, height: h };
}

function boxAt({ x, y }, width, height = HEIGHT) {
  return { x: x - width / 2, y: y - height / 2, width, height };
}

function overlap(a, b) {
  const across = Math.min(a.x + a.width, b.x + b.width) - Math.max(a.x, b.x);
  const down = Math.min(a.y + a.height, b.y + b.height) - Math.max(a.y, b.y);
  return across > 0 && down > 0 ? across * down : 0;
}

function endsOf(edge) {
  return [edge.source().renderedPosition(), edge.target().renderedPosition()];
}

function lengthOf(edge) {
  const [from, to] = endsOf(edge);
  return Math.hypot(to.x - from.x, to.y - from.y);
}

function pointOn(edge, share) {
  const [from, to] = endsOf(edge);
  return { x: from.x + share * (to.x - from.x), y: from.y + share * (to.y - from.y) };
}

function arrowAlong(edge, reversed) {
  const [from, to] = reversed ? endsOf(edge).reverse() : endsOf(edge);
  return ARROWS.at(Math.round((4 * Math.atan2(to.y - from.y, to.x - from.x)) / Math.PI));
}
