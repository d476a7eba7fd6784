// What the panels of the chosen intent and of the chosen slice have in common.

import { change, get } from "./api.js";
import {
  copyOf,
  element,
  onSecondPress,
  onSubmit,
  rebuild,
  setDefault,
  setText,
  warningElements,
} from "./dom.js";
import { fieldTime, secondsIn, time, windowText } from "./format.js";
import { FormResult } from "./form-result.js";
import { LiveDocument } from "./live-document.js";

/** A subclass has title(booking), draw(booking), facts(booking, mapping) and wantsMapping(). */
export class BookingDetail {
  #panel;
  #collection;
  #listeners;
  #result;
  #mapping = null;
  /** The intent or slice that is shown, or null. */
  booking = null;
  liveDocument = new LiveDocument(
    () => this.#read(),
    (answer) => answer && this.#showAnswer(...answer),
  );

  /** `listeners` has onShow(booking or null), onChange(), onRefusal(problem) and onLeave(). */
  constructor(panel, collection, listeners) {
    this.#panel = panel;
    this.#collection = collection;
    this.#listeners = listeners;
    const frame = copyOf("#booking-detail");
    frame.querySelector("slot").replaceWith(...panel.childNodes);
    frame.querySelector("h2").id = panel.getAttribute("aria-labelledby");
    panel.append(frame);
    this.form = this.part("form");
    this.#result = new FormResult(panel, listeners.onRefusal);
    onSubmit(this.part(".window form"), ({ target }) => this.#changeWindow(target));
    onSecondPress(this.form.elements.delete, "Really delete", () => this.#delete());
    this.part("[name=close]").addEventListener("click", () => this.choose(null));
  }

  part(selector) {
    return this.#panel.querySelector(selector);
  }

  choose(booking) {
    const hadFocus = this.#panel.contains(document.activeElement);
    this.#panel.hidden = !booking;
    this.#result.clear();
    for (const form of this.#panel.querySelectorAll("form")) form.reset();
    this.#mapping = null;
    this.#show(booking);
    if (hadFocus && !booking) this.#listeners.onLeave();
    this.liveDocument.restart();
  }

  /** Sends the `fields` that `form` gave. `words` tells of the changed booking. */
  change(form, fields, words, retry) {
    const path = this.#path();
    const typing = () => String(new URLSearchParams(new FormData(form)));
    const sent = typing();
    const send = async () => {
      const booking = await change("PATCH", path, fields);
      if (path === this.#path()) {
        if (typing() === sent) form.reset();
        this.#show(booking);
        // A read that began before the change would put the old figures back.
        this.liveDocument.restart();
      }
      this.#listeners.onChange();
      return words(booking);
    };
    // A refusal that comes after another booking was chosen must not offer to change that one.
    this.#result.run([path, fields], send, () => path === this.#path() && retry);
  }

  #path() {
    return this.booking && `${this.#collection}/${encodeURIComponent(this.booking.id)}`;
  }

  async #read() {
    const path = this.#path();
    if (!path) return null;
    try {
      return await Promise.all([get(path), this.wantsMapping() ? get(`${path}/mapping`) : null]);
    } catch (problem) {
      if (problem.status === 404) return [];
      throw problem;
    }
  }

  #showAnswer(booking, mapping) {
    if (!booking) return this.choose(null);
    this.#mapping = mapping;
    this.#show(booking);
  }

  #show(booking) {
    this.booking = booking;
    if (!booking) return this.#listeners.onShow(null);
    setText(this.part("h2"), this.title(booking));
    setText(this.part(".state"), booking.state);
    this.part(".state").dataset.state = booking.state;
    setText(this.part(".reason"), booking.reason ?? "");
    rebuild(this.part(".warnings"), booking.warnings ?? [], warningElements);
    const facts = [
      ...this.facts(booking, this.#mapping),
      ["Start", booking.start && time(booking.start)],
      ["End", booking.end && time(booking.end)],
      ["Lapses", booking.expires_at && time(booking.expires_at)],
    ].filter(([, value]) => value);
    rebuild(this.part("dl"), facts, () =>
      facts.flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, value)]),
    );
    rebuild(this.part(".rules"), this.#mapping?.switches ?? [], entryElements);
    for (const field of this.part(".window").querySelectorAll("input"))
      setDefault(field, fieldTime(booking[field.name]));
    this.draw(booking);
    this.#listeners.onShow(booking);
  }

  #changeWindow(form) {
    const edited = [...form.querySelectorAll("input")].filter(
      (field) => fieldTime(secondsIn(field)) !== field.defaultValue,
    );
    this.change(
      form,
      Object.fromEntries(edited.map((field) => [field.name, secondsIn(field)])),
      (booking) => `${this.title(booking)} is booked ${windowText(booking) || "from now on"}.`,
    );
  }

  #delete() {
    const path = this.#path();
    this.#result.run(path, async () => {
      await change("DELETE", path);
      if (path === this.#path()) this.choose(null);
      this.#listeners.onChange();
      return "";
    });
  }
}

function entryElements(switches) {
  return switches.flatMap(({ switch: name, rules, groups, meters }) => [
    element("h3", {}, name),
    element("pre", {}, [...rules, ...groups, ...meters].join("\n")),
  ]);
}
