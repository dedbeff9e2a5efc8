import { errorCode } from "../../component/errors.js";
import type { ExporterContext, ProbeReport, SendResult } from "../../component/exporter.js";
import type { Signal } from "../../component/payload.js";
import { VERSION } from "../../component/version.js";
import { Channel, type Reply } from "../../protocols/grpc/channel.js";
import { Code, nameOf } from "../../protocols/grpc/status.js";
import type { Gzipper } from "../../protocols/gzip.js";
import { hostOf, portOf } from "../../protocols/http/options.js";
import { Redactor } from "../../protocols/http/redact.js";
import type { Transport } from "../../protocols/otlp/exporter.js";
import { type PartialSuccess, readExportResponse } from "../../protocols/otlp/response.js";
import { GRPC_METHODS } from "../../protocols/otlp/routes.js";
import { gzipperFor } from "../../protocols/otlp/sending.js";
import { Verdicts } from "../../protocols/otlp/verdicts.js";
import { type ClientTls, loadTls } from "../../protocols/tls.js";
import { type Options, urlOf } from "./options.js";

const RETRYABLE: readonly number[] = Object.freeze([
  ...[Code.CANCELLED, Code.DEADLINE_EXCEEDED, Code.ABORTED],
  ...[Code.OUT_OF_RANGE, Code.UNAVAILABLE, Code.DATA_LOSS],
]);

/** Codes that the next call would get too, until someone changes the config or the server. */
const MISCONFIGURED: Readonly<Record<number, string>> = Object.freeze({
  [Code.UNAUTHENTICATED]: "check the credentials in headers",
  [Code.PERMISSION_DENIED]: "check the credentials in headers, and their rights",
  [Code.UNIMPLEMENTED]: "check that endpoint is an OTLP receiver that takes this signal and this compression",
});

/** How gRPC servers word a message over their limit. The same code without these words is a spent quota. */
const TOO_LARGE = /larger than|too large|exceeds max/i;

/** Makes export calls, and says what became of them. */
export class Sender implements Transport {
  readonly #options: Options;
  readonly #gzipper: Gzipper | undefined;
  readonly #url: URL;
  readonly #headers: Readonly<Record<string, string>>;
  readonly #verdicts: Verdicts;
  readonly #probing: readonly Signal[];
  #tls: ClientTls | undefined;
  #channel: Channel | undefined;

  constructor(options: Options, context: ExporterContext) {
    this.#options = options;
    this.#gzipper = gzipperFor(options, context.buffers);
    this.#url = urlOf(options);
    this.#probing = context.probing ?? ["logs"];
    this.#headers = { "user-agent": `bulkhead/${VERSION}`, ...options.headers };
    const redactor = new Redactor([], Object.values(options.headers ?? {}));
    this.#verdicts = new Verdicts(options.endpoint.authority, redactor, context.logger);
  }

  async start(): Promise<void> {
    this.#tls = this.#url.protocol === "https:" ? await loadTls(this.#options) : undefined;
    this.#channel = new Channel(this.#url, this.#tls);
  }

  async send(signal: Signal, pieces: readonly Uint8Array[], count: number, abort: AbortSignal): Promise<SendResult> {
    return this.#call(signal, await this.#messageOf(pieces), abort).then(
      (reply) => this.#ofReply(reply, count),
      (error) => this.#ofFailure(error),
    );
  }

  /** Makes a call without records for each signal. */
  async probe(report: ProbeReport, abort: AbortSignal): Promise<void> {
    const { probeConnection, reportedTlsPort, unlessAborted } = await import("../../protocols/probe.js");
    const { where } = this.#verdicts;
    const target = { host: hostOf(this.#url), port: portOf(this.#url), tls: this.#tls, alpn: ["h2"] };
    if (!(await probeConnection(where, target, report, abort))) return;
    const fail = (step: string, result: SendResult): void =>
      report(where, step, "failed", "reason" in result ? result.reason : "answered, but not as an OTLP server does");
    for (const signal of this.#probing) {
      try {
        const reply = await unlessAborted(this.#call(signal, await this.#messageOf([]), abort), abort);
        const denied = reply.code === Code.UNAUTHENTICATED || reply.code === Code.PERMISSION_DENIED;
        if (reply.code === Code.OK && partialSuccessOf(reply.body) !== undefined) continue;
        return fail(denied ? "auth" : "server", this.#ofReply(reply, 0));
      } catch (error) {
        if (await reportedTlsPort(where, target, report, abort)) return;
        return fail("server", this.#ofFailure(error));
      }
    }
    report(where, "auth", "ok", "the call was let in");
    report(where, "server", "ok", `takes OTLP ${this.#probing.join(", ")} over gRPC`);
  }

  close(): void {
    this.#channel?.close();
    this.#channel = undefined;
  }

  async #messageOf(pieces: readonly Uint8Array[]): Promise<Buffer> {
    return (await this.#gzipper?.compress(pieces)) ?? Buffer.concat(pieces);
  }

  #call(signal: Signal, message: Buffer, abort: AbortSignal): Promise<Reply> {
    if (this.#channel === undefined) throw new Error("the exporter is not running");
    const { compression, timeout } = this.#options;
    const call = { method: GRPC_METHODS[signal], headers: this.#headers, message, gzipped: compression === "gzip" };
    return this.#channel.call({ ...call, timeoutMs: timeout, signal: abort });
  }

  #ofReply({ code, message, retryAfterMs, body }: Reply, count: number): SendResult {
    const said = `${this.#verdicts.where} answered ${nameOf(code)}`;
    if (code === Code.OK) return this.#verdicts.ofSuccess(partialSuccessOf(body), count, said);
    const reason = this.#verdicts.withQuote(said, message);
    const exhausted = code === Code.RESOURCE_EXHAUSTED;
    if (RETRYABLE.includes(code) || (exhausted && retryAfterMs !== undefined)) {
      return { status: "retry", reason, afterMs: retryAfterMs };
    }
    if (exhausted && TOO_LARGE.test(message)) return { status: "split", reason };
    const hint = MISCONFIGURED[code];
    return hint
      ? { status: "rejected", reason: `${reason}; ${hint}`, unhealthy: true }
      : { status: "rejected", reason };
  }

  #ofFailure(error: unknown): SendResult {
    const otherProtocol = ["ERR_HTTP2_ERROR", "ERR_SSL_TLSV1_ALERT_NO_APPLICATION_PROTOCOL"];
    const hint = otherProtocol.includes(errorCode(error) ?? "")
      ? "the server does not speak gRPC; is this its port for HTTP, or does it want TLS?"
      : undefined;
    return this.#verdicts.ofFailure(error, "set tls.insecure", hint);
  }
}

function partialSuccessOf(body: Buffer): PartialSuccess | undefined {
  try {
    return readExportResponse(body, "proto");
  } catch {
    return undefined;
  }
}
