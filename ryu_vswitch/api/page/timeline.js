// The chosen link over time: its bookings and what is free, for each direction.

import { get } from "./api.js";
import { element, rebuild, svgElement } from "./dom.js";
import { count, listSome, rate, time, windowText } from "./format.js";
import { LiveDocument } from "./live-document.js";
import { hasOwnName } from "./names.js";

const [WIDTH, HEIGHT] = [1000, 100];
const LEAST_SECONDS = 60;
const BOOKINGS_LISTED = 8;

export class Timeline {
  #box;
  #port = null;
  liveDocument = new LiveDocument(
    () => this.#read(),
    (timeline) => this.#show(timeline),
  );

  constructor(box) {
    this.#box = box;
    box.querySelector("select").addEventListener("change", () => this.liveDocument.restart());
  }

  /** Null hides it. */
  choose(port) {
    this.#port = port;
    this.#box.hidden = !port;
    this.#show(null);
    this.liveDocument.restart();
  }

  async #read() {
    if (!this.#port) return null;
    const span = this.#box.querySelector("select").value;
    const query = span && `?${new URLSearchParams({ end: `+${span}` })}`;
    try {
      return await get(`timeline/${encodeURIComponent(this.#port)}${query}`);
    } catch (problem) {
      // A link that is down stays on the page, and has no timeline.
      if (problem.status === 404) return null;
      throw problem;
    }
  }

  #show(timeline) {
    rebuild(this.#box.querySelector(".ways"), timeline, () => {
      if (!timeline) return [];
      const { start, links } = timeline;
      const last = Math.max(...links.map(({ steps }) => steps.at(-1).start));
      const end = timeline.end ?? start + Math.max(LEAST_SECONDS, 1.15 * (last - start));
      return links.map((link) => direction(link, start, end));
    });
  }
}

function direction(link, start, end) {
  const { source, target, steps, bookings, bookable_bps: bookable } = link;
  const x = (seconds) => (WIDTH * (seconds - start)) / (end - start);
  const svg = svgElement("svg", {
    viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
    preserveAspectRatio: "none",
    role: "img",
    "aria-label": `${source} to ${target}: ${count(steps.length - 1, "change")} in what is booked`,
  });
  steps.forEach((step, index) => {
    const until = steps[index + 1]?.start ?? end;
    const top = HEIGHT * (1 - step.booked_bps / (bookable || 1));
    const words = `From ${time(step.start)}: ${rate(step.booked_bps)} booked, ${rate(step.free_bps)} free`;
    const span = { x: x(step.start), width: Math.max(2, x(until) - x(step.start)) };
    svg.append(
      svgElement(
        "g",
        {},
        svgElement("title", {}, words),
        svgElement("rect", { class: "free", ...span, y: 0, height: top }),
        svgElement("rect", { class: "booked", ...span, y: top, height: HEIGHT - top }),
      ),
    );
  });
  const least = Math.min(...steps.map((step) => step.free_bps));
  const more = link.more_bookings + Math.max(0, bookings.length - BOOKINGS_LISTED);
  return element(
    "div",
    {},
    element("p", {}, element("b", {}, `${source} → ${target}`), ` ${rate(least)} free throughout`),
    svg,
    element("p", { class: "axis muted" }, element("span", {}, "now"), element("span", {}, time(end))),
    element(
      "ul",
      {},
      ...bookings.slice(0, BOOKINGS_LISTED).map((booking) => bookingElement(booking, x)),
      ...(more ? [element("li", { class: "muted" }, `and ${more} more`)] : []),
    ),
  );
}

function bookingElement(booking, x) {
  const { id, kind, names, start, end, state } = booking;
  const ends = kind === "slice" ? listSome(names, 3) : names.join(" → ");
  const words = [hasOwnName(booking) ? id : ends, rate(booking.booked_bps), windowText(booking)];
  const [left, right] = [Math.max(0, start ? x(start) : 0), Math.min(WIDTH, end ? x(end) : WIDTH)];
  const span = element("i", { "data-state": state });
  span.style.marginLeft = `${(100 * left) / WIDTH}%`;
  span.style.width = `${(100 * (right - left)) / WIDTH}%`;
  return element("li", {}, words.filter(Boolean).join(" · "), span);
}
