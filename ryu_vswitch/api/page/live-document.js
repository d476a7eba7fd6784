// A document that is read again when it goes stale, however often that happens.

const LEAST_PAUSE_MS = 250;
const MOST_PAUSE_MS = 5000;
// Pausing this many times as long as a read took keeps a large fabric from hogging the controller.
const PAUSE_FACTOR = 4;

export class LiveDocument {
  #read;
  #show;
  #stale = false;
  #busy = false;
  #generation = 0;
  #endPause = () => {};
  /** Why the last read failed, if it did. */
  error = null;

  constructor(read, show) {
    this.#read = read;
    this.#show = show;
  }

  /** Any number of calls during a read, or the pause after it, cause one more read. */
  refresh() {
    this.#stale = true;
    if (!this.#busy) this.#catchUp();
  }

  /** The user wants something else: drop the answer under way, and skip the pause. */
  restart() {
    this.#generation += 1;
    this.#endPause();
    this.refresh();
  }

  async #catchUp() {
    this.#busy = true;
    while (this.#stale) {
      this.#stale = false;
      const generation = this.#generation;
      const started = performance.now();
      await this.#read()
        .then(
          (answer) => {
            this.error = null;
            if (generation === this.#generation) this.#show(answer);
          },
          (error) => (this.error = error),
        )
        // A fault in showing one answer must not end the refreshes.
        .catch(reportError);
      if (generation === this.#generation) await this.#pause(performance.now() - started);
    }
    this.#busy = false;
  }

  #pause(took) {
    return new Promise((resolve) => {
      this.#endPause = resolve;
      setTimeout(resolve, Math.min(MOST_PAUSE_MS, Math.max(LEAST_PAUSE_MS, PAUSE_FACTOR * took)));
    });
  }
}
