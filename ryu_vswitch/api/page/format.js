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

/** Several rates in the unit of the largest, or of `least` if that is larger: "20 of 95 Mbit/s". */
export function rates(figures, separator, least = 0) {
  const [scale, unit] = unitOf(Math.max(least, ...figures));
  return `${figures.map((bps) => scaled(bps, scale)).join(separator)} ${unit}`;
}

/** Rates for a label on a link, to two or three digits and with a shared letter said once: "4.1/8M". */
export function shortRates(first, second) {
  const [a, b] = [first, second].map((bps) =>
    bps === null ? "?" : SHORT.format(bps).replace("K", "k").replace("B", "G"),
  );
  return `${/[kMGT]$/.test(a) && a.at(-1) === b.at(-1) ? a.slice(0, -1) : a}/${b}`;
}

const TIME = new Intl.DateTimeFormat(undefined, { timeStyle: "long" });
const DATE_AND_TIME = new Intl.DateTimeFormat(undefined, {
  dateStyle: "medium",
  timeStyle: "long",
});

/** Unix seconds in the reader's zone, which it names. Today's date is left out. */
export function time(seconds) {
  const date = new Date(1000 * seconds);
  return (date.toDateString() === new Date().toDateString() ? TIME : DATE_AND_TIME).format(date);
}

/** The words in a list with commas. */
export const wordsIn = (text) => text.split(",").flatMap((word) => word.trim() || []);

/** The Unix seconds in a datetime-local field, or null. */
export const secondsIn = (field) => (field.value ? new Date(field.value).getTime() / 1000 : null);

/** Unix seconds, rounded up, as the value of a datetime-local field. */
export function fieldTime(seconds) {
  if (!seconds) return "";
  const date = new Date(1000 * Math.ceil(seconds));
  return new Date(date - 60000 * date.getTimezoneOffset()).toISOString().slice(0, 19);
}

export function windowText({ state, start, end }) {
  const words = [state === "scheduled" && `from ${time(start)}`, end && `until ${time(end)}`];
  return words.filter(Boolean).join(" ");
}

/** The controller's messages give times in UTC. */
export const withLocalTimes = (text) =>
  text.replace(/\d{4}-\d\d-\d\dT[\d:.]+Z/g, (utc) =>
    Number.isNaN(Date.parse(utc)) ? utc : time(Date.parse(utc) / 1000),
  );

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
