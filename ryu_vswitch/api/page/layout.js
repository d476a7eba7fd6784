// Where nodes go in a panel. A placement is {points: Map(id -> {x, y}), switchSize, hostSize, hostRoom, inRows}.

import { byName } from "./format.js";
import { mean } from "./graph-search.js";
import { findRows, layInRows } from "./layout-rows.js";
import { placeAround, spread } from "./layout-spacing.js";
import { layByStress } from "./layout-stress.js";

// Points that differ by less than this are in line, and the difference must not be blown up.
const LEVEL = 0.5;

const clamp = (value, least, most) => Math.max(least, Math.min(most, value));

/** The arrangement of the switches. It is worked out once; hosts come and go around it. */
export class SwitchLayout {
  #graph;
  #points;
  #inRows;

  constructor(graph, edgeSwitches) {
    this.#graph = new Map([...graph].sort(([a], [b]) => byName(a, b)));
    const rows = graph.size ? findRows(this.#graph, edgeSwitches) : new Map();
    this.#points = rows ? layInRows(this.#graph, rows) : layByStress(this.#graph);
    // A chain comes out as one row.
    this.#inRows = rows !== null || extent([...this.#points.values()], "y").size < LEVEL;
  }

  /** `hostsOf` maps a switch to its host nodes, in the order of their ports. */
  place(hostsOf, width, height) {
    return this.#inRows
      ? this.#placeRows(hostsOf, width, height)
      : this.#placeMesh(hostsOf, width, height);
  }

  #placeRows(hostsOf, width, height) {
    const columns = 1 + extent([...this.#points.values()], "x").size;
    const slot = (width - 24) / columns;
    const margin = 12 + slot / 2;
    const box = {
      left: margin,
      right: width - margin,
      top: 28,
      bottom: height - clamp(height / 4, 50, 96),
    };
    const points = fit(this.#points, box);
    const crowd = Math.max(1, ...[...hostsOf.values()].map((hosts) => hosts.length));
    const hostRoom = Math.min(64, slot / crowd);
    // Crowded hosts alternate between two rows.
    const hostRows = hostRoom < 10 ? 2 : 1;
    const rowGap =
      (box.bottom - box.top) / Math.max(1, extent([...this.#points.values()], "y").size);
    for (const [owner, hosts] of hostsOf) {
      const { x, y } = points.get(owner);
      const drop = y > box.bottom - 1 ? height - box.bottom - 32 : Math.min(44, rowGap / 2);
      hosts.forEach((host, index) => {
        const stagger = 12 * (index % hostRows);
        points.set(host, {
          x: x + (index - (hosts.length - 1) / 2) * hostRoom,
          y: y + drop + stagger,
        });
      });
    }
    const switchSize = clamp(Math.min(slot * 0.92, rowGap * 0.8), 4, 36);
    return {
      points,
      switchSize,
      hostSize: clamp(hostRoom * 1.1, 2, 13),
      hostRoom: hostRoom * hostRows,
      inRows: true,
    };
  }

  #placeMesh(hostsOf, width, height) {
    const room = Math.sqrt((width * height) / this.#points.size);
    const switchSize = clamp(room / 3.2, 5, 36);
    const reach = clamp(room / 3.2, 8, 64);
    const margin = reach + 22;
    const box = {
      left: margin + 10,
      right: width - margin - 10,
      top: margin,
      bottom: height - margin,
    };
    const points = fit(this.#points, box);
    const links = [...this.#graph].flatMap(([node, neighbours]) =>
      [...neighbours]
        .filter((next) => node < next)
        .map((next) => [points.get(node), points.get(next)]),
    );
    spread([...points.values()], links, Math.min(room * 0.6, 90), box);
    const crowd = Math.max(1, ...[...hostsOf.values()].map((hosts) => hosts.length));
    const hostRoom = Math.min(room / 3.6, (4 * reach) / crowd);
    placeAround(points, links, hostsOf, reach);
    return { points, switchSize, hostSize: clamp(hostRoom / 3.5, 3, 13), hostRoom, inRows: false };
  }
}

/** Each node of a reduced view sits amid its members, so the view looks like the fabric beside it. */
export function placeAmidMembers(nodes, physical, width, height) {
  const points = new Map();
  for (const { id, members } of nodes) {
    const known = members.flatMap((member) => physical.points.get(member) ?? []);
    const middle = (axis, otherwise) =>
      known.length ? mean(known.map((point) => point[axis])) : otherwise;
    points.set(id, { x: middle("x", width / 2), y: middle("y", height / 2) });
  }
  if (nodes.some(({ members }) => members.length > 1)) {
    const switches = nodes.filter(({ kind }) => kind === "switch").map(({ id }) => points.get(id));
    spread(switches, [], physical.switchSize * 1.08, {
      left: 0,
      right: width,
      top: 0,
      bottom: height,
    });
  }
  return { ...physical, points };
}

/** `stars` maps each hub to its ports' nodes. The stars stand side by side. */
export function placeStars(stars, width, height) {
  const points = new Map();
  const total = [...stars.values()].reduce((sum, hosts) => sum + hosts.length + 2, 0);
  let left = 0;
  let hostRoom = 64;
  for (const [hub, hosts] of stars) {
    const share = (width * (hosts.length + 2)) / total;
    const centre = { x: left + share / 2, y: height / 2 };
    points.set(hub, centre);
    // Half of the ports above the hub and half below, as on a switch's front panel.
    const perRow = Math.ceil(hosts.length / 2);
    const step = Math.min(90, (share * 0.94) / perRow);
    hosts.forEach((host, index) => {
      const [inRow, column, side] =
        index < perRow ? [perRow, index, -1] : [hosts.length - perRow, index - perRow, 1];
      points.set(host, {
        x: centre.x + (column - (inRow - 1) / 2) * step,
        y: centre.y + side * (height / 2 - 26),
      });
    });
    hostRoom = Math.min(hostRoom, step);
    left += share;
  }
  return { points, switchSize: 36, hostSize: clamp(hostRoom * 0.7, 2, 13), hostRoom, inRows: true };
}

function extent(points, axis) {
  const values = points.map((point) => point[axis]);
  const least = Math.min(...values);
  return { least, size: Math.max(0, Math.max(...values) - least) };
}

function fit(points, box) {
  const scale = (axis, from, to) => {
    const { least, size } = extent([...points.values()], axis);
    return (value) => from + (to - from) * (size < LEVEL ? 0.5 : (value - least) / size);
  };
  const [toX, toY] = [scale("x", box.left, box.right), scale("y", box.top, box.bottom)];
  return new Map([...points].map(([node, { x, y }]) => [node, { x: toX(x), y: toY(y) }]));
}
