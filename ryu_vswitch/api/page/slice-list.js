// The slices, and the form for a new one.

import { change, get } from "./api.js";
import { bar, element, warningElements } from "./dom.js";
import { count, listSome, rate, rates, secondsIn } from "./format.js";
import { FormResult } from "./form-result.js";
import { LiveDocument } from "./live-document.js";
import { hasOwnName } from "./names.js";
import { nameCell, TableRows } from "./table-rows.js";

export const membersText = (slice) => listSome(Object.keys(slice.members));
export const sliceName = (slice) => (hasOwnName(slice) ? slice.id : membersText(slice));

/** "h1, h2=5M, h3=40M:10M", as in the command. A name alone takes the common rate. */
export function membersIn(text) {
  const words = text.split(",").map((word) => word.trim());
  return Object.fromEntries(
    words.filter(Boolean).map((word) => {
      const [name, own] = word.split("=").map((part) => part.trim());
      const [send, receive = send] = own?.split(":") ?? [];
      return [name, { send, receive }];
    }),
  );
}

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
      most: mostTraffic(slice),
      measured: slice.usage.rate_bps,
      state: slice.state,
      reason: slice.reason,
    });
    this.#rows.show(new Map(slices.map((slice) => [slice.id, shown(slice)])), cells);
    this.markChosen(this.#chosen);
    this.#panel.querySelector(".empty").hidden = slices.length > 0;
  }
}

/** Fields that are left empty are left out. */
function requestIn(form) {
  const request = {};
  for (const field of form.querySelectorAll("input, select")) {
    const text = field.value.trim();
    if (!text) continue;
    const value = field.type === "number" ? field.valueAsNumber : text;
    if (field.name === "members") request.members = membersIn(text);
    else if (field.name === "avoid") request.avoid = Object.keys(membersIn(text));
    else if (field.type === "datetime-local") request[field.name] = secondsIn(field);
    else if ("match" in field.dataset) request.match = { ...request.match, [field.name]: value };
    else request[field.name] = value;
  }
  return request;
}

function cells({ name, aside, most, measured, state, reason }) {
  return [
    nameCell(name, aside),
    element("td", {}, rates([measured, most], " of "), bar(most, measured)),
    element("td", { class: "state", "data-state": state, title: reason ?? "" }, state),
  ];
}

export class SliceForm {
  #panel;
  #form;
  #result;
  #listeners;

  /** `listeners` has onCreate(slice), onPreview(slice), onRefusal(problem) and onEdit(). */
  constructor(panel, listeners) {
    const form = (this.#form = panel.querySelector("form"));
    this.#listeners = listeners;
    this.#result = new FormResult(form, form.querySelector(".result"), listeners.onRefusal);
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#submit(event.submitter?.name === "preview");
    });
    form.addEventListener("input", () => this.#edited());
    this.#panel = panel;
    this.followPanel();
  }

  /** Its fields are named as an intent's are, so it is in the page only while its panel shows. */
  followPanel() {
    if (this.#panel.hidden) this.#form.remove();
    else this.#panel.append(this.#form);
  }

  /** A host picked in a diagram joins the members, or leaves them if it is one. */
  pickEnd(name) {
    const field = this.#form.elements.members;
    const words = field.value.split(",").map((word) => word.trim());
    const others = words.filter((word) => word && word.split("=")[0].trim() !== name);
    const isMember = Object.hasOwn(membersIn(field.value), name);
    field.value = (isMember ? others : [...others, name]).join(", ");
    this.#edited();
  }

  #edited() {
    this.#result.clear();
    this.#listeners.onEdit();
  }

  #submit(preview) {
    const fields = this.#form.elements;
    const send = async () => {
      const request = requestIn(this.#form);
      const slice = await change("POST", preview ? "slices?dry_run=true" : "slices", request);
      const what = `${rate(slice.booked_bps)} in all, on ${count(slice.trees.length, "tree")}`;
      if (preview) {
        this.#listeners.onPreview(slice);
        return [`It fits: ${what}. Nothing was booked.`, ...warningElements(slice.warnings)];
      }
      this.#form.querySelector("[name=id]").value = "";
      this.#listeners.onCreate(slice);
      return `Reserved ${what}.`;
    };
    const atRate = (text) => {
      fields.rate.value = text;
      this.#submit(preview);
    };
    // The common rate says nothing of members that have their own.
    this.#result.run(send, fields.members.value.includes("=") ? {} : { atRate });
  }
}
