// Table rows that are updated in place, so that focus and scrolling survive a refresh.
// The table is one stop for Tab, and the arrow keys move within it.

import { bar, element, rebuild } from "./dom.js";
import { rates } from "./format.js";

/** A row's first cell: its name, and a lesser fact beside it. */
export function nameCell(name, aside) {
  const lesser = aside ? [" ", element("span", { class: "muted" }, aside)] : [];
  return element("td", { title: `${name} ${aside}`.trim() }, element("b", {}, name), ...lesser);
}

/** The row of an intent or a slice. */
export function bookingCells({ name, aside, reserved, measured, state, reason }) {
  return [
    nameCell(name, aside),
    element("td", {}, rates([measured, reserved], " of "), bar(reserved, measured)),
    element("td", { class: "state", "data-state": state, title: reason ?? "" }, state),
  ];
}

export class TableRows {
  #body;
  #rows = new Map();
  #keys = new WeakMap();

  /** `onPoint` and `onPick` get a row's key; `onPoint` gets null when the pointer or focus leaves. */
  constructor(body, { onPoint, onPick }) {
    this.#body = body;
    const keyAt = (event) => this.#keys.get(event.target.closest("tr")) ?? null;
    body.addEventListener("mouseover", (event) => onPoint(keyAt(event)));
    body.addEventListener("mouseleave", () => onPoint(null));
    body.addEventListener("focusin", (event) => {
      this.#makeTabStop(event.target);
      onPoint(keyAt(event));
    });
    body.addEventListener("focusout", () => onPoint(null));
    body.addEventListener("click", (event) => keyAt(event) !== null && onPick(keyAt(event)));
    body.addEventListener("keydown", (event) => {
      const row = event.target;
      const moves = {
        ArrowDown: row.nextElementSibling,
        ArrowUp: row.previousElementSibling,
        Home: body.firstElementChild,
        End: body.lastElementChild,
      };
      if (event.key in moves) moves[event.key]?.focus();
      else if (event.key === "Enter" || event.key === " ") onPick(keyAt(event));
      else return;
      event.preventDefault();
    });
  }

  /** `facts` maps each row's key to what it shows, in order; `cells` builds a row from that. */
  show(facts, cells) {
    let lostFocusAt = -1;
    [...this.#body.children].forEach((row, index) => {
      if (facts.has(this.#keys.get(row))) return;
      if (row === document.activeElement) lostFocusAt = index;
      this.#rows.delete(this.#keys.get(row));
      row.remove();
    });
    let next = this.#body.firstElementChild;
    for (const [key, shown] of facts) {
      if (!this.#rows.has(key)) this.#rows.set(key, element("tr", { tabindex: -1 }));
      const row = this.#rows.get(key);
      this.#keys.set(row, key);
      // A browser drops a click if what was pressed is gone by the release.
      if (!row.matches(":active")) rebuild(row, shown, cells);
      if (row === next) next = row.nextElementSibling;
      else this.#body.insertBefore(row, next);
    }
    if (!this.#body.querySelector('[tabindex="0"]'))
      this.#makeTabStop(this.#body.firstElementChild);
    if (lostFocusAt >= 0)
      (this.#body.children[lostFocusAt] ?? this.#body.lastElementChild)?.focus();
  }

  forEach(visit) {
    this.#rows.forEach(visit);
  }

  /** Whether there was a row to take the focus. */
  focus() {
    const row = this.#body.querySelector('[tabindex="0"]');
    row?.focus();
    return Boolean(row);
  }

  #makeTabStop(stop) {
    for (const row of this.#body.children) row.tabIndex = row === stop ? 0 : -1;
  }
}
