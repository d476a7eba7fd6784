// What a diagram draws, be it the fabric or a view of it. Every item names the physical things it
// stands for, which is all that is needed to light one diagram up from the other.
//
//   node:  {id, kind, label, text, classes, members: [physical node], links: [physical link], end?, port?}
//   cable: {id, source, target, text, classes, bookedShare, forward: [physical link], backward: [physical link]}

/** Pairs each directed edge with its reverse, if it has one. */
export function duplexPairs(edges) {
  const byId = new Map(edges.map((edge) => [edge.id, edge]));
  return edges.flatMap((edge) => {
    const back = byId.get(edge.reverse);
    return back && back.id < edge.id ? [] : [back ? [edge, back] : [edge]];
  });
}

/** The booked share of the fuller direction. */
export function largestShare(directions) {
  return Math.max(0, ...directions.map(([booked, whole]) => (whole ? booked / whole : 0)));
}

export function diagramGraph(nodes, cables) {
  const keyed = (items) => new Map(items.map((item) => [item.id, item]));
  return { nodes: keyed(nodes), cables: keyed(cables) };
}

export const isCable = (item) => "forward" in item;
