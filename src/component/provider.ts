import type { z } from "zod";
import type { ComponentContext, Definition } from "./definition.js";
import type { SharedResources } from "./shared-resources.js";
import type { Fields } from "./value.js";

/** Something that a provider has found, such as one run of a container. All of its text is untrusted. */
export interface Target {
  /** For messages, such as `pod shop/web-1, container app`. */
  readonly name: string;
  /** Targets that change together, as those of one pod do, have the same. */
  readonly group?: string;
  /** It no longer runs, and may have left logs. */
  readonly ended: boolean;
  /** What conditions and `${data.*}` see. A target with several ports has a view for each. */
  readonly views: readonly Fields[];
  /** Shared top-level fields for its events. */
  readonly fields: Fields;
  /** Fields that events no longer carry, by their dotted name. An input whose settings name one gets it. */
  readonly olderFields?: Readonly<Record<string, Fields>>;
  /** The labels or annotations that may hold hints. Later ones override earlier ones. */
  readonly hints?: readonly Readonly<Record<string, string>>[];
  /** Set on a container: only that has logs, and hints can be addressed to it by this name. */
  readonly container?: string;
  /** Its own network addresses: the only ones that its hints may name. */
  readonly addresses?: readonly string[];
  readonly secrets?: Secrets;
}

/** The secrets that one target may use. */
export interface Secrets {
  readonly namespace: string;
  /** Nothing if there is no such secret or key. */
  get(name: string, key: string): Promise<string | undefined>;
}

export interface ProviderContext extends ComponentContext {
  /** Report what exists now, and return. */
  readonly once: boolean;
  readonly signal: AbortSignal;
  readonly hostShared: SharedResources;
  count(name: string, amount?: number): void;
  /** A target is new or has changed. */
  put(key: string, target: Target): void;
  /** A target no longer exists. */
  remove(key: string): void;
  /** Resolves when the targets so far have their inputs, and need their `secrets` no longer for that. */
  idle(): Promise<void>;
}

export interface Provider {
  /** Goes on until the signal aborts, also while its source is away, and has let go of everything when it resolves. */
  run(): Promise<void>;
}

/** What `autodiscover.providers` can name. The host adds `templates`, `hints`, `appenders` and `cleanup_timeout`. */
export interface ProviderDefinition<Schema extends z.ZodType = z.ZodType>
  extends Definition<Schema, ProviderContext, Provider> {
  /** Where a container's log is unless `hints.default_config` says otherwise. Without it there are no hints. */
  readonly logPath?: string;
  /** Its targets have `secrets`. */
  readonly hasSecrets?: boolean;
}

export function defineProvider<Schema extends z.ZodType>(
  definition: ProviderDefinition<Schema>,
): ProviderDefinition<Schema> {
  return definition;
}
