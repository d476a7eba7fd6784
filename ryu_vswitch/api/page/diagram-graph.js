// The graph that a diagram draws, be it the fabric or a view of it. A cable is one line: a link and
// its reverse. Every item names the physical things it stands for, which is all that is needed to
// highlight the same things in both diagrams.
//
//   node:  {id, kind, label, text, classes, members: [physical node], links: [physical link]}
//   cable: {id, source, target, text, classes, forward: [physical link], backward: [physical link],
//           bookedShare, loadShare?, loadLabel?}

/** Pairs each directed edge with its reverse, if it has one. */
export function duplexPairs(edges) {
  const byId = new Map(edges.map((edge) => [edge.id, edge]));
  return edges.flatMap((edge) => {
    const back = byId.get(edge.reverse);
    return back && back.id < edge.id ? [] : [back ? [edge, back] : [edge]];
  });
}

/** The largest of some [part, whole] pairs, as a share. */
export function largestShare(directions) {
  return Math.max(0, ...directions.map(([part, whole]) => (whole ? part / whole : 0)));
}

export function diagramGraph(nodes, cables) {
  const keyed = (items) => new Map(items.map((item) => [item.id, item]));
  return { nodes: keyed(nodes), cables: keyed(cables) };
}

export const isCable = (item) => "forward" in item;
