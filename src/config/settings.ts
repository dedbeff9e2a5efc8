import type { Condition } from "../component/condition.js";
import type { ExporterDefinition } from "../component/exporter.js";
import type { FormatString } from "../component/format-string.js";
import type { LogLevel } from "../component/logger.js";
import type { Paths } from "../component/paths.js";
import type { Signal } from "../component/payload.js";
import type { ProcessorDefinition } from "../component/processor.js";
import type { ReceiverContext, ReceiverDefinition } from "../component/receiver.js";
import type { Fields } from "../component/value.js";
import type { AdminSettings } from "./admin.js";
import type { Feed } from "./feed.js";
import type { ConfigProblem } from "./problems.js";

/** A checked config: all that the host needs, and the same for both forms. */
export interface HostSettings {
  readonly receivers: readonly ReceiverSettings[];
  readonly exporters: readonly ExporterSettings[];
  readonly shutdownTimeoutMs: number;
  readonly logs: LogSettings;
  readonly admin?: AdminSettings | undefined;
  readonly warnings: readonly ConfigProblem[];
}

export interface ReceiverSettings extends SourceSettings {
  readonly paths: Paths;
  /** `name`, for `agent.name` and `host.name`. */
  readonly agentName: string | undefined;
  /** Against remote configs that are not signed. */
  readonly protected?: boolean;
  readonly registry: ReceiverContext["registry"];
  /** For the pipelines that do not name a storage of their own. */
  readonly queue: QueueSettings;
  readonly deadLetterBytes: number;
  readonly thread: ThreadSettings | undefined;
  /** Run once for each event, after the input's own and before the pipelines'. */
  readonly processors: readonly Step[];
  readonly pipelines: readonly PipelineSettings[];
  readonly feeds: readonly Feed[];
}

export interface ThreadSettings {
  readonly memoryBytes: number;
  readonly hangMs: number;
  /** Where `thread` is set. */
  readonly written: Pick<ConfigProblem, "file" | "line" | "setting">;
}

/** A receiver, or an input inside one. */
export interface SourceSettings {
  readonly id: string;
  readonly definition: ReceiverDefinition;
  readonly options: unknown;
  readonly inputId: string | undefined;
  readonly decoration: Decoration;
  /** In the order in which they apply. Sources that share a limit hold the same object. */
  readonly policies: readonly Policy[];
  readonly inputProcessors: readonly Step[];
  readonly inputs: readonly SourceSettings[];
  /** Set on an input that autodiscover made. */
  readonly discovered?: boolean;
  /** Set on an input that a feed looks after, so that a reload of the config need not. */
  readonly offer?: { readonly owner: string; readonly fingerprint: string };
}

/** What the common input options add to each event. */
export interface Decoration {
  readonly tags: readonly string[];
  /** Already under `fields`, unless `fields_under_root`. */
  readonly fields: Fields;
  readonly index: FormatString | undefined;
  readonly pipeline: string | undefined;
  readonly keepNull: boolean;
  readonly addHostName: boolean;
}

export type Step = ProcessorStep | BranchStep;

export interface ProcessorStep {
  /** For logs: the id in the Collector form, otherwise the type. */
  readonly id: string;
  readonly definition: ProcessorDefinition;
  readonly options: unknown;
}

/** An `if`, or a processor's `when`. */
export interface BranchStep {
  readonly condition: Condition;
  readonly ifTrue: readonly Step[];
  readonly ifFalse: readonly Step[];
}

export type Policy = RateLimit | Sampling;

export interface RateLimit {
  readonly kind: "ratelimit";
  readonly unit: "events" | "bytes";
  readonly perMs: number;
  readonly burst: number;
  /** When false, each file or other source has the whole limit to itself. */
  readonly shared: boolean;
  readonly action: "wait" | "drop";
}

export interface Sampling {
  readonly kind: "sample";
  readonly rate: number;
}

export interface PipelineSettings {
  readonly id: string;
  readonly signal: Signal;
  readonly processors: readonly Step[];
  readonly exporters: readonly ExporterSettings[];
  /** From the Collector's `batch` processor. */
  readonly tuning: Partial<Tuning>;
  /** From the Collector's `memory_limiter` processor. */
  readonly memoryLimit: MemoryLimit | undefined;
  /** From the Collector's `file_storage`, as one receiver uses it. */
  readonly disk: DiskSettings | undefined;
}

export interface MemoryLimit {
  readonly bytes: number;
  readonly checkIntervalMs: number;
}

/** How much waits in memory for one exporter, and how it is cut into requests. */
export interface Tuning {
  readonly events: number;
  readonly bytes: number;
  /** A request leaves when this many events or bytes wait, or after the timeout. */
  readonly flushEvents: number;
  readonly flushBytes: number;
  readonly flushTimeoutMs: number;
  readonly requestEvents: number;
  readonly requestBytes: number;
  readonly concurrency: number;
}

export interface QueueSettings extends Pick<Tuning, "events" | "flushEvents" | "flushTimeoutMs"> {
  /** Unset, it depends on how many receivers there are. */
  readonly bytes: number | undefined;
  readonly disk: DiskSettings | undefined;
}

export interface DiskSettings {
  /** Holds one folder for each pipeline. */
  readonly directory: string;
  readonly maxBytes: number;
  readonly segmentBytes: number;
  readonly compress: boolean;
  /** Encrypts what is written. */
  readonly key: string | undefined;
  /** Only for reading. */
  readonly previousKeys: readonly string[];
}

export interface ExporterSettings {
  readonly id: string;
  readonly definition: ExporterDefinition;
  readonly options: unknown;
  readonly dialect: "collector" | "beats";
  readonly retry: RetrySettings;
  readonly whenFull: "wait" | "drop";
  /** From `sending_queue`. */
  readonly tuning: Partial<Tuning>;
}

export interface RetrySettings {
  readonly initialMs: number;
  readonly maxMs: number;
  readonly multiplier: number;
  readonly jitter: number;
  /** Both are infinite unless the user set a limit. */
  readonly maxRetries: number;
  readonly maxElapsedMs: number;
}

export interface LogSettings {
  readonly level: LogLevel;
  /** Unset: readable on a terminal, JSON otherwise. */
  readonly format: "console" | "json" | undefined;
  readonly outputs: readonly LogOutput[];
  /** Added to every line. */
  readonly fields: Readonly<Record<string, string>>;
  readonly otlp: readonly OtlpLogTarget[];
  readonly resource: Readonly<Record<string, string>>;
}

export type LogOutput = "stderr" | "stdout" | LogFileSettings;

export interface LogFileSettings {
  /** With `rotation`, the start of each file's path. */
  readonly path: string;
  readonly mode: number;
  readonly rotation: LogRotation | undefined;
}

export interface LogRotation {
  readonly bytes: number;
  /** Beside the one in use. */
  readonly keep: number;
  /** 0 is never. */
  readonly intervalMs: number;
  readonly onStartup: boolean;
}

export interface OtlpLogTarget {
  readonly url: string;
  readonly headers: Readonly<Record<string, string>>;
  readonly gzip: boolean;
  readonly timeoutMs: number;
  readonly delayMs: number;
}
