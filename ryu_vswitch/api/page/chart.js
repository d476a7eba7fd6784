// Measured against reserved rate, over the time that an intent has been on the page.

import { svgElement } from "./dom.js";
import { rate } from "./format.js";
import { SPAN_MS } from "./rate-history.js";

const MARGIN = { left: 70, right: 4, top: 8, bottom: 16 };
const SPANS_MS = [SPAN_MS / 4, SPAN_MS / 2, SPAN_MS];
// Samples further apart than this leave a gap: nobody was looking.
const GAP_MS = 10000;

export function drawChart(svg, samples) {
  if (!samples.length) return svg.replaceChildren();
  const { width, height } = svg.getBoundingClientRect();
  const last = samples.at(-1);
  const span = SPANS_MS.find((length) => last.time - samples[0].time <= length) ?? SPAN_MS;
  const top = roundUp(
    Math.max(...samples.flatMap(({ measured, reserved }) => [measured, reserved])),
  );
  const [left, right, floor] = [MARGIN.left, width - MARGIN.right, height - MARGIN.bottom];
  const x = (time) => right - ((right - left) * (last.time - time)) / span;
  const y = (bps) => floor - ((floor - MARGIN.top) * bps) / top;
  const text = (words, atX, atY, anchor) =>
    svgElement("text", { x: atX, y: atY, "text-anchor": anchor }, words);
  const path = (kind, d) => svgElement("path", { class: kind, d });

  const levels = [0, top / 2, top].flatMap((bps) => [
    path("grid", `M${left},${y(bps)}H${right}`),
    text(bps ? rate(bps) : "0", left - 6, y(bps) + 3, "end"),
  ]);
  const measured = runs(samples).flatMap((run) => {
    const line = run.map((sample) => `L${x(sample.time)},${y(sample.measured)}`).join("");
    const start = x(run[0].time);
    return [
      path("area", `M${start},${floor}${line}V${floor}Z`),
      path("measured", `M${start},${y(run[0].measured)}${line}`),
    ];
  });
  const steps = samples.map((sample) => `H${x(sample.time)}V${y(sample.reserved)}`).join("");
  svg.replaceChildren(
    ...levels,
    ...measured,
    path("reserved", `M${left},${y(samples[0].reserved)}${steps}`),
    text(`${span / 1000} s ago`, left, height - 3, "start"),
    text("now", right, height - 3, "end"),
  );
  svg.setAttribute(
    "aria-label",
    `Chart: ${rate(last.measured)} measured against ${rate(last.reserved)} reserved`,
  );
}

// A round figure a little above `bps`, whose half is round too.
function roundUp(bps) {
  const power = 10 ** Math.floor(Math.log10(bps));
  return power * [1.2, 1.6, 2, 3, 4, 5, 6, 8, 10, 12].find((step) => step * power >= bps * 1.05);
}

function runs(samples) {
  const found = [];
  samples.forEach((sample, index) => {
    if (index === 0 || sample.time - samples[index - 1].time > GAP_MS) found.push([]);
    found.at(-1).push(sample);
  });
  return found;
}
