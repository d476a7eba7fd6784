// Requests to the controller. Addresses are relative, so the page also works under a proxy's prefix.

import { askForToken, currentToken } from "./token.js";

const READ_TIMEOUT_MS = 15000;

/** A failed request. `details` is the problem document; status 0 means no answer came. */
export class Problem extends Error {
  constructor(status, details) {
    super(details.detail ?? details.title ?? `The controller answered with status ${status}.`);
    this.status = status;
    this.details = details;
  }
}

/** The response if it is a success; otherwise throws a Problem. */
export async function send(path, { headers, ...options } = {}) {
  const token = currentToken();
  let response;
  try {
    response = await fetch(`v1/${path}`, {
      cache: "no-store",
      headers: { ...headers, ...(token && { Authorization: `Bearer ${token}` }) },
      ...options,
    });
  } catch {
    throw new Problem(0, { detail: "The controller did not answer." });
  }
  if (response.ok) return response;
  // An answer to a token that has been replaced since says nothing about the new one.
  if (response.status === 401 && token === currentToken()) askForToken();
  throw new Problem(response.status, await response.json().catch(() => ({})));
}

export async function get(path) {
  return (await send(path, { signal: AbortSignal.timeout(READ_TIMEOUT_MS) })).json();
}

export async function change(method, path, body) {
  const headers = body && { "Content-Type": "application/json" };
  const response = await send(path, { method, headers, body: JSON.stringify(body) });
  return response.status === 204 ? null : response.json();
}

export function intentPath(id) {
  return `intents/${encodeURIComponent(id)}`;
}
