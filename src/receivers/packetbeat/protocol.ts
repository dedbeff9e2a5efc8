import type { Analyzer } from "../../component/analyzer.js";
import type { LogEvent } from "../../component/event.js";

/** Where the events of one protocol, or of the flows, go. */
export type Publish = (events: LogEvent[]) => Promise<void>;

/** One item of `packetbeat.protocols`, started. */
export interface Protocol {
  readonly type: string;
  readonly analyzer: Analyzer;
  readonly ports: readonly number[];
  readonly timeoutMs: number;
  readonly publish: Publish;
}

export interface FlowSettings {
  readonly timeoutMs: number;
  /** Without it, a flow is reported only when it ends. */
  readonly periodMs: number | undefined;
  /** A report counts only what came since the one before. */
  readonly deltas: boolean;
  readonly publish: Publish;
}
