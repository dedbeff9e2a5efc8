import { describeError } from "../../component/errors.js";
import type { LogDetails, Logger, LogLevel } from "../../component/logger.js";
import type { LogOutput, LogSettings } from "../../config/settings.js";
import { LogFile } from "./file.js";
import { lineSink } from "./lines.js";
import { RateLimiter } from "./rate-limiter.js";
import { RecentErrors } from "./recent.js";

const LEVELS: readonly LogLevel[] = Object.freeze(["debug", "info", "warn", "error"] as const);

export type LogSink = (level: LogLevel, message: string, details: LogDetails) => void;

/** Bulkhead's own logs: one logger for each component, each with a rate limit of its own. */
export class Logs {
  readonly recent = new RecentErrors();
  #settings: LogSettings;
  /** The embedder's logger or stderr, which is used until the start, after the close, and when a file fails. */
  readonly #standby: LogSink;
  readonly #embedded: boolean;
  readonly #files: LogFile[] = [];
  #local: LogSink;
  readonly #loggers = new Map<string, { logger: Logger; limiter: RateLimiter }>();
  #otlp: { sink: LogSink; close(): Promise<void> } | undefined;

  constructor(settings: LogSettings, logger: Logger | undefined) {
    this.#settings = settings;
    this.#embedded = logger !== undefined;
    this.#standby = logger
      ? (level, message, details) => logger[level](message, details)
      : lineSink(process.stderr, settings.format);
    this.#local = this.#standby;
  }

  /** The OpenTelemetry SDK is loaded only if the config sends these logs to OTLP. */
  async start(): Promise<void> {
    if (!this.#embedded) {
      const sinks = this.#settings.outputs.map((output) => this.#open(output));
      this.#local = (...line) => {
        for (const sink of sinks) this.#write(sink, ...line);
      };
    }
    if (this.#settings.otlp.length === 0) return;
    const { otlpSink } = await import("./otlp.js");
    const limiter = new RateLimiter((level, message, details) => this.#write(this.#local, level, message, details));
    this.#otlp = otlpSink(this.#settings, (message) => limiter.log("warn", message, { component: "telemetry" }));
  }

  for(component: string, context: LogDetails = {}): Logger {
    const key = JSON.stringify([component, context]);
    const known = this.#loggers.get(key);
    if (known !== undefined) return known.logger;
    const limiter = new RateLimiter((level, message, details) => {
      const all = { ...this.#settings.fields, ...details, component, ...context };
      this.recent.note(level, message, all);
      this.#write(this.#local, level, message, all);
      if (this.#otlp !== undefined) this.#write(this.#otlp.sink, level, message, all);
    });
    const at =
      (level: LogLevel): Logger["info"] =>
      (message, details) => {
        if (LEVELS.indexOf(level) >= LEVELS.indexOf(this.#settings.level)) limiter.log(level, message, details ?? {});
      };
    const logger = { debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") };
    this.#loggers.set(key, { logger, limiter });
    return logger;
  }

  /** Lets go of the loggers of a receiver that is gone: its own, its inputs', and those made on its behalf. */
  forget(receiver: string): void {
    const isIts = (id: unknown): boolean => `${id}/`.startsWith(`${receiver}/`);
    for (const [key, { limiter }] of this.#loggers) {
      const [component, context] = JSON.parse(key) as [string, LogDetails];
      if (!isIts(context.receiver ?? component)) continue;
      limiter.flush();
      this.#loggers.delete(key);
    }
  }

  /** The loggers that were handed out follow the new settings. */
  async reconfigure(settings: LogSettings): Promise<void> {
    // An endpoint that is down must not hold up the change.
    void this.#otlp?.close().catch(() => undefined);
    this.#otlp = undefined;
    await this.close();
    this.#settings = settings;
    await this.start();
  }

  /** Says what the rate limits still held back, and sends what is left. */
  async close(): Promise<void> {
    for (const { limiter } of this.#loggers.values()) limiter.flush();
    const otlp = this.#otlp;
    this.#otlp = undefined;
    try {
      await otlp?.close();
    } finally {
      this.#local = this.#standby;
      for (const file of this.#files.splice(0)) file.close();
    }
  }

  #open(output: LogOutput): LogSink {
    const { format } = this.#settings;
    if (typeof output === "string") return lineSink(process[output], format);
    const file = new LogFile(output);
    this.#files.push(file);
    const sink = lineSink(file, format);
    let failing = false;
    return (...line) => {
      try {
        sink(...line);
        failing = false;
      } catch (error) {
        if (!failing) this.#standby("error", describeError(error), { component: "telemetry" });
        failing = true;
        this.#standby(...line);
      }
    };
  }

  #write(sink: LogSink, level: LogLevel, message: string, details: LogDetails): void {
    try {
      sink(level, message, details);
    } catch {
      // A broken logger must not stop the logs that Bulkhead carries, and there is nowhere left to say so.
    }
  }
}
