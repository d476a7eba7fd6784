// A slice as its user asked for it, a star, and as the fabric carries it, a tree.

import { svgElement } from "./dom.js";
import { byName, rate, shortRates } from "./format.js";
import { switchName } from "./names.js";

const WIDTH = 260;
const HEIGHT = 170;
// With more leaves than this, words would overlap, so they show only when pointed at.
const MOST_LABELLED = 10;
const LONGEST_NAME = 9;

export function drawStar(svg, members) {
  const names = Object.keys(members);
  const centre = { x: WIDTH / 2, y: HEIGHT / 2 };
  const labelled = names.length <= MOST_LABELLED;
  const spokes = names.map((name, index) => {
    const angle = 2 * Math.PI * ((index + 0.5) / names.length + 0.5);
    const at = { x: centre.x + 108 * Math.sin(angle), y: centre.y - 62 * Math.cos(angle) };
    const { send_bps: send, receive_bps: receive } = members[name];
    const words = `${name} sends ${rate(send)} and receives ${rate(receive)}`;
    return [
      cable(at, centre, labelled && pair(send, receive), words),
      node(at, "host", name, labelled, at.y < centre.y ? -9 : 16),
    ];
  });
  show(svg, `Star of ${names.length} members`, [
    ...spokes.map(([line]) => line),
    ...spokes.map(([, dot]) => dot),
    node(centre, "switch", "", false),
  ]);
}

export function drawTree(svg, slice, tree) {
  if (!tree) return show(svg, "No tree", []);
  const inTree = new Set(tree.links);
  const booked = new Map();
  for (const { id, source, target, booked_bps: bps } of slice.links) {
    if (!inTree.has(id)) continue;
    for (const end of [source, target]) if (!booked.has(end)) booked.set(end, new Map());
    booked.get(source).set(target, bps);
    if (!booked.get(target).has(source)) booked.get(target).set(source, 0);
  }
  // Leaves take columns in turn, and each switch stands above the middle of its branches.
  const places = [];
  let columns = 0;
  const visit = (name, parent, depth) => {
    const place = { name, parent, depth };
    const children = [...(booked.get(name)?.keys() ?? [])]
      .filter((other) => other !== parent?.name)
      .sort(byName)
      .map((child) => visit(child, place, depth + 1));
    place.isLeaf = !children.length;
    place.column = place.isLeaf ? columns++ : (children[0].column + children.at(-1).column) / 2;
    places.push(place);
    return place;
  };
  visit(tree.root, null, 0);
  const deepest = Math.max(1, ...places.map(({ depth }) => depth));
  for (const place of places) {
    place.x = (WIDTH * (place.column + 0.5)) / columns;
    place.y = 12 + ((HEIGHT - 34) * place.depth) / deepest;
  }
  const labelled = columns <= MOST_LABELLED && deepest <= 4;
  const cables = places
    .filter(({ parent }) => parent)
    .map((place) => {
      const [child, parent] = [place.name, place.parent.name];
      const [up, down] = [booked.get(child).get(parent), booked.get(parent).get(child)];
      const words = `${child} → ${parent} ${rate(up)}, and back ${rate(down)}`;
      return cable(place, place.parent, labelled && pair(up, down), words);
    });
  const nodes = places.map((place) =>
    place.isLeaf
      ? node(place, "host", place.name, columns <= MOST_LABELLED, 16)
      : node(place, "switch", switchName(place.name), labelled, 3),
  );
  show(svg, `Tree from ${tree.root}, of ${cables.length} links`, [...cables, ...nodes]);
}

/** "10M" if both ways are the same, or else "40/10M". */
function pair(there, back) {
  const both = shortRates(there, back);
  return there === back ? both.split("/")[1] : both;
}

function show(svg, summary, parts) {
  svg.setAttribute("viewBox", `0 0 ${WIDTH} ${HEIGHT}`);
  svg.setAttribute("aria-label", summary);
  svg.replaceChildren(...parts);
}

function cable(from, to, label, words) {
  // Nearer the outer end, where neighbouring cables are further apart.
  const middle = { x: 0.62 * from.x + 0.38 * to.x, y: 0.58 * from.y + 0.42 * to.y + 3 };
  return svgElement(
    "g",
    { class: "cable" },
    svgElement("title", {}, words),
    svgElement("line", { x1: from.x, y1: from.y, x2: to.x, y2: to.y }),
    ...(label ? [svgElement("text", middle, label)] : []),
  );
}

function node({ x, y }, kind, name, labelled, below) {
  const shown = name.length > LONGEST_NAME ? `…${name.slice(1 - LONGEST_NAME)}` : name;
  const half = labelled ? Math.max(11, 3 * shown.length + 3) : 7;
  const shape =
    kind === "host"
      ? svgElement("circle", { cx: x, cy: y, r: 5 })
      : svgElement("rect", { x: x - half, y: y - 7, width: 2 * half, height: 14, rx: 4 });
  return svgElement(
    "g",
    { class: kind },
    svgElement("title", {}, name),
    shape,
    ...(labelled ? [svgElement("text", { x, y: y + below }, shown)] : []),
  );
}
