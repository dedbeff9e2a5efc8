import type { SendResult } from "../../component/exporter.js";

/** `idle` until the first attempt, and then what the latest one showed. */
export type ExporterState = "idle" | "healthy" | "retrying" | "rejecting" | "unhealthy";

/** The reason for a rejection may quote the event. */
const REJECTION = "events were rejected; the reasons are in the dead letters";

/** What the attempts to send say of one exporter. Times are in milliseconds since the epoch. */
export class Health {
  state: ExporterState = "idle";
  attempts = 0;
  deliveredAt: number | undefined;
  lastError: { readonly time: number; readonly message: string } | undefined;

  note(result: SendResult): void {
    this.attempts++;
    // The halves will tell.
    if (result.status === "split") return;
    const failures = result.status === "mixed" ? [...result.failures.values()] : [result];
    const retry = failures.find((failure) => failure.status === "retry");
    const unhealthy = unhealthyReason(result);
    const rejected = failures.some(({ status }) => status === "rejected" || status === "partial");
    if (unhealthy !== undefined) this.#fail("unhealthy", unhealthy);
    else if (retry?.status === "retry") this.#fail("retrying", retry.reason);
    else if (rejected) this.#fail("rejecting", REJECTION);
    else {
      this.state = "healthy";
      this.deliveredAt = Date.now();
    }
  }

  #fail(state: ExporterState, message: string): void {
    this.state = state;
    this.lastError = { time: Date.now(), message: String(message) };
  }
}

export function unhealthyReason(result: SendResult): string | undefined {
  if (result.status === "mixed") return [...result.failures.values()].find(({ unhealthy }) => unhealthy)?.reason;
  return "unhealthy" in result && result.unhealthy === true ? result.reason : undefined;
}
