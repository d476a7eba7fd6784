// Building elements. Strings only ever become text nodes, so a name can never become markup.

export function element(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svgElement(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

/** Leaves equal text alone, which keeps a selection and keeps a live region quiet. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

const builtFrom = new WeakMap();

/** Replaces the children with `build(facts)`, unless the facts are the same as last time. */
export function rebuild(node, facts, build) {
  const key = JSON.stringify(facts);
  if (builtFrom.get(node) === key) return;
  builtFrom.set(node, key);
  node.replaceChildren(...build(facts));
}

/** A warning from the controller. What it puts between backticks is a command. */
export function warningText(text) {
  return text
    .split(/`([^`]+)`/)
    .map((part, index) => (index % 2 ? element("code", {}, part) : part));
}

export const warningElements = (warnings = []) =>
  warnings.map((text) =>
    element("p", { class: "warning" }, element("b", {}, "Warning "), ...warningText(text)),
  );

/** A field shows its default until the user types in it, and again after its form is reset. */
export function setDefault(field, text) {
  if (field.defaultValue !== text) field.defaultValue = text;
}

export const copyOf = (template) => document.querySelector(template).content.cloneNode(true);

export function onSubmit(form, act) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    act(event);
  });
}

/** Makes a button ask, in `question`, for a second press before it does `act`. */
export function onSecondPress(button, question, act) {
  const words = button.textContent;
  const arm = (armed) => {
    button.classList.toggle("armed", armed);
    setText(button, armed ? question : words);
  };
  button.addEventListener("click", () => {
    const armed = button.classList.contains("armed");
    arm(!armed);
    // Safari gives a clicked button no focus, and so no blur.
    if (armed) act();
    else button.focus();
  });
  button.addEventListener("blur", () => arm(false));
}

/** A bar with one segment for each part of `whole`. */
export function bar(whole, ...parts) {
  const segments = parts.map((part) => {
    const segment = element("span");
    segment.style.width = `${whole ? Math.min(100, (100 * part) / whole) : 0}%`;
    return segment;
  });
  return element("div", { class: "bar" }, ...segments);
}
