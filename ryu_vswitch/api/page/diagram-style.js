// How a diagram looks. The colours are the page's, so both follow the light or dark scheme.

export function diagramStyle() {
  const page = getComputedStyle(document.documentElement);
  const colour = (name) => page.getPropertyValue(`--${name}`).trim();
  const line = (value) => ({
    "line-color": value,
    "source-arrow-color": value,
    "target-arrow-color": value,
  });
  const labelBackground = (name) => ({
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
    "node.no-host": {
      "background-color": colour("panel"),
      "border-color": colour("host"),
      "border-width": 1,
    },
    "node.merged": { "outline-color": colour("switch"), "outline-width": 1.5, "outline-offset": 2 },
    "node.drained": { "background-color": colour("warn") },
    "node.down": {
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
    "edge[bookedShare > 0]": {
      ...line(`mapData(bookedShare, 0, 0.6, ${colour("low")}, ${colour("middle")})`),
      "z-index": 1,
    },
    "edge[bookedShare > 0.6]": {
      ...line(`mapData(bookedShare, 0.6, 1, ${colour("middle")}, ${colour("full")})`),
      "z-index": 2,
    },
    "edge.drained": { "line-style": "dashed", ...line(colour("warn")) },
    "edge.down": {
      "line-style": "dashed",
      "line-dash-pattern": [3, 4],
      width: 1.5,
      ...line(colour("bad")),
    },
    "edge.one-way, edge.forward": { "target-arrow-shape": "triangle" },
    "edge.backward": { "source-arrow-shape": "triangle" },
    "edge.faded": { "line-opacity": 0.4 },
    "node.faded": { "background-opacity": 0.65 },
    "node.highlighted": {
      "background-color": colour("accent"),
      "outline-color": colour("accent"),
      "z-index": 11,
    },
    "node.host.highlighted": { color: colour("accent") },
    // A halo leaves a link its booking colour. A path, which has arrows, is solid.
    "edge.highlighted": {
      "line-outline-color": colour("accent"),
      "line-outline-width": "data(halo)",
      "z-index": 4,
    },
    "edge.forward, edge.backward": {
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
      width: "data(path)",
      ...line(colour("bad")),
      "underlay-color": colour("bad"),
      "underlay-opacity": 0.2,
      "underlay-padding": 7,
      "z-index": 5,
    },
    // A name too small to read is magnified while its node is highlighted.
    "node.magnified": {
      label: "data(name)",
      "font-size": "data(legible)",
      color: colour("accent"),
      ...labelBackground("panel"),
      "z-index": 12,
    },
    "node.switch.magnified": { color: colour("panel"), ...labelBackground("accent") },
    "node.cursor": {
      "underlay-color": colour("accent"),
      "underlay-opacity": 0.25,
      "underlay-padding": 5,
    },
  };
  return Object.entries(rules).map(([selector, style]) => ({ selector, style }));
}
