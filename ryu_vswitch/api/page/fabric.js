// The physical fabric as a graph. It remembers switches and links that have gone, so that they
// show as down where they were, and so that a fault moves nothing else.

import { byName, count, rate, rates, listSome, shortRates } from "./format.js";
import { parts } from "./graph-search.js";
import { SwitchLayout } from "./layout.js";
import { hostName, switchName } from "./names.js";
import { duplexPairs, largestShare, diagramGraph } from "./diagram-graph.js";

// The topology's name for a host's end of its link.
const HOST_END = "host";
const CAPACITY_SOURCES = {
  api: "set by hand",
  file: "from the topology file",
  shaping: "the port's shaping",
  mirrored: "as the other direction is shaped",
  port: "the speed the port reports",
  guess: "a guess, since the port reports no speed",
};
// Every veth reports this speed, however it is shaped.
const VETH_BPS = 1e10;
// Probes and neighbour discovery never stop. Below this share of its capacity a link counts as idle.
const IDLE_SHARE = 0.002;
const NEVER_IDLE_BPS = 1e6;

export class Fabric {
  #topology = { nodes: [], edges: [] };
  #links = new Map();
  #seenSwitches = new Set();
  #seenTrunks = new Map();
  #laidOut = new Set();
  #layout = new SwitchLayout(new Map(), []);
  #hostsOf = new Map();
  #placements = new Map();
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
    const drawn = topology.nodes.map((node) =>
      (isSwitch(node.id) ? switchNode : hostNode)(node, linksAt.get(node.id)),
    );
    const labels = new Map(drawn.map(({ id, label }) => [id, label]));
    const cables = duplexPairs(topology.edges).map((pair) => cable(pair, labels));
    for (const { id } of topology.nodes) if (isSwitch(id)) this.#seenSwitches.add(id);
    for (const item of cables) {
      if (isSwitch(item.source) && isSwitch(item.target)) this.#seenTrunks.set(item.ends, item);
    }
    const present = new Set(cables.map(({ ends }) => ends));
    this.graph = diagramGraph(
      [
        ...drawn,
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
    // Loads are read every few seconds, and they move nothing.
    const size = `${width} ${height}`;
    if (this.#placements.size > 8) this.#placements.clear();
    if (!this.#placements.has(size))
      this.#placements.set(size, this.#layout.place(this.#hostsOf, width, height));
    return this.#placements.get(size);
  }

  /** "h1 → s1 → h2", in the names that the diagram shows. */
  route(path) {
    return path.nodes.map((id) => this.graph.nodes.get(id)?.label ?? id).join(" → ");
  }

  /** The cable that a link is one direction of. */
  cableOf(link) {
    return this.graph.cables.get(link) ?? this.graph.cables.get(this.#links.get(link)?.reverse);
  }

  /** The nodes at the ends of these links. */
  endsOf(links) {
    return links.flatMap((id) =>
      this.#links.has(id) ? [this.#links.get(id).source, this.#links.get(id).target] : [],
    );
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
    const hostsBefore = JSON.stringify([...this.#hostsOf]);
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
    if (JSON.stringify([...this.#hostsOf]) !== hostsBefore) this.#placements.clear();
    if (facts.every((fact) => this.#laidOut.has(fact))) return;
    this.#laidOut = new Set(facts);
    this.#placements.clear();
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
    label: switchName(id),
    name: `Switch ${switchName(id)}`,
    // What to call it in a drain, or in a search for intents.
    apiName: id,
    drained,
    facts: facts.filter(Boolean),
    text: [`Switch ${switchName(id)}`, ...facts.filter(Boolean)].join(" · "),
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
    label: only ? hostName(only, port) : hosts.length ? count(hosts.length, "host") : id,
    text: `${who} · on port ${port}`,
    classes: hosts.length ? [] : ["no-host"],
    members: [id],
    links,
    names,
    port,
    // What to call it in an intent.
    end: only && hostName(only, port) === only.name ? only.name : only ? port : id,
  };
}

function cable(links, labels) {
  const [link, reverse] = links;
  const ports = [link.source_port, link.target_port];
  const switchPorts = ports.filter((port) => port !== HOST_END).sort(byName);
  const directions = links.map((one) => ({
    name: `${labels.get(one.source)} → ${labels.get(one.target)}`,
    load: one.load_bps ?? null,
    booked: one.booked_bps,
    bookable: one.bookable_bps,
    capacity: one.capacity_bps,
  }));
  const busyness = ({ load, booked, capacity }) => Math.max(load, booked) / (capacity || 1);
  const busiest = directions.reduce((a, b) => (busyness(b) > busyness(a) ? b : a));
  const idle = busiest.load < Math.min(IDLE_SHARE * busiest.capacity, NEVER_IDLE_BPS);
  const label = [link.source, link.target]
    .map((id) => labels.get(id))
    .sort(byName)
    .join(" – ");
  const capacities = [...new Set(directions.map(({ capacity }) => capacity))];
  const origins = links.map(({ capacity_source: source }) => CAPACITY_SOURCES[source] ?? source);
  const capacity = {
    text: rates(capacities, " and "),
    origin: [...new Set(origins)].join(", "),
    overridden: links.some((one) => one.capacity_source === "api"),
    doubtful: links.some((one) => one.capacity_source === "port" && one.capacity_bps === VETH_BPS),
  };
  const figures = directions.map(
    ({ name, load, booked, bookable }) =>
      `${name} ${loadText(load)}, booked ${rates([booked, bookable], " of ")}`,
  );
  return {
    id: link.id,
    source: link.source,
    target: link.target,
    label,
    name: `Link ${label}`,
    // A port's name stands for both directions.
    apiName: switchPorts[0],
    ports,
    switchPorts,
    guards: links
      .filter((one) => one.guard)
      .map((one) => [
        one.source_port,
        one.guard === "queues" ? "queues, which lend what is idle" : `a meter: ${one.guard_reason}`,
      ]),
    // The same whichever direction is listed.
    ends: JSON.stringify([...ports].sort()),
    capacity,
    drained: link.drained,
    directions,
    busiest,
    text: `Link ${label}, ${capacity.text} (${capacity.origin})${link.drained ? ", drained" : ""}. ${figures.join("; ")}`,
    classes: [...(link.drained ? ["drained"] : []), ...(reverse ? [] : ["one-way"])],
    bookedShare: largestShare(directions.map(({ booked, bookable }) => [booked, bookable])),
    loadShare: largestShare(directions.map(({ load, capacity }) => [load, capacity])),
    loadLabel:
      idle && !busiest.booked
        ? null
        : {
            text: shortRates(idle && busiest.load !== null ? 0 : busiest.load, busiest.booked),
            reversed: busiest !== directions[0],
            weight: busyness(busiest),
          },
    forward: [link.id],
    backward: reverse ? [reverse.id] : [],
  };
}

function loadText(load) {
  return load === null ? "load not measured yet" : `load ${rate(load)}`;
}

function downCable(item) {
  const unused = { bookedShare: 0, loadShare: 0, loadLabel: null, directions: [], busiest: null };
  const text = `${item.name} is down`;
  return { ...item, ...unused, text, classes: ["down"], forward: [], backward: [] };
}
