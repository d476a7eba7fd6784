// The bearer token, and the dialog that asks for it.

const KEY = "ryu-vswitch.token";
const dialog = document.querySelector("#token");
const form = dialog.querySelector("form");
const button = document.querySelector("#token-button");

// A browser may forbid storage; the token then lasts until the page is reloaded.
function withStorage(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null;
  }
}

let token = withStorage((storage) => storage.getItem(KEY));
let needed = false;

/** Fires "change" when a token is needed and when one is entered. */
export const tokenEvents = new EventTarget();
export const currentToken = () => token;
export const tokenNeeded = () => needed;

/** Opens the dialog once, however many requests were turned away. */
export function askForToken() {
  if (needed) return;
  needed = true;
  showTokenDialog(
    token ? "The controller did not accept that token." : "This controller needs a token.",
  );
  tokenEvents.dispatchEvent(new Event("change"));
}

export function showTokenDialog(why) {
  form.querySelector(".why").textContent = why;
  form.reset();
  button.hidden = false;
  if (!dialog.open) dialog.showModal();
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  token = form.elements.token.value.trim();
  needed = false;
  withStorage((storage) => storage.setItem(KEY, token));
  dialog.close();
  tokenEvents.dispatchEvent(new Event("change"));
});
form.elements.cancel.addEventListener("click", () => dialog.close());
button.addEventListener("click", () => showTokenDialog("Enter the token to use from now on."));
button.hidden = !token;
