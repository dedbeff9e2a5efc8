import type { Logger } from "../component/logger.js";
import type { SharedResources } from "../component/shared-resources.js";
import type { SourceSettings } from "./settings.js";

/** Whether an input that is no longer wanted stops at once, or first reads what is there. */
export type Leaving = "stop" | "finish";

export interface OfferedInput {
  readonly settings: SourceSettings;
  /** Inputs with the same fingerprint are one input, whoever offers them. */
  readonly fingerprint: string;
}

/** By owner. */
export type Wants = ReadonlyMap<string, readonly OfferedInput[]>;

export interface FeedContext {
  readonly logger: Logger;
  /** Offer what exists now, and return. */
  readonly once: boolean;
  readonly signal: AbortSignal;
  readonly hostShared: SharedResources;
  count(name: string, amount?: number): void;
  /**
   * Says which inputs each of these owners, such as a file or a container, wants from now on. Those that they had before
   * leave, and the new ones wait for that.
   */
  offer(wants: Wants, leaving: Leaving): void;
}

/** Finds inputs while a receiver runs. */
export interface Feed {
  readonly id: string;
  /** Goes on until the signal aborts, and has let go of everything when it resolves. */
  run(context: FeedContext): Promise<void>;
  /** Whether an earlier run has replaced the inputs that `owner` has in the config. The next run offers them at once. */
  outdated?(owner: string): boolean;
  /** Inputs like those that it is going to offer, for checks at the start. */
  examples?(): readonly SourceSettings[];
}
