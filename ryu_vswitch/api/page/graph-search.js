// Small algorithms on an undirected graph, given as a Map from each node to the Set of its neighbours.

/** Hops to every node that `starts` can reach, within `allowed`, in order of distance. */
export function hops(graph, starts, allowed = graph) {
  const distance = new Map(starts.map((node) => [node, 0]));
  for (const [node, steps] of distance) {
    for (const next of graph.get(node)) {
      if (allowed.has(next) && !distance.has(next)) distance.set(next, steps + 1);
    }
  }
  return distance;
}

/** The connected parts of the subgraph on `nodes`, keeping the order of `nodes` among and within them. */
export function parts(graph, nodes) {
  const allowed = new Set(nodes);
  const partOf = new Map();
  const found = [];
  for (const node of nodes) {
    if (!partOf.has(node)) {
      found.push([]);
      for (const member of hops(graph, [node], allowed).keys()) partOf.set(member, found.at(-1));
    }
    partOf.get(node).push(node);
  }
  return found;
}

export function mean(numbers) {
  return numbers.reduce((sum, number) => sum + number, 0) / numbers.length;
}
