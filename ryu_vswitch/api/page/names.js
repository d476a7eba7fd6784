// What the page calls things that nobody has named. Their ids stay in the captions and details.

const GENERATED_ID = /^[0-9a-f]{16}$/;

/** A switch whose bridge has no name goes by its dpid, which is mostly zeros. */
export function switchName(id) {
  if (!GENERATED_ID.test(id)) return id;
  const digits = id.replace(/^0+(?=.)/, "");
  return digits.length > 6 ? `…${digits.slice(-6)}` : `dpid ${digits}`;
}

/** A MAC or a link-local address tells people less than the port that the host is on. */
export function hostName({ name, mac }, port) {
  return name === mac || name.startsWith("fe80:") ? port : name;
}

export const hasOwnName = (intent) => !GENERATED_ID.test(intent.id);

/** An intent with a generated id goes by its traffic. */
export const intentName = (intent) => (hasOwnName(intent) ? intent.id : trafficOf(intent));

/** "h1 → h2, tcp, dst_port 80" */
export function trafficOf({ src, dst, bidirectional, match }) {
  return [`${src} ${bidirectional ? "⇄" : "→"} ${dst}`, ...matchWords(match)].join(", ");
}

export const matchWords = (match) =>
  Object.entries(match).map(([field, value]) =>
    field === "proto" && typeof value === "string" ? value : `${field} ${value}`,
  );
