// Rows for trees, leaf-spines and fat trees: hosts' switches at the bottom, each pod kept together.

import { hops, parts } from "./graph-search.js";

const GAP_BETWEEN_PODS = 0.7;

/** Each switch's row, counted from the bottom, or null if the fabric has no tiers. */
export function findRows(graph, edgeSwitches) {
  const rows = hops(graph, edgeSwitches);
  const flat = [...rows].some(([node, row]) =>
    [...graph.get(node)].some((next) => rows.get(next) === row),
  );
  if (flat || !hasTiers(graph, rows)) return treeRows(graph);
  for (const node of graph.keys()) if (!rows.has(node)) rows.set(node, 0);
  return rows;
}

// A ring or a mesh with few hosts also has rows by distance, but they widen away from the hosts.
function hasTiers(graph, rows) {
  const sizes = [];
  for (const row of rows.values()) sizes[row] = (sizes[row] ?? 0) + 1;
  return (
    sizes.length > 1 && 2 * rows.size > graph.size && sizes.every((size) => size <= 2 * sizes[0])
  );
}

// A tree with hosts on inner switches hangs from its centre.
function treeRows(graph) {
  const nodes = [...graph.keys()];
  const degrees = nodes.map((node) => graph.get(node).size);
  const links = degrees.reduce((sum, degree) => sum + degree, 0) / 2;
  const branches = degrees.some((degree) => degree > 2);
  if (!branches || links !== nodes.length - 1 || parts(graph, nodes).length > 1) return null;
  const farthest = (from) => [...hops(graph, [from]).keys()].at(-1);
  const end = farthest(nodes[0]);
  const [fromOne, fromOther] = [hops(graph, [end]), hops(graph, [farthest(end)])];
  const reach = (node) => Math.max(fromOne.get(node), fromOther.get(node));
  const centre = nodes.reduce((best, node) => (reach(node) < reach(best) ? node : best));
  return new Map([...hops(graph, [centre])].map(([node, depth]) => [node, reach(centre) - depth]));
}

/** Points in arbitrary units. Take away a group's top row and its pods remain; the row spans them. */
export function layInRows(graph, rows) {
  const points = new Map();

  function placeSideBySide(nodes, left) {
    let right = left;
    let gap = 0;
    for (const pod of parts(graph, nodes)) {
      right = placePod(pod, right + gap);
      gap = pod.length > 1 ? GAP_BETWEEN_PODS : 0;
    }
    return right;
  }

  function placePod(nodes, left) {
    const row = Math.max(...nodes.map((node) => rows.get(node)));
    const top = nodes.filter((node) => rows.get(node) === row);
    const below = nodes.filter((node) => rows.get(node) < row);
    const width = Math.max(top.length, placeSideBySide(below, left) - left);
    // A row keeps the order of its names, so that a missing link moves nothing.
    top.forEach((node, index) => {
      points.set(node, { x: left + (width * (index + 0.5)) / top.length, y: -row });
    });
    return left + width;
  }

  placeSideBySide([...graph.keys()], 0);
  return points;
}
