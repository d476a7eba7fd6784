// How a diagram looks. The colours are the page's, so both follow the light or dark scheme.

export function diagramStyle() {
  const page = getComputedStyle(document.documentElement);
  const colour = (name) => page.getPropertyValue(`--${name}`).trim();
  const line = (value) => ({
    "line-color": value,
    "source-arrow-color": value,
    "target-arrow-color": value,
  });
  const plate = (name) => ({
    "text-background-color": colour(name),
    "text-background-opacity": 1,
    "text-background-padding": 2,
    "text-background-shape": "round-rectangle",
  });
  const rules = {
    core: { "active-bg-opacity": 0 },
    "node, edge": {
      "overlay-opacity": 0,
      "z-index-compare": "manual",
      "font-family": getComputedStyle(document.body).fontFamily,
    },
    node: {
      label: "data(label)",
      width: "data(width)",
      height: "data(height)",
      "font-size": "data(font)",
      "min-zoomed-font-size": 6,
      "z-index": 10,
    },
    "node.switch": {
      shape: "round-rectangle",
      "background-color": colour("switch"),
      color: colour("panel"),
      "text-valign": "center",
    },
    "node.host": {
      "background-color": colour("host"),
      color: colour("muted"),
      "text-valign": "bottom",
      "text-margin-y": 2,
    },
    "node.host.above": { "text-valign": "top", "text-margin-y": -2 },
    "node.vacant": {
      "background-color": colour("panel"),
      "border-color": colour("host"),
      "border-width": 1,
    },
    "node.merged": { "outline-color": colour("switch"), "outline-width": 1.5, "outline-offset": 2 },
    "node.drained": { "background-color": colour("warn") },
    "node.lost": {
      "background-color": colour("panel"),
      color: colour("bad"),
      "border-color": colour("bad"),
      "border-style": "dashed",
      "border-width": 1.5,
    },
    edge: {
      "curve-style": "bezier",
      "control-point-step-size": 14,
      width: "data(width)",
      "arrow-scale": 1.15,
      ...line(colour("idle")),
    },
    "edge[share > 0]": {
      ...line(`mapData(share, 0, 0.6, ${colour("low")}, ${colour("middle")})`),
      "z-index": 1,
    },
    "edge[share > 0.6]": {
      ...line(`mapData(share, 0.6, 1, ${colour("middle")}, ${colour("full")})`),
      "z-index": 2,
    },
    "edge.drained": { "line-style": "dashed", ...line(colour("warn")) },
    "edge.lost": {
      "line-style": "dashed",
      "line-dash-pattern": [3, 4],
      width: 1.5,
      ...line(colour("bad")),
    },
    "edge.one-way, edge.there": { "target-arrow-shape": "triangle" },
    "edge.back": { "source-arrow-shape": "triangle" },
    "edge.faded": { "line-opacity": 0.4 },
    "node.faded": { "background-opacity": 0.65 },
    "node.lit": {
      "background-color": colour("accent"),
      "outline-color": colour("accent"),
      "z-index": 11,
    },
    "node.host.lit": { color: colour("accent") },
    // A halo leaves a link its booking colour. A path, which has arrows, is solid.
    "edge.lit": {
      "line-outline-color": colour("accent"),
      "line-outline-width": "data(halo)",
      "z-index": 4,
    },
    "edge.there, edge.back": {
      width: "data(path)",
      "line-outline-width": 0,
      ...line(colour("accent")),
    },
    "edge.backup": {
      "line-style": "dashed",
      "line-dash-pattern": [6, 4],
      width: 2,
      ...line(colour("accent")),
      "z-index": 3,
    },
    "edge.bottleneck": {
      width: 4,
      ...line(colour("bad")),
      "underlay-color": colour("bad"),
      "underlay-opacity": 0.2,
      "underlay-padding": 7,
      "z-index": 5,
    },
    // A name too small to read is spelt out while it matters.
    "node.named": {
      label: "data(name)",
      "font-size": "data(legible)",
      color: colour("accent"),
      ...plate("panel"),
      "z-index": 12,
    },
    "node.switch.named": { color: colour("panel"), ...plate("accent") },
    "node.cursor": {
      "underlay-color": colour("accent"),
      "underlay-opacity": 0.25,
      "underlay-padding": 5,
    },
    "node.note": {
      events: "no",
      "background-opacity": 0,
      "text-valign": "data(down)",
      "text-halign": "data(across)",
      "font-weight": "bold",
      color: colour("panel"),
      ...plate("bad"),
      "text-background-padding": 4,
      "z-index": 20,
    },
  };
  return Object.entries(rules).map(([selector, style]) => ({ selector, style }));
}
