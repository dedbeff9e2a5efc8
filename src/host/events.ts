import { describeError } from "../component/errors.js";
import type { Logger } from "../component/logger.js";

/** The ids of the receivers, by what a change did to them. */
export interface ReloadResult {
  readonly added: readonly string[];
  readonly removed: readonly string[];
  readonly restarted: readonly string[];
  readonly kept: readonly string[];
}

export interface ReceiverEvent {
  readonly type: "receiver";
  readonly id: string;
  readonly state: "starting" | "running" | "failed" | "retrying" | "finished" | "stopped" | "removed";
  /** With `failed` and `retrying`. */
  readonly error?: string;
  /** With `retrying`: the time until the next start. */
  readonly retryInMs?: number;
}

/** An input inside a receiver that goes on running. */
export interface InputEvent {
  readonly type: "input";
  readonly receiver: string;
  readonly id: string;
  /** `recovered`: it runs again, or is gone. */
  readonly state: "failed" | "recovered";
  /** With `failed`. */
  readonly error?: string;
}

export type ReloadEvent =
  | ({ readonly type: "reload"; readonly state: "applied" } & ReloadResult)
  | { readonly type: "reload"; readonly state: "refused"; readonly error: string };

export type HostEvent = ReceiverEvent | InputEvent | ReloadEvent;
export type Listener = (event: HostEvent) => unknown;

/** Tells listeners in order, each from a call stack of its own, so that they may call the host or throw. */
export class Subscribers {
  readonly #subscriptions = new Set<{ readonly listener: Listener }>();
  readonly #logger: Logger;

  constructor(logger: Logger) {
    this.#logger = logger;
  }

  add(listener: Listener): () => void {
    const subscription = { listener };
    this.#subscriptions.add(subscription);
    return () => void this.#subscriptions.delete(subscription);
  }

  tell(event: HostEvent): void {
    Object.freeze(event);
    for (const subscription of this.#subscriptions) {
      Promise.resolve()
        .then(() => this.#subscriptions.has(subscription) && subscription.listener(event))
        .catch((error: unknown) => this.#logger.error(`a subscriber failed: ${describeError(error)}`));
    }
  }
}
