// Recent measured and reserved rates. The controller keeps none, so this holds what the page has seen.

export const SPAN_MS = 120000;
const LEAST_STEP_MS = 500;

export class RateHistory {
  #samples = new Map();

  record(intents) {
    const time = Date.now();
    for (const intent of intents) {
      const samples = this.of(intent).filter((sample) => sample.time >= time - SPAN_MS);
      const sample = { time, measured: intent.usage?.rate_bps ?? 0, reserved: intent.rate_bps };
      if (time - samples.at(-1)?.time < LEAST_STEP_MS) sample.time = samples.pop().time;
      this.#samples.set(keyOf(intent), [...samples, sample]);
    }
    for (const [key, samples] of this.#samples) {
      if (samples.at(-1).time < time - SPAN_MS) this.#samples.delete(key);
    }
  }

  /** [{time, measured, reserved}], oldest first. */
  of(intent) {
    return this.#samples.get(keyOf(intent)) ?? [];
  }
}

// An id can be used again after a deletion.
function keyOf({ id, created_at }) {
  return `${created_at} ${id}`;
}
