import type { ComponentKind } from "../../component/catalog.js";
import type { SendResult } from "../../component/exporter.js";
import type { LogDetails, LogLevel } from "../../component/logger.js";
import type { Signal } from "../../component/payload.js";
import type { LoadedConfig } from "../../config/load.js";
import type { MapNode } from "../../config/node.js";
import type { RateLimit, ReceiverSettings } from "../../config/settings.js";
import type { HeaderChange } from "../queue/chunk.js";
import type { ReceiverStats } from "../stats.js";
import type { TapPoll } from "../tap/taps.js";

/**
 * What passes between the main thread and a receiver's. The receiver's side reads, processes, encodes, queues and
 * retries; the main thread makes the attempts to send. Only bytes and numbered answers cross.
 */

export const PULSE_MS = 250;

/** What a thread needs to read the config again: checked settings hold functions, and cannot be sent. */
export interface Blueprint {
  /** The module that a thread starts with. */
  readonly entry: string;
  readonly root: MapNode;
  readonly logs: LoadedConfig["logs"];
  readonly env: Readonly<Record<string, string | undefined>>;
  /** The paths of component modules, and the names of the components that exist only in the main thread. */
  readonly own: readonly (string | { kind: ComponentKind; type: string; signals: readonly Signal[] | undefined })[];
}

export interface WorkerData extends Blueprint {
  readonly receiver: string;
  readonly dataDirectory: string;
  readonly once: boolean;
  readonly receivers: number;
  /** One for each of `sharedLimitsOf`. */
  readonly allowances: readonly BigInt64Array[];
}

export interface Status {
  readonly stats: ReceiverStats;
  readonly failures: ReadonlyMap<string, string>;
}

export type Request =
  | { readonly type: "start" | "run" }
  | { readonly type: "stop"; readonly timeoutMs: number; readonly salvages: boolean }
  | { readonly type: "tap"; readonly poll: TapPoll }
  | { readonly type: "accept"; readonly frames: readonly { readonly payload: Uint8Array; readonly count: number }[] };

/** The bytes of one attempt to send. They are in shared memory, which the thread leaves alone until the answer. */
export type Shipment = { readonly exporter: string; readonly bytes: Uint8Array } & (
  | { readonly ends: Uint32Array; readonly headers: readonly HeaderChange[] }
  | { readonly signal: Signal; readonly count: number }
);

export type ToThread =
  | { readonly type: "request"; readonly number: number; readonly request: Request }
  | { readonly type: "sent"; readonly number: number; readonly result: SendResult };

export type FromThread =
  | { readonly type: "pulse"; readonly status: Status | undefined }
  | { readonly type: "overLimit"; readonly bytes: number }
  | { readonly type: "log"; readonly level: LogLevel; readonly message: string; readonly details: LogDetails }
  | { readonly type: "send"; readonly number: number; readonly shipment: Shipment }
  | {
      readonly type: "done";
      readonly number: number;
      readonly error: { readonly name: string; readonly message: string } | undefined;
      readonly status: Status | undefined;
      /** The answer to `tap`. */
      readonly samples?: readonly string[] | undefined;
    };

export function sharedLimitsOf(receiver: ReceiverSettings): RateLimit[] {
  const policies = new Set([receiver, ...receiver.inputs].flatMap((source) => source.policies));
  return [...policies].filter((policy): policy is RateLimit => policy.kind === "ratelimit" && policy.shared);
}
