// The form for a new slice.

import { BookingForm } from "./booking-form.js";
import { count, rate, wordsIn } from "./format.js";

/** "h1, h2=5M, h3=40M:10M", as in the command. A name alone takes the common rate. */
export function membersIn(text) {
  return Object.fromEntries(
    wordsIn(text).map((word) => {
      const [name, own] = word.split("=").map((part) => part.trim());
      const [send, receive = send] = own?.split(":") ?? [];
      return [name, { send, receive }];
    }),
  );
}

export class SliceForm extends BookingForm {
  #panel;

  constructor(panel, listeners) {
    super(panel, "slices", { members: membersIn }, listeners);
    this.#panel = panel;
    this.followPanel();
  }

  /** Its fields are named as an intent's are, so it is in the page only while its panel shows. */
  followPanel() {
    if (this.#panel.hidden) this.form.remove();
    else this.#panel.append(this.form);
  }

  /** A host picked in a diagram joins the members, or leaves them if it is one. */
  pickEnd(name) {
    const field = this.form.elements.members;
    const words = wordsIn(field.value);
    const others = words.filter((word) => word.split("=")[0].trim() !== name);
    field.value = (others.length < words.length ? others : [...words, name]).join(", ");
    this.edited();
  }

  describe(slice) {
    return `${rate(slice.booked_bps)} in all, on ${count(slice.trees.length, "tree")}`;
  }

  retries(preview) {
    // The common rate says nothing of members that have their own.
    if (this.form.elements.members.value.includes("=")) return {};
    return { atRate: (text) => this.submitAtRate(text, preview) };
  }
}
