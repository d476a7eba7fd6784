// What is highlighted, in physical terms: {nodes, links, backup, bottleneck: Set, directed, text, label}.

import { count, rate } from "./format.js";
import { hasOwnName } from "./names.js";
import { isCable } from "./diagram-graph.js";

const PATHS_LISTED = 3;

function highlight({ nodes = [], links = [], backup = [], bottleneck = [], ...rest }) {
  return {
    nodes: new Set(nodes),
    links: new Set(links),
    backup: new Set(backup),
    bottleneck: new Set(bottleneck),
    ...rest,
  };
}

export function highlightOfItem(item, fabric) {
  if (!isCable(item)) return highlight({ nodes: item.members, links: item.links, text: item.text });
  const links = [...item.forward, ...item.backward];
  return highlight({ nodes: fabric.endsOf(links), links, text: item.text });
}

export function highlightOfIntent(
  intent,
  fabric,
  name = hasOwnName(intent) ? intent.id : "Intent",
) {
  const { paths, backup_paths: backups } = intent;
  const listed = [
    ...paths
      .slice(0, PATHS_LISTED)
      .map((path) => `${fabric.route(path)} at ${rate(path.rate_bps)}`),
    ...(paths.length > PATHS_LISTED ? [`${paths.length - PATHS_LISTED} more`] : []),
    ...backups.map((path) => `backup ${fabric.route(path)}`),
  ];
  return highlight({
    // A path names its hosts, whereas the fabric has one node for all the hosts on a port.
    nodes: fabric.endsOf([...paths, ...backups].flatMap(({ links }) => links)),
    links: paths.flatMap(({ links }) => links),
    backup: backups.flatMap(({ links }) => links),
    directed: true,
    text: `${name}: ${listed.join("; ") || `${intent.state}, ${intent.reason}`}`,
  });
}

export function highlightOfSlice(slice, fabric, name = hasOwnName(slice) ? slice.id : "Slice") {
  const links = slice.links.map(({ id }) => id);
  const booked = `${rate(slice.booked_bps)} in all, on ${count(links.length, "link")}`;
  return highlight({
    nodes: fabric.endsOf(links),
    links,
    text: `${name}: ${links.length ? booked : `${slice.state}, ${slice.reason}`}`,
  });
}

/** Null unless the problem names a bottleneck. */
export function highlightOfRefusal(problem, fabric) {
  const { bottleneck, max_rate_bps: most } = problem.details ?? {};
  if (!bottleneck) return null;
  const port = fabric.ports.get(bottleneck.port);
  const links = bottleneck.links?.length
    ? bottleneck.links
    : [port?.send, port?.receive].flatMap((link) => link?.id ?? []);
  return highlight({
    bottleneck: links,
    directed: true,
    label: most > 0 ? `at most ${rate(most)}` : "full",
    text: `Refused: ${problem.message}`,
  });
}

/** What the user points at wins over the answer to their request, and that over what they chose. */
export class Highlighter {
  #layers = { pointed: null, answer: null, chosen: null, chosenSlice: null, chosenInFabric: null };
  #show;

  constructor(show) {
    this.#show = show;
  }

  /** `source` is a function that gives the highlight as things are now, or null to clear the layer. */
  set(layer, source) {
    this.#layers[layer] = source;
    this.refresh();
  }

  refresh() {
    this.#show(
      Object.values(this.#layers)
        .map((source) => source?.())
        .find(Boolean) ?? null,
    );
  }
}
