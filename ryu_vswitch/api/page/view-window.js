// The window throughout which the view's available figures hold.

import { get } from "./api.js";
import { onSubmit, setText } from "./dom.js";
import { secondsIn, time, withLocalTimes } from "./format.js";

export class ViewWindow {
  #box;
  #query = "";

  constructor(box, onChange) {
    this.#box = box;
    const form = box.querySelector("form");
    const choose = (fields) => {
      this.#query = String(new URLSearchParams(fields.map((each) => [each.name, secondsIn(each)])));
      onChange();
    };
    onSubmit(form, () => choose([...form.querySelectorAll("input")].filter(({ value }) => value)));
    form.addEventListener("reset", () => choose([]));
  }

  /** A window that is refused, as it is once it has passed, gives way to the view from now on. */
  async read(kind) {
    const refusal = this.#box.querySelector(".result");
    try {
      const view = await get(`views/${kind}${this.#query && `?${this.#query}`}`);
      setText(refusal, "");
      return view;
    } catch (problem) {
      if (problem.status !== 422) throw problem;
      setText(refusal, withLocalTimes(problem.message));
      return get(`views/${kind}`);
    }
  }

  show({ start, end }) {
    const words = `from ${start ? time(start) : "now"} ${end ? `until ${time(end)}` : "on"}`;
    setText(this.#box.querySelector("summary"), `Available ${words}`);
  }
}
