// The controller's server-sent events. EventSource cannot send a token, so this reads them by fetch.

import { send } from "./api.js";

const FIRST_RETRY_MS = 250;
const LAST_RETRY_MS = 3000;
// The controller sends a comment every 5 s, so a stream this quiet has died without a word.
const SILENCE_MS = 16000;

/**
 * Follows the stream until the returned function is called, connecting again whenever it ends.
 * Nothing is replayed: `onOpen` is the cue to read everything afresh.
 */
export function followEvents({ onOpen, onEvent, onLost }) {
  let connection, timer;
  let stopped = false;
  let retry = FIRST_RETRY_MS;

  function expectData() {
    clearTimeout(timer);
    timer = setTimeout(() => connection.abort(), SILENCE_MS);
  }

  async function connect() {
    connection = new AbortController();
    expectData();
    try {
      const headers = { Accept: "text/event-stream" };
      const response = await send("events", { headers, signal: connection.signal });
      onOpen();
      for await (const line of lines(response.body)) {
        retry = FIRST_RETRY_MS;
        if (line.startsWith("event:")) onEvent(line.slice("event:".length).trim());
      }
    } catch {
      // However the stream ended, the remedy is the same.
    }
    clearTimeout(timer);
    if (stopped) return;
    onLost();
    timer = setTimeout(connect, retry);
    retry = Math.min(2 * retry, LAST_RETRY_MS);
  }

  async function* lines(body) {
    const reader = body.pipeThrough(new TextDecoderStream()).getReader();
    let rest = "";
    for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
      expectData();
      const complete = (rest + chunk.value).split("\n");
      rest = complete.pop();
      yield* complete;
    }
  }

  connect();
  return () => {
    stopped = true;
    clearTimeout(timer);
    connection.abort();
  };
}
