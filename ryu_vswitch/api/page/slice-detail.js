// The chosen slice: its star beside its tree, and the means to change its members.

import { BookingDetail } from "./booking-detail.js";
import { onSubmit, setText } from "./dom.js";
import { count, rate } from "./format.js";
import { hasOwnName, matchWords } from "./names.js";
import { drawStar, drawTree } from "./slice-drawing.js";
import { membersIn } from "./slice-form.js";
import { sliceName } from "./slice-list.js";

export class SliceDetail extends BookingDetail {
  #treeShown = 0;
  #drawn = "";

  constructor(panel, listeners) {
    super(panel, "slices", listeners);
    const { rate: rateField, members, leave } = this.form.elements;
    onSubmit(this.form, () => {
      const named = membersIn(members.value);
      const common = rateField.value.trim() || undefined;
      // Beside members, the rate is theirs. Alone, it is everyone's.
      for (const own of Object.values(named)) {
        own.send ??= common;
        own.receive ??= common;
      }
      this.#changeMembers(Object.keys(named).length ? { members: named } : { rate: common });
    });
    leave.addEventListener("click", () => {
      const names = Object.keys(membersIn(members.value));
      if (!names.length) return members.focus();
      this.#changeMembers({ members: Object.fromEntries(names.map((name) => [name, null])) });
    });
    this.part(".mapping").addEventListener("toggle", () => this.liveDocument.restart());
    this.part("[name=next-tree]").addEventListener("click", () => {
      this.#treeShown += 1;
      this.draw(this.booking);
    });
  }

  choose(slice) {
    this.#treeShown = 0;
    super.choose(slice);
  }

  wantsMapping() {
    return this.part(".mapping").open;
  }

  title(slice) {
    return `Slice ${sliceName(slice)}`;
  }

  draw(slice) {
    const { members, trees, links } = slice;
    const index = this.#treeShown % (trees.length || 1);
    const drawn = JSON.stringify([members, trees, links, index]);
    if (drawn === this.#drawn) return;
    this.#drawn = drawn;
    drawStar(this.part(".star svg"), members);
    drawTree(this.part(".tree svg"), slice, trees[index]);
    const which = trees.length > 1 ? ` ${index + 1} of ${trees.length}` : "";
    const booked = `Tree${which}: ${rate(slice.booked_bps)} booked in all`;
    setText(this.part(".tree span"), trees.length ? booked : "Nothing is booked");
    this.part("[name=next-tree]").hidden = trees.length < 2;
  }

  facts(slice) {
    const { rate_bps: measured, dropped_packets: dropped } = slice.usage;
    return [
      ["Measured", `${rate(measured)}, and ${count(dropped, "packet")} dropped`],
      ["Id", !hasOwnName(slice) && slice.id],
      ["Traffic", matchWords(slice.match).join(", ")],
      ["Priority", slice.priority !== 0 && String(slice.priority)],
      ["Avoids", slice.avoid.join(", ")],
    ];
  }

  #changeMembers(fields) {
    this.change(this.form, fields, (slice) => {
      const members = count(Object.keys(slice.members).length, "member");
      return `Now ${members}, and ${rate(slice.booked_bps)} booked in all.`;
    });
  }
}
