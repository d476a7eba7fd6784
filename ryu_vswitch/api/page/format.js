// Figures and names as people read them.

const UNITS = [
  [1e12, "Tbit/s"],
  [1e9, "Gbit/s"],
  [1e6, "Mbit/s"],
  [1e3, "kbit/s"],
  [1, "bit/s"],
];

const SHORT = new Intl.NumberFormat("en", { notation: "compact" });

export function unitOf(bps) {
  return UNITS.find(([scale]) => bps >= scale) ?? UNITS.at(-1);
}

/** Rounded down, so that a figure shown as available also fits. */
function scaled(bps, scale) {
  const hundredths = Math.floor((bps * 100) / scale);
  return hundredths === 0 && bps > 0 ? "<0.01" : String(hundredths / 100);
}

export function rate(bps) {
  return rates([bps], "");
}

/** Several rates in the unit of the largest: "20 of 95 Mbit/s". */
export function rates(figures, separator) {
  const [scale, unit] = unitOf(Math.max(...figures));
  return `${figures.map((bps) => scaled(bps, scale)).join(separator)} ${unit}`;
}

/** Two or three digits and a letter, for a label on a link: "4.1M". */
export function shortRate(bps) {
  return SHORT.format(bps).replace("K", "k").replace("B", "G");
}

export function count(number, noun) {
  const plural = noun.endsWith("ch") ? `${noun}es` : `${noun}s`;
  return `${number.toLocaleString("en")} ${number === 1 ? noun : plural}`;
}

export function listSome(names, most = 8) {
  const rest = names.length - most;
  return names.slice(0, most).join(", ") + (rest > 0 ? ` and ${rest} more` : "");
}

/** Orders s2 before s10, in the same way in every locale. */
export const byName = new Intl.Collator("en", { numeric: true }).compare;
