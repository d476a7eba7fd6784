// The views as graphs, each with a `place(width, height)` and a `summary`.

import { byName, count, rates, listSome } from "./format.js";
import { placeAmidMembers, placeStars } from "./layout.js";
import { switchName } from "./names.js";
import { duplexPairs, largestShare, diagramGraph } from "./diagram-graph.js";

export function reducedView(view, fabric) {
  const nodes = view.nodes.map(({ id, kind, members }) =>
    kind === "switch" ? mergedNode(id, members, fabric) : terminalNode(id, members, fabric),
  );
  const switches = nodes.filter(({ kind }) => kind === "switch");
  const members = switches.reduce((sum, node) => sum + node.members.length, 0);
  const outcome =
    members > switches.length
      ? `reduced to ${count(switches.length, "node")}`
      : "of which none can be merged";
  return {
    graph: diagramGraph(nodes, duplexPairs(view.edges).map(viewCable)),
    place: (width, height) => placeAmidMembers(nodes, fabric.place(width, height), width, height),
    summary: `${count(members, "switch")}, ${outcome} in the ${view.kind} view.`,
  };
}

export function starView(star, fabric) {
  const parts = fabric.parts();
  const partOf = new Map(parts.flatMap((switches) => switches.map((id) => [id, switches])));
  const hubs = new Map();
  const stars = new Map();
  // A port that the topology does not have yet comes with the next refresh.
  const ports = star.ports
    .filter(({ port }) => fabric.ports.has(port))
    .map((port) => starPort(port, fabric))
    .sort((a, b) => byName(a.node.label, b.node.label));
  const spokes = ports.map((port) => {
    const part = partOf.get(port.owner);
    if (!hubs.has(part)) {
      // An id may be any text, but no host's is empty or starts with a line break.
      hubs.set(part, {
        ...mergedNode(`\n${part[0]}`, part, fabric, "The big switch"),
        classes: ["merged"],
        label: count(part.length, "switch"),
      });
      stars.set(hubs.get(part).id, []);
    }
    stars.get(hubs.get(part).id).push(port.node.id);
    return { ...port.spoke, target: hubs.get(part).id };
  });
  const atLineRate = star.ports.filter(
    (port) => Math.min(port.guaranteed_send_bps, port.guaranteed_receive_bps) >= port.line_rate_bps,
  );
  const shape =
    hubs.size > 1 ? `The fabric is in ${hubs.size} parts, each one big switch` : "One big switch";
  return {
    graph: diagramGraph([...hubs.values(), ...ports.map(({ node }) => node)], spokes),
    place: (width, height) => placeStars(stars, width, height),
    summary: `${shape}: ${count(star.ports.length, "port")}, ${atLineRate.length} guaranteed their line rate. Method: ${star.method}.`,
    ports,
  };
}

function starPort(port, fabric) {
  const { host, owner, send, receive } = fabric.ports.get(port.port);
  const figures = {
    send: [send?.booked_bps ?? 0, port.available_send_bps, port.guaranteed_send_bps],
    receive: [receive?.booked_bps ?? 0, port.available_receive_bps, port.guaranteed_receive_bps],
  };
  const physical = fabric.graph.nodes.get(host);
  const text =
    `${physical.label} on ${port.port}, booked · available · guaranteed: ` +
    `send ${rates(figures.send, " · ")}, receive ${rates(figures.receive, " · ")}`;
  const bookedShare = largestShare(
    Object.values(figures).map(([booked, , guaranteed]) => [booked, guaranteed]),
  );
  const ids = (link) => (link ? [link.id] : []);
  return {
    name: port.port,
    owner,
    figures,
    node: { ...physical, text },
    spoke: {
      id: port.port,
      source: host,
      text,
      classes: [],
      bookedShare,
      loadShare: fabric.cableOf((send ?? receive).id)?.loadShare,
      forward: ids(send),
      backward: ids(receive),
    },
  };
}

function mergedNode(id, members, fabric, name = id) {
  const inside = new Set(members);
  const links = [...fabric.graph.cables.values()]
    .filter(({ source, target }) => inside.has(source) && inside.has(target))
    .flatMap(({ forward, backward }) => [...forward, ...backward]);
  const merged = members.length > 1;
  return {
    id,
    kind: "switch",
    label: merged ? `×${members.length}` : switchName(members[0]),
    text: `${name} stands for ${count(members.length, "switch")}: ${listSome(members.map(switchName).sort(byName), 16)}`,
    classes: merged ? ["merged"] : [],
    members,
    links,
  };
}

function terminalNode(id, members, fabric) {
  const unknown = { kind: "host", label: id, text: id, classes: [], links: [] };
  return { ...(fabric.graph.nodes.get(members[0]) ?? unknown), id, members };
}

function viewCable(directions) {
  const [edge, back] = directions;
  const figures = directions.map(
    ({ source, target, available_bps, capacity_bps }) =>
      `${source} → ${target} ${rates([available_bps, capacity_bps], " of ")}`,
  );
  return {
    id: edge.id,
    source: edge.source,
    target: edge.target,
    text: `${count(edge.links.length, "physical link")}. Available: ${figures.join("; ")}`,
    classes: back ? [] : ["one-way"],
    bookedShare: largestShare(
      directions.map(({ available_bps, capacity_bps }) => [
        capacity_bps - available_bps,
        capacity_bps,
      ]),
    ),
    forward: edge.links,
    backward: back?.links ?? [],
  };
}
