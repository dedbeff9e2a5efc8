import type { Agent } from "node:http";
import { joinInto } from "../../component/buffer-pool.js";
import type { ExporterContext, ProbeReport, SendResult } from "../../component/exporter.js";
import { SIGNALS, type Signal } from "../../component/payload.js";
import { VERSION } from "../../component/version.js";
import type { Gzipper } from "../../protocols/gzip.js";
import { createAgent } from "../../protocols/http/agent.js";
import { basicAuthorization } from "../../protocols/http/options.js";
import { post } from "../../protocols/http/post.js";
import { proxyFor } from "../../protocols/http/proxy.js";
import { Redactor } from "../../protocols/http/redact.js";
import type { Transport } from "../../protocols/otlp/exporter.js";
import { CONTENT_TYPES } from "../../protocols/otlp/response.js";
import { gzipperFor } from "../../protocols/otlp/sending.js";
import { type Options, urlOf } from "./options.js";
import { MAX_RESPONSE_BYTES, Outcomes } from "./outcomes.js";
import type { Target } from "./target.js";

/** With more pieces than this, one copy costs less than a write for each. */
const MAX_PIECES = 64;

/** Posts request bodies, and says what became of them. */
export class Sender implements Transport {
  readonly #options: Options;
  readonly #context: ExporterContext;
  readonly #gzipper: Gzipper | undefined;
  readonly #targets = new Map<Signal, Target>();
  /** By origin. */
  readonly #agents = new Map<string, Agent>();

  constructor(options: Options, context: ExporterContext) {
    this.#options = options;
    this.#context = context;
    this.#gzipper = gzipperFor(options, context.buffers);
  }

  async start(): Promise<void> {
    for (const signal of SIGNALS) {
      const url = urlOf(this.#options, signal);
      if (url !== undefined) this.#targets.set(signal, await this.#target(signal, url));
    }
  }

  async send(signal: Signal, pieces: readonly Uint8Array[], count: number, abort: AbortSignal): Promise<SendResult> {
    if (this.#targets.size === 0) throw new Error("the exporter has not been started");
    const target = this.#targets.get(signal);
    if (target === undefined) {
      return { status: "retry", reason: `there is no address for ${signal}; set endpoint or ${signal}_endpoint` };
    }
    const { url, agent, headers, outcomes } = target;
    const options = this.#options;
    const { buffers } = this.#context;
    const limits = { timeoutMs: options.timeout, maxResponseBytes: MAX_RESPONSE_BYTES, signal: abort };
    const postBody = (body: readonly Uint8Array[]): Promise<SendResult> =>
      post({ url, agent, headers, body, ...limits }).then(
        (answer) => outcomes.ofAnswer(answer, count),
        (error) => outcomes.ofFailure(error),
      );
    if (this.#gzipper !== undefined) return postBody([await this.#gzipper.compress(pieces)]);
    if (pieces.length <= MAX_PIECES) return postBody(pieces);
    const { lent, bytes } = joinInto(buffers, pieces);
    return postBody([bytes]).finally(() => buffers.give(lent));
  }

  async probe(report: ProbeReport, abort: AbortSignal): Promise<void> {
    const { probeTarget } = await import("./probe.js");
    const empty = Buffer.from(this.#options.encoding === "json" ? "{}" : "");
    const body = (await this.#gzipper?.compress([empty])) ?? empty;
    const targets = (this.#context.probing ?? SIGNALS).flatMap((signal) => this.#targets.get(signal) ?? []);
    await Promise.all(targets.map((target) => probeTarget(target, body, this.#options, report, abort)));
  }

  close(): void {
    for (const agent of this.#agents.values()) agent.destroy();
  }

  async #target(signal: Signal, url: URL): Promise<Target> {
    const options = this.#options;
    const authorization = basicAuthorization(url);
    const given = { ...(authorization && { authorization }), ...options.headers };
    const headers = {
      "user-agent": `bulkhead/${VERSION}`,
      ...given,
      "content-type": CONTENT_TYPES[options.encoding],
      ...(options.compression === "gzip" && { "content-encoding": "gzip" }),
    };
    const proxy = proxyFor(url, options);
    const redactor = new Redactor([url], [...Object.values(given), ...Object.values(proxy?.headers ?? {})]);
    const agent =
      this.#agents.get(url.origin) ??
      (await createAgent(url, options, {
        connectTimeoutMs: options.timeout || undefined,
        idleTimeoutMs: options.idle_conn_timeout,
        keepAlive: !options.disable_keep_alives,
      }));
    this.#agents.set(url.origin, agent);
    return { url, agent, headers, outcomes: new Outcomes(signal, url, proxy?.url, redactor, this.#context.logger) };
  }
}
