// The chosen slice: its star beside its tree, and the means to change or delete it.

import { change, get } from "./api.js";
import { element, onSecondPress, rebuild, setText, showEntries, warningElements } from "./dom.js";
import { count, rate, time } from "./format.js";
import { FormResult } from "./form-result.js";
import { LiveDocument } from "./live-document.js";
import { hasOwnName, matchWords } from "./names.js";
import { drawStar, drawTree } from "./slice-drawing.js";
import { membersIn, sliceName } from "./slice-list.js";

const slicePath = (id) => `slices/${encodeURIComponent(id)}`;

export class SliceDetail {
  #panel;
  #form;
  #result;
  #listeners;
  #treeShown = 0;
  #drawn = "";
  slice = null;
  liveDocument = new LiveDocument(
    () => this.#read(),
    (answer) => answer && this.#showAnswer(...answer),
  );

  /** `listeners` has onShow(slice or null), onChange(), onRefusal(problem) and onLeave(). */
  constructor(panel, listeners) {
    this.#panel = panel;
    this.#listeners = listeners;
    this.#form = panel.querySelector("form");
    this.#result = new FormResult(this.#form, panel.querySelector(".result"), listeners.onRefusal);
    const { rate: rateField, members, leave } = this.#form.elements;
    this.#form.addEventListener("submit", (event) => {
      event.preventDefault();
      const named = membersIn(members.value);
      const common = rateField.value.trim() || undefined;
      // Beside members, the rate is theirs. Alone, it is everyone's.
      for (const own of Object.values(named)) {
        own.send ??= common;
        own.receive ??= common;
      }
      this.#change(Object.keys(named).length ? { members: named } : { rate: common });
    });
    leave.addEventListener("click", () => {
      const names = Object.keys(membersIn(members.value));
      if (!names.length) return members.focus();
      this.#change({ members: Object.fromEntries(names.map((name) => [name, null])) });
    });
    onSecondPress(this.#form.elements.delete, "Really delete", () => this.#delete());
    panel.querySelector("[name=close]").addEventListener("click", () => this.choose(null));
    panel.querySelector("details").addEventListener("toggle", () => this.liveDocument.restart());
    panel.querySelector("[name=next-tree]").addEventListener("click", () => {
      this.#treeShown += 1;
      this.#show(this.slice);
    });
  }

  choose(slice) {
    const hadFocus = this.#panel.contains(document.activeElement);
    this.#panel.hidden = !slice;
    this.#result.clear();
    this.#form.reset();
    this.#treeShown = 0;
    showEntries(this.#panel.querySelector(".rules"), []);
    this.slice = slice;
    if (slice) this.#show(slice);
    else this.#listeners.onShow(null);
    if (hadFocus && !slice) this.#listeners.onLeave();
    this.liveDocument.restart();
  }

  async #read() {
    if (!this.slice) return null;
    const path = slicePath(this.slice.id);
    const wantsRules = this.#panel.querySelector("details").open;
    try {
      return await Promise.all([get(path), wantsRules && get(`${path}/mapping`)]);
    } catch (problem) {
      if (problem.status === 404) return [];
      throw problem;
    }
  }

  #showAnswer(slice, mapping) {
    if (!slice) return this.choose(null);
    if (mapping) showEntries(this.#panel.querySelector(".rules"), mapping.switches);
    this.#show(slice);
  }

  #show(slice) {
    this.slice = slice;
    const part = (selector) => this.#panel.querySelector(selector);
    setText(part("h2"), `Slice ${sliceName(slice)}`);
    setText(part(".state"), slice.state);
    part(".state").dataset.state = slice.state;
    setText(part(".reason"), slice.reason ?? "");
    rebuild(part(".warnings"), slice.warnings, warningElements);
    this.#draw(slice, part);
    rebuild(part("dl"), facts(slice), (pairs) =>
      pairs.flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, value)]),
    );
    this.#listeners.onShow(slice);
  }

  #draw(slice, part) {
    const { members, trees, links } = slice;
    const index = this.#treeShown % (trees.length || 1);
    const drawn = JSON.stringify([members, trees, links, index]);
    if (drawn === this.#drawn) return;
    this.#drawn = drawn;
    drawStar(part(".star svg"), members);
    drawTree(part(".tree svg"), slice, trees[index]);
    const which = trees.length > 1 ? ` ${index + 1} of ${trees.length}` : "";
    const booked = `Tree${which}: ${rate(slice.booked_bps)} booked in all`;
    setText(part(".tree span"), trees.length ? booked : "Nothing is booked");
    part("[name=next-tree]").hidden = trees.length < 2;
  }

  #change(fields) {
    const { id } = this.slice;
    this.#result.run(async () => {
      const slice = await change("PATCH", slicePath(id), fields);
      if (this.slice?.id === id) {
        this.#form.reset();
        this.#show(slice);
        // A read that began before the change would put the old members back.
        this.liveDocument.restart();
      }
      this.#listeners.onChange();
      const members = count(Object.keys(slice.members).length, "member");
      return `Now ${members}, and ${rate(slice.booked_bps)} booked in all.`;
    });
  }

  #delete() {
    const { id } = this.slice;
    this.#result.run(async () => {
      await change("DELETE", slicePath(id));
      if (this.slice?.id === id) this.choose(null);
      this.#listeners.onChange();
      return "";
    });
  }
}

function facts(slice) {
  const { rate_bps: measured, dropped_packets: dropped } = slice.usage;
  const pairs = [
    ["Measured", `${rate(measured)}, and ${count(dropped, "packet")} dropped`],
    ["Id", !hasOwnName(slice) && slice.id],
    ["Traffic", matchWords(slice.match).join(", ")],
    ["Priority", slice.priority !== 0 && String(slice.priority)],
    ["Avoids", slice.avoid.join(", ")],
    ["Start", slice.start && time(slice.start)],
    ["End", slice.end && time(slice.end)],
    ["Lapses", slice.expires_at && time(slice.expires_at)],
  ];
  return pairs.filter(([, value]) => value);
}
