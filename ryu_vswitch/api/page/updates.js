// Keeps the page's documents current, and says in the header how things stand.

import { get } from "./api.js";
import { element, rebuild, setText, warningText } from "./dom.js";
import { followEvents } from "./events.js";
import { count } from "./format.js";
import { LiveDocument } from "./live-document.js";
import { tokenEvents, tokenNeeded } from "./token.js";

// Measured rates and loads change without an event, so they are read on a clock.
const POLL_MS = 2000;
// More warnings than this are folded away, so that they leave room for the page.
const WARNINGS_SHOWN = 2;
const WORDS = {
  connecting: "Connecting",
  live: "Live",
  starting: "Controller starting",
  standby: "Standby",
  locked: "Token needed",
  offline: "Controller unreachable, retrying",
};

export class Updates {
  #documents;
  #onStale;
  #stop = () => {};
  #stream = "connecting";
  #health = null;
  #warnings = [];

  /** `documents` are read after each event and on a clock. `onStale` hears of the events. */
  constructor(documents, onStale) {
    const health = new LiveDocument(
      () => get("health"),
      (document) => this.#showHealth(document),
    );
    this.#documents = [health, ...documents];
    this.#onStale = onStale;
    tokenEvents.addEventListener("change", () => this.#connect());
    document.addEventListener("visibilitychange", () => this.#connect());
    setInterval(() => this.#poll(), POLL_MS);
    this.#connect();
  }

  setWarnings(warnings) {
    this.#warnings = warnings;
    this.#show();
  }

  // A browser allows six connections to a host, so hidden tabs must not hold a stream each.
  get #paused() {
    return document.hidden || tokenNeeded();
  }

  #connect() {
    this.#stop();
    this.#setStream("connecting");
    if (this.#paused) return;
    // Bookings show in every document, so nearly every event makes them all stale.
    const refresh = () => {
      this.#onStale();
      for (const each of this.#documents) each.refresh();
    };
    this.#stop = followEvents({
      onOpen: () => {
        this.#setStream("live");
        refresh();
      },
      onEvent: refresh,
      onLost: () => this.#setStream("offline"),
    });
  }

  #poll() {
    if (this.#paused) return;
    for (const each of this.#documents) each.refresh();
    this.#show();
  }

  #setStream(state) {
    if (state !== this.#stream) this.#health = null;
    this.#stream = state;
    this.#show();
  }

  #showHealth(health) {
    this.#health = health;
    const nouns = { switches: "switch", links: "link", hosts: "host", intents: "intent" };
    const counts = Object.entries(nouns).map(([field, noun]) => count(health[field] ?? 0, noun));
    if (health.slices) counts.push(count(health.slices, "slice"));
    setText(document.querySelector("#counts"), counts.join(" · "));
    this.#show();
  }

  #state() {
    if (tokenNeeded()) return "locked";
    if (this.#documents[0].error?.status === 0 && !this.#health) return "offline";
    if (this.#health?.role === "standby") return "standby";
    return this.#health?.ready === false ? "starting" : this.#stream;
  }

  #show() {
    const state = this.#state();
    const badge = document.querySelector("#connection");
    badge.dataset.state = state;
    setText(badge, WORDS[state]);
    const failures =
      state === "live" ? this.#documents.flatMap(({ error }) => error?.message ?? []) : [];
    const texts = [...new Set([...failures, ...this.#warnings])];
    const leader = state === "standby" && (this.#health.leader ?? "");
    const warning = (text) => notice("Warning", ...warningText(text));
    const [shown, folded] = [texts.slice(0, WARNINGS_SHOWN), texts.slice(WARNINGS_SHOWN)];
    rebuild(document.querySelector("#notices > div"), [shown, leader], () => [
      ...(leader === false ? [] : [standbyNotice(leader)]),
      ...shown.map(warning),
    ]);
    const more = document.querySelector("#notices details");
    more.hidden = !folded.length;
    setText(more.querySelector("summary"), count(folded.length, "more warning"));
    rebuild(more.querySelector("div"), folded, () => folded.map(warning));
  }
}

function standbyNotice(leader) {
  const where = /^https?:\/\//.test(leader)
    ? ["The leader is at ", element("a", { href: leader }, leader)]
    : ["No leader is known."];
  return notice("Standby", "This controller is a standby. ", ...where);
}

function notice(heading, ...content) {
  return element(
    "p",
    { class: "notice" },
    element("b", {}, heading),
    element("span", {}, ...content),
  );
}
