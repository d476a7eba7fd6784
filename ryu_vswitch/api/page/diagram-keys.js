// The keyboard's cursor in a diagram. It points and picks just as the mouse does.

import { byName } from "./format.js";

const DIRECTIONS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const ZOOMS = { "+": 1.5, "=": 1.5, "-": 1 / 1.5, 0: 0 };
const EDGE_MARGIN = 30;

export function addKeys(frame, cy, { point, pick }) {
  // The cursor is on `node`, or on one of its links.
  let node = null;
  let link = null;

  const nodes = () => cy.nodes().sort(switchesFirst).toArray();

  function moveTo(nextNode, nextLink = null) {
    [node, link] = [nextNode, nextLink];
    if (!node) return;
    const { x, y } = node.renderedPosition();
    if (Math.min(x, y, cy.width() - x, cy.height() - y) < EDGE_MARGIN) cy.center(node);
    point(link ?? node);
  }

  function resume() {
    if (!node?.inside()) moveTo(nodes()[0]);
    else moveTo(node, link?.inside() ? link : null);
  }

  function act(key, step) {
    if (key in DIRECTIONS) moveTo(nearest(node, nodes(), DIRECTIONS[key]) ?? node);
    else if (key in ZOOMS)
      cy.zoom({ level: Math.max(1, cy.zoom() * ZOOMS[key]), position: node.position() });
    else if (key.toLowerCase() === "n") moveTo(following(nodes(), node, step));
    else if (key.toLowerCase() === "l")
      moveTo(node, following(node.connectedEdges().toArray(), link, step));
    else if (key === "Enter" || key === " ") pick(link ?? node);
    else return false;
    return true;
  }

  frame.addEventListener("focus", () => frame.matches(":focus-visible") && resume());
  frame.addEventListener("blur", () => point(null));
  frame.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key === "Escape") return point(null);
    if (!node?.inside() || link?.removed()) resume();
    if (node && act(event.key, event.shiftKey ? -1 : 1)) event.preventDefault();
  });
}

function switchesFirst(a, b) {
  return b.hasClass("switch") - a.hasClass("switch") || byName(a.data("name"), b.data("name"));
}

function following(items, current, step) {
  const index = items.indexOf(current);
  return items.at(index < 0 ? Math.min(0, step) : (index + step) % items.length);
}

// Straying sideways counts for more than going ahead, which keeps the cursor in its row.
function nearest(from, nodes, [dx, dy]) {
  let [best, least] = [null, Infinity];
  for (const node of nodes) {
    const [x, y] = [
      node.position("x") - from.position("x"),
      node.position("y") - from.position("y"),
    ];
    const ahead = x * dx + y * dy;
    const cost = ahead + 3 * Math.abs(x * dy - y * dx);
    if (ahead > 1 && cost < least) [best, least] = [node, cost];
  }
  return best;
}
