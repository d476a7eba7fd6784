// Positions for a fabric with no tiers: distances on the page follow distances in hops.
// This is stress majorization from a start with no randomness, so a fabric always looks the same.

import { hops, mean } from "./graph-search.js";

// Pairs visited in all, which bounds the time on a large fabric.
const WORK = 2e7;
const MOST_ROUNDS = 300;

export function layByStress(graph) {
  const nodes = [...graph.keys()];
  const distances = distanceMatrix(graph, nodes);
  const points = startingPoints(distances);
  const rounds = Math.min(MOST_ROUNDS, Math.ceil(WORK / nodes.length ** 2));
  for (let round = 0; round < rounds; round++) {
    points.forEach((point, index) => relax(point, points, distances[index]));
  }
  turnLongSideLevel(points);
  return new Map(nodes.map((node, index) => [node, points[index]]));
}

function distanceMatrix(graph, nodes) {
  const reach = nodes.map((node) => hops(graph, [node]));
  const apart = 1 + Math.max(...reach.map((distance) => [...distance.values()].at(-1)));
  return reach.map((distance) => nodes.map((node) => distance.get(node) ?? apart));
}

// Each axis runs between two nodes that are far apart, and far from the other axis's ends.
function startingPoints(distances) {
  const farthest = (...from) => {
    const away = distances.map((row) => Math.min(...from.map((node) => row[node])));
    return away.indexOf(Math.max(...away));
  };
  const east = farthest(0);
  const west = farthest(east);
  const north = farthest(east, west);
  const south = farthest(north);
  // The small spiral parts nodes that are wired alike.
  return distances.map((row, index) => ({
    x: (row[west] - row[east]) / 2 + Math.cos(index) / 100,
    y: (row[north] - row[south]) / 2 + Math.sin(index) / 100,
  }));
}

function relax(point, points, wanted) {
  let [x, y, total] = [0, 0, 0];
  for (let index = 0; index < points.length; index++) {
    if (wanted[index] === 0) continue;
    const other = points[index];
    const [dx, dy] = [point.x - other.x, point.y - other.y];
    const stretch = wanted[index] / (Math.sqrt(dx * dx + dy * dy) || 1);
    const weight = 1 / (wanted[index] * wanted[index]);
    x += weight * (other.x + dx * stretch);
    y += weight * (other.y + dy * stretch);
    total += weight;
  }
  if (total) Object.assign(point, { x: x / total, y: y / total });
}

// Panels are wider than they are tall. The first name goes on the left.
function turnLongSideLevel(points) {
  const [midX, midY] = [mean(points.map(({ x }) => x)), mean(points.map(({ y }) => y))];
  const centred = points.map(({ x, y }) => [x - midX, y - midY]);
  const moment = (term) => mean(centred.map(([x, y]) => term(x, y)));
  const [skew, stretch] = [moment((x, y) => 2 * x * y), moment((x, y) => x * x - y * y)];
  // A ring has no long side.
  const round = Math.hypot(skew, stretch) < 0.01;
  const angle = round ? Math.atan2(centred[0][1], centred[0][0]) : Math.atan2(skew, stretch) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  const flip = centred[0][0] * cos + centred[0][1] * sin > 0 ? -1 : 1;
  centred.forEach(([x, y], index) => {
    Object.assign(points[index], { x: flip * (x * cos + y * sin), y: y * cos - x * sin });
  });
}
