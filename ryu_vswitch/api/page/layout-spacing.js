// Final touches in pixels: no node on top of another, or on a link that is not its own.

const WORK = 3e6;
const MOST_ROUNDS = 80;

/** Moves the points in place, keeping them inside `box`. `links` are pairs of those points. */
export function spread(points, links, gap, box) {
  const rounds = Math.min(
    MOST_ROUNDS,
    Math.floor(WORK / (points.length * (points.length + links.length))),
  );
  // In a dense mesh there is no clear spot to find.
  const avoided = links.length <= 2.5 * points.length ? links : [];
  for (let round = 0; round < rounds; round++) {
    points.forEach((point, index) => {
      for (const [from, to] of avoided) {
        const foot = point !== from && point !== to && footOn(from, to, point);
        if (foot) pushApart(point, [from, to], foot, gap / 2, index);
      }
      for (const other of points.slice(0, index)) pushApart(point, [other], other, gap, index);
    });
    for (const point of points) {
      point.x = Math.min(box.right, Math.max(box.left, point.x));
      point.y = Math.min(box.bottom, Math.max(box.top, point.y));
    }
  }
}

function footOn(from, to, point) {
  const [dx, dy] = [to.x - from.x, to.y - from.y];
  const along = ((point.x - from.x) * dx + (point.y - from.y) * dy) / (dx * dx + dy * dy);
  return along > 0 && along < 1 && { x: from.x + along * dx, y: from.y + along * dy };
}

function pushApart(point, others, from, gap, tieBreak) {
  const distance = Math.hypot(point.x - from.x, point.y - from.y);
  if (distance >= gap) return;
  const angle = distance > 0.01 ? Math.atan2(point.y - from.y, point.x - from.x) : tieBreak;
  const step = (gap - distance) / 4;
  const [dx, dy] = [step * Math.cos(angle), step * Math.sin(angle)];
  point.x += dx;
  point.y += dy;
  for (const other of others) {
    other.x -= dx / others.length;
    other.y -= dy / others.length;
  }
}

/** Adds each host to `points`, `reach` from its switch, on the side that is clearest. */
export function placeAround(points, links, hostsOf, reach) {
  // Labels make nodes wider than they are tall.
  const between = (a, b) => Math.hypot((a.x - b.x) / 1.4, a.y - b.y);
  const fromLink = (spot, [from, to]) => between(spot, footOn(from, to, spot) || from);
  for (const [owner, hosts] of hostsOf) {
    const centre = points.get(owner);
    const nearLinks = links.filter(
      (link) => link.includes(centre) || fromLink(centre, link) < 2 * reach,
    );
    const nearNodes = [...points.values()].filter(
      (point) => point !== centre && between(centre, point) < 3 * reach,
    );
    const sides = Math.max(24, 2 * hosts.length);
    // Straight down comes first, and so wins a tie.
    const spots = Array.from({ length: sides }, (_, side) => ({
      x: centre.x + 1.25 * reach * Math.sin((2 * Math.PI * side) / sides),
      y: centre.y + reach * Math.cos((2 * Math.PI * side) / sides),
    }));
    const clearance = (spot) =>
      Math.min(
        ...nearNodes.map((node) => between(spot, node)),
        ...nearLinks.map((link) => reach / 3 + 1.5 * fromLink(spot, link)),
      );
    for (const host of hosts) {
      const clearances = spots.map(clearance);
      const best = Math.max(...clearances);
      const [spot] = spots.splice(
        clearances.findIndex((clear) => clear >= best - 0.5),
        1,
      );
      points.set(host, spot);
      nearNodes.push(spot);
    }
  }
}
