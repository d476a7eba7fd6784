// One page of intents. The controller filters and pages, so the page's work does not grow with their number.

import { change, get, intentPath } from "./api.js";
import { onSecondPress, setText } from "./dom.js";
import { FormResult } from "./form-result.js";
import { windowText } from "./format.js";
import { hasOwnName, intentName, trafficOf } from "./names.js";
import { LiveDocument } from "./live-document.js";
import { bookingCells, TableRows } from "./table-rows.js";

const PAGE_SIZE = 50;

export class IntentList {
  #panel;
  #filter;
  #rows;
  #onShow;
  #intents = new Map();
  #chosen = null;
  #filteredLink = null;
  // The cursor of each page from the first to the one shown.
  #cursors = [0];
  #next = null;
  liveDocument = new LiveDocument(
    () => this.#read(),
    (page) => this.#show(page),
  );

  constructor(panel, { onPoint, onPick, onShow }) {
    this.#panel = panel;
    this.#onShow = onShow;
    this.#filter = document.querySelector("#filter");
    this.#rows = new TableRows(panel.querySelector("tbody"), {
      onPoint: (id) => onPoint(id && (() => this.#intents.get(id))),
      onPick: (id) => onPick(this.#intents.get(id)),
    });
    this.#filter.addEventListener("input", () => this.#turnTo([0]));
    this.#filter.addEventListener("submit", (event) => event.preventDefault());
    panel.querySelector("[name=older]").addEventListener("click", () => {
      if (this.#cursors.length > 1) this.#turnTo(this.#cursors.slice(0, -1));
    });
    panel.querySelector("[name=newer]").addEventListener("click", () => {
      if (this.#next !== null) this.#turnTo([...this.#cursors, this.#next]);
    });
    const footer = panel.querySelector("footer");
    const result = new FormResult(footer, () => {});
    const deleteAll = async () => {
      await change("DELETE", "intents?all=true");
      // The button is about to go, and the focus must not go with it.
      this.#filter.elements.by.focus();
      return "";
    };
    onSecondPress(footer.querySelector("[name=delete-all]"), "Really delete all", () =>
      result.run("all", deleteAll),
    );
  }

  /** Null takes the filter off again, unless the user has changed it since. */
  filterByLink(link) {
    const { by, text } = this.#filter.elements;
    const ours = by.value === "link" && text.value === this.#filteredLink;
    this.#filteredLink = link;
    if (link === null && !ours) return;
    by.value = link === null ? "src" : "link";
    text.value = link ?? "";
    this.#turnTo([0]);
  }

  markChosen(id) {
    this.#chosen = id;
    this.#rows.forEach((row, key) => row.setAttribute("aria-current", key === id));
  }

  focus() {
    if (!this.#rows.focus()) this.#filter.elements.text.focus();
  }

  #turnTo(cursors) {
    this.#cursors = cursors;
    this.#next = null;
    this.#panel.querySelector(".scroll").scrollTop = 0;
    this.liveDocument.restart();
  }

  async #read() {
    const { by, state } = Object.fromEntries(new FormData(this.#filter));
    const text = this.#filter.elements.text.value.trim();
    const none =
      text || state
        ? "No intent matches. Names are matched whole."
        : "No intents yet. Reserve a rate between two hosts.";
    try {
      if (text && by === "id") {
        const intent = await get(intentPath(text));
        return {
          intents: intent.id === text && [intent.state, ""].includes(state) ? [intent] : [],
          none,
        };
      }
      const query = {
        limit: PAGE_SIZE,
        after: this.#cursors.at(-1),
        ...(text && { [by]: text }),
        ...(state && { state }),
      };
      return { ...(await get(`intents?${new URLSearchParams(query)}`)), none };
    } catch (problem) {
      // A name half typed is not a fault.
      if (text && [400, 404, 422].includes(problem.status)) return { intents: [], none };
      throw problem;
    }
  }

  #show({ intents, next = null, none }) {
    if (!intents.length && this.#cursors.length > 1)
      return this.#turnTo(this.#cursors.slice(0, -1));
    this.#next = next;
    this.#intents = new Map(intents.map((intent) => [intent.id, intent]));
    const shown = (intent) => [
      intent.id,
      {
        name: intentName(intent),
        aside: [hasOwnName(intent) && trafficOf(intent), windowText(intent)]
          .filter(Boolean)
          .join(" · "),
        reserved: intent.rate_bps,
        measured: intent.usage?.rate_bps ?? 0,
        state: intent.state,
        reason: intent.reason,
      },
    ];
    this.#rows.show(new Map(intents.map(shown)), bookingCells);
    this.markChosen(this.#chosen);
    const empty = this.#panel.querySelector(".empty");
    empty.hidden = intents.length > 0;
    setText(empty, none);
    const pages = this.#panel.querySelector("nav");
    pages.hidden = this.#cursors.length === 1 && next === null;
    // Under a filtered list it would seem to delete only what is listed.
    const { text, state } = this.#filter.elements;
    const deletable = intents.length > 0 && !text.value.trim() && !state.value;
    this.#panel.querySelector("[name=delete-all]").hidden = !deletable;
    this.#panel.querySelector("footer").hidden = pages.hidden && !deletable;
    setText(pages.querySelector("span"), `Page ${this.#cursors.length}`);
    // A button that is really disabled would drop the keyboard's focus.
    pages.querySelector("[name=older]").setAttribute("aria-disabled", this.#cursors.length === 1);
    pages.querySelector("[name=newer]").setAttribute("aria-disabled", next === null);
    this.#onShow(intents);
  }
}
