import type { BufferPool } from "../../component/buffer-pool.js";
import { describeError } from "../../component/errors.js";
import type { Exporter, SendResult } from "../../component/exporter.js";
import type { Logger } from "../../component/logger.js";
import type { Payload } from "../../component/payload.js";
import { sleep } from "../../component/sleep.js";
import type { ExporterSettings } from "../../config/settings.js";
import { ChunkEncoder } from "../queue/chunk-encoder.js";
import type { RecordList } from "../queue/record-list.js";
import { backoffMs } from "./backoff.js";
import { Health, unhealthyReason } from "./health.js";

const STATUSES: readonly unknown[] = Object.freeze(["delivered", "retry", "rejected", "split", "mixed", "partial"]);
const PROBE_POLL_MS = 50;

/** An exporter as all receivers share it. When it is unhealthy, they all pause, and one request at a time probes it. */
export class Outlet {
  readonly id: string;
  readonly settings: ExporterSettings;
  readonly exporter: Exporter;
  readonly encoder: ChunkEncoder;
  readonly encoding: string;
  readonly health = new Health();
  readonly #logger: Logger;
  #pause: { failures: number; until: number; probing: boolean } | undefined;

  constructor(settings: ExporterSettings, buffers: BufferPool, logger: Logger) {
    const { id, definition, options, dialect } = settings;
    this.id = id;
    this.settings = settings;
    this.exporter = definition.create(options, { id, logger, dialect, buffers });
    this.encoder = new ChunkEncoder(this.exporter, buffers);
    this.encoding = this.exporter.encoding ?? definition.type;
    this.#logger = logger;
  }

  async send(records: RecordList, signal: AbortSignal): Promise<SendResult> {
    const payload = records.payload();
    if (payload !== undefined) return this.sendPayload(payload, signal);
    return this.#watched(() => this.exporter.send(records, signal), signal);
  }

  sendPayload(payload: Payload, signal: AbortSignal): Promise<SendResult> {
    return this.#watched(() => this.#relay(payload, signal), signal);
  }

  /** Every attempt passes here, those for a thread too. One that was cut off says nothing about the destination. */
  async #watched(send: () => Promise<SendResult>, signal: AbortSignal): Promise<SendResult> {
    const result = await resultOf(send);
    if (!signal.aborted) this.health.note(result);
    return result;
  }

  async #relay(payload: Payload, signal: AbortSignal): Promise<SendResult> {
    const result = await this.exporter.sendPayload?.(payload, signal);
    return result?.status === "mixed" || result === undefined
      ? { status: "rejected", reason: `${this.id} cannot relay ${payload.signal}` }
      : result;
  }

  /** Makes one attempt, after any pause. Resolves with nothing if a stop began while the exporter was unhealthy. */
  async attempt(send: () => Promise<SendResult>, stopping: AbortSignal): Promise<SendResult | undefined> {
    let probe = false;
    for (let pause = this.#pause; pause !== undefined && !probe; pause = this.#pause) {
      if (stopping.aborted) return undefined;
      const wait = pause.probing ? PROBE_POLL_MS : pause.until - performance.now();
      if (wait > 0) await sleep(wait, stopping);
      else pause.probing = probe = true;
    }
    const result = await resultOf(send);
    if (probe && this.#pause !== undefined) this.#pause.probing = false;
    this.#note(result, probe);
    return result;
  }

  #note(result: SendResult, probe: boolean): void {
    const reason = unhealthyReason(result);
    if (reason !== undefined) {
      // Requests that were already under way say nothing new.
      if (this.#pause !== undefined && !probe) return;
      const failures = (this.#pause?.failures ?? 0) + 1;
      const wait = backoffMs(this.settings.retry, failures);
      this.#pause = { failures, until: performance.now() + wait, probing: false };
      this.#logger.error(`unhealthy, so sending pauses: ${reason}`, { pause_ms: Math.round(wait) });
    } else if (probe && result.status !== "retry") {
      this.#pause = undefined;
      this.#logger.info("healthy again");
    }
  }
}

export function isUnhealthy(result: SendResult): boolean {
  return unhealthyReason(result) !== undefined;
}

/** Only a plain "delivered" counts as delivered: an exporter that throws or answers nonsense is tried again. */
export async function resultOf(send: () => Promise<SendResult>): Promise<SendResult> {
  try {
    const result = await send();
    if (STATUSES.includes(result?.status) && (result.status !== "mixed" || result.failures instanceof Map))
      return result;
    return { status: "retry", reason: `the exporter's send() must resolve with a status: ${STATUSES.join(", ")}` };
  } catch (error) {
    return { status: "retry", reason: describeError(error) };
  }
}
