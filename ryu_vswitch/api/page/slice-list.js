// The list of slices.

import { get } from "./api.js";
import { listSome } from "./format.js";
import { LiveDocument } from "./live-document.js";
import { hasOwnName } from "./names.js";
import { bookingCells, TableRows } from "./table-rows.js";

export const membersText = (slice) => listSome(Object.keys(slice.members));
export const sliceName = (slice) => (hasOwnName(slice) ? slice.id : membersText(slice));

/** The most that all members can carry at once. */
export function mostTraffic({ members }) {
  const total = (way) => Object.values(members).reduce((sum, each) => sum + each[way], 0);
  return Math.min(total("send_bps"), total("receive_bps"));
}

export class SliceList {
  #panel;
  #rows;
  #slices = new Map();
  #chosen = null;
  // Nothing is read while another list is shown.
  liveDocument = new LiveDocument(
    async () => (this.#panel.hidden ? null : get("slices")),
    (answer) => answer && this.#show(answer.slices),
  );

  constructor(panel, { onPoint, onPick }) {
    this.#panel = panel;
    this.#rows = new TableRows(panel.querySelector("tbody"), {
      onPoint: (id) => onPoint(id && (() => this.#slices.get(id))),
      onPick: (id) => onPick(this.#slices.get(id)),
    });
  }

  markChosen(id) {
    this.#chosen = id;
    this.#rows.forEach((row, key) => row.setAttribute("aria-current", key === id));
  }

  focus() {
    if (!this.#rows.focus()) document.querySelector("#list-kinds :checked").focus();
  }

  #show(slices) {
    this.#slices = new Map(slices.map((slice) => [slice.id, slice]));
    const shown = (slice) => ({
      name: sliceName(slice),
      aside: hasOwnName(slice) ? membersText(slice) : "",
      reserved: mostTraffic(slice),
      measured: slice.usage.rate_bps,
      state: slice.state,
      reason: slice.reason,
    });
    this.#rows.show(new Map(slices.map((slice) => [slice.id, shown(slice)])), bookingCells);
    this.markChosen(this.#chosen);
    this.#panel.querySelector(".empty").hidden = slices.length > 0;
  }
}
