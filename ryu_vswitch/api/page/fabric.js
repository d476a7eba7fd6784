// The physical fabric as a graph. It remembers switches and links that have gone, so that they
// show as down where they were, and so that a fault moves nothing else.

import { byName, count, rate, rates, listSome } from "./format.js";
import { parts } from "./graph-search.js";
import { SwitchLayout } from "./layout.js";
import { duplexPairs, largestShare, diagramGraph } from "./diagram-graph.js";

// The topology's name for a host's end of its link.
const HOST_END = "host";
const CAPACITY_SOURCES = {
  api: "set by the API",
  file: "from the topology file",
  port: "the port's speed",
};

export class Fabric {
  #topology = { nodes: [], edges: [] };
  #links = new Map();
  #seenSwitches = new Set();
  #seenTrunks = new Map();
  #laidOut = new Set();
  #layout = new SwitchLayout(new Map(), []);
  #hostsOf = new Map();
  graph = diagramGraph([], []);
  /** By port name: {host, owner, send, receive}, the last two being the port's links. */
  ports = new Map();

  update(topology) {
    this.#topology = topology;
    this.#links = new Map(topology.edges.map((edge) => [edge.id, edge]));
    const nodes = new Map(topology.nodes.map((node) => [node.id, node]));
    const isSwitch = (id) => nodes.get(id)?.kind === "switch";
    const linksAt = new Map(topology.nodes.map(({ id }) => [id, []]));
    this.ports = new Map();
    for (const edge of topology.edges) {
      linksAt.get(edge.source).push(edge.id);
      linksAt.get(edge.target).push(edge.id);
      if (!isSwitch(edge.source))
        this.#notePort(edge.target_port, edge.source, edge.target, { send: edge });
      if (!isSwitch(edge.target))
        this.#notePort(edge.source_port, edge.target, edge.source, { receive: edge });
    }
    const cables = duplexPairs(topology.edges).map(cable);
    for (const { id } of topology.nodes) if (isSwitch(id)) this.#seenSwitches.add(id);
    for (const item of cables) {
      if (isSwitch(item.source) && isSwitch(item.target)) this.#seenTrunks.set(item.ends, item);
    }
    const present = new Set(cables.map(({ ends }) => ends));
    this.graph = diagramGraph(
      [
        ...topology.nodes.map((node) =>
          (isSwitch(node.id) ? switchNode : hostNode)(node, linksAt.get(node.id)),
        ),
        ...[...this.#seenSwitches]
          .filter((id) => !nodes.has(id))
          .map((id) => switchNode({ id, connected: false }, [])),
      ],
      [
        ...cables,
        ...[...this.#seenTrunks.values()].filter(({ ends }) => !present.has(ends)).map(downCable),
      ],
    );
    this.#layOutIfGrown();
  }

  /** Forgets what has gone, and lays out what is there now. */
  forget() {
    for (const memory of [this.#seenSwitches, this.#seenTrunks, this.#laidOut]) memory.clear();
    this.update(this.#topology);
  }

  place(width, height) {
    return this.#layout.place(this.#hostsOf, width, height);
  }

  /** The nodes at the ends of these links. */
  endsOf(links) {
    return links.flatMap((id) =>
      this.#links.has(id) ? [this.#links.get(id).source, this.#links.get(id).target] : [],
    );
  }

  /** The name of a switch's port on this link, which stands for both of its directions. */
  portOn(id) {
    const { source_port: near, target_port: far } = this.#links.get(id) ?? {};
    return near === HOST_END ? far : near;
  }

  /** The switches of each part that working links, not drained, hold together. */
  parts() {
    const graph = this.#switchGraph(
      [...this.graph.cables.values()].filter(
        ({ classes }) => !classes.includes("down") && !classes.includes("drained"),
      ),
    );
    return parts(graph, [...graph.keys()].sort(byName));
  }

  #notePort(name, host, owner, link) {
    this.ports.set(name, { ...this.ports.get(name), host, owner, ...link });
  }

  #switchGraph(cables) {
    const graph = new Map([...this.#seenSwitches].map((id) => [id, new Set()]));
    for (const { source, target } of cables) {
      if (source === target || !graph.has(source) || !graph.has(target)) continue;
      graph.get(source).add(target);
      graph.get(target).add(source);
    }
    return graph;
  }

  #layOutIfGrown() {
    const trunks = [...this.#seenTrunks.values()].sort((a, b) => byName(a.id, b.id));
    const trunkPorts = new Set(trunks.flatMap(({ ports }) => ports));
    const edgeSwitches = new Set();
    this.#hostsOf = new Map();
    for (const [name, { host, owner }] of [...this.ports].sort(([a], [b]) => byName(a, b))) {
      this.#hostsOf.set(owner, [...(this.#hostsOf.get(owner) ?? []), host]);
      // The ends of a link that fell silent can pass for edge ports.
      if (!trunkPorts.has(name)) edgeSwitches.add(owner);
    }
    const facts = [
      ...[...this.#seenSwitches].map((id) => `switch ${id}`),
      ...trunks.map(({ ends }) => `link ${ends}`),
      ...[...edgeSwitches].map((id) => `edge ${id}`),
    ];
    if (facts.every((fact) => this.#laidOut.has(fact))) return;
    this.#laidOut = new Set(facts);
    this.#layout = new SwitchLayout(this.#switchGraph(trunks), [...edgeSwitches]);
  }
}

function switchNode({ id, dpid, connected, meters, drained }, links) {
  const facts = [
    dpid && `dpid ${dpid}`,
    connected === false && "not connected",
    connected && meters === false && "no meters",
    drained && "drained",
  ];
  return {
    id,
    kind: "switch",
    label: id,
    text: [`Switch ${id}`, ...facts.filter(Boolean)].join(" · "),
    classes: connected === false ? ["down"] : drained ? ["drained"] : [],
    members: [id],
    links,
  };
}

function hostNode({ id, port, hosts = [] }, links) {
  const names = hosts.map(({ name }) => name);
  const [only] = hosts.length === 1 ? hosts : [];
  const who = only
    ? [`Host ${only.name}`, only.mac, ...only.addresses].join(" · ")
    : hosts.length
      ? `${count(hosts.length, "host")}: ${listSome(names)}`
      : "No host seen yet";
  return {
    id,
    kind: "host",
    label: only?.name ?? (hosts.length ? count(hosts.length, "host") : id),
    text: `${who} · on port ${port}`,
    classes: hosts.length ? [] : ["no-host"],
    members: [id],
    links,
    names,
    port,
    // What to call it in an intent.
    end: only?.name ?? id,
  };
}

function cable(directions) {
  const [edge, back] = directions;
  const ports = [edge.source_port, edge.target_port];
  const bookings = directions.map(
    ({ source, target, booked_bps, bookable_bps }) =>
      `${source} → ${target} ${rates([booked_bps, bookable_bps], " of ")}`,
  );
  const name = `Link ${ports.filter((port) => port !== HOST_END).join(" – ")}`;
  const capacity = `${rate(edge.capacity_bps)} (${CAPACITY_SOURCES[edge.capacity_source] ?? edge.capacity_source})`;
  return {
    id: edge.id,
    source: edge.source,
    target: edge.target,
    name,
    ports,
    // The same whichever direction is listed.
    ends: JSON.stringify([...ports].sort()),
    text: `${name}, ${capacity}${edge.drained ? ", drained" : ""}. Booked: ${bookings.join("; ")}`,
    classes: [...(edge.drained ? ["drained"] : []), ...(back ? [] : ["one-way"])],
    bookedShare: largestShare(directions.map(({ booked_bps, bookable_bps }) => [booked_bps, bookable_bps])),
    forward: [edge.id],
    backward: back ? [back.id] : [],
  };
}

function downCable(item) {
  return { ...item, text: `${item.name} is down`, classes: ["down"], bookedShare: 0, forward: [], backward: [] };
}
