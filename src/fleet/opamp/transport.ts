import type { Agent } from "node:http";
import { promisify } from "node:util";
import { gunzip, gzip } from "node:zlib";
import { describeError, errorCode } from "../../component/errors.js";
import { VERSION } from "../../component/version.js";
import type { OpampSettings } from "../../config/opamp.js";
import { createAgent } from "../../protocols/http/agent.js";
import { basicAuthorization } from "../../protocols/http/options.js";
import { type Answer, post } from "../../protocols/http/post.js";
import { Redactor } from "../../protocols/http/redact.js";
import { retryAfterMs } from "../../protocols/http/retry-after.js";
import { tlsOptions } from "../../protocols/tls.js";
import { type AgentToServer, BAD_REQUEST, Codec, type ServerToAgent } from "./messages.js";

const SMALLEST_PACKED_BYTES = 1024;
const LONGEST_WAIT_MS = 3_600_000;

/** The server answered, and did not take the message. */
export class RefusedError extends Error {
  override readonly name = "RefusedError";
  /** `bad` and `too large` must not be sent again. */
  readonly kind: "bad" | "too large" | "later";
  readonly waitMs: number | undefined;

  constructor(message: string, kind: RefusedError["kind"], waitMs?: number) {
    super(message);
    this.kind = kind;
    this.waitMs = waitMs;
  }
}

/** OpAMP's plain HTTP transport: one POST, one answer. It follows no redirect, so the headers reach nobody else. */
export class Transport {
  readonly settings: OpampSettings;
  readonly #url: URL;
  readonly #headers: Readonly<Record<string, string>>;
  readonly #redactor: Redactor;
  readonly #codec = new Codec();
  #agent: Agent | undefined;

  constructor(settings: OpampSettings) {
    this.settings = settings;
    this.#url = new URL(settings.endpoint);
    const authorization = basicAuthorization(this.#url);
    const given = Object.entries(settings.headers).map(([name, value]) => [name.toLowerCase(), value] as const);
    this.#headers = { ...(authorization && { authorization }), ...Object.fromEntries(given) };
    this.#redactor = new Redactor([this.#url], Object.values(this.#headers));
  }

  async exchange(message: AgentToServer, uid: string, signal: AbortSignal): Promise<ServerToAgent> {
    const { compression, timeout, max_response_size, tls } = this.settings;
    const plain = this.#codec.encode(message);
    const packed = compression === "gzip" && plain.length > SMALLEST_PACKED_BYTES;
    this.#agent ??= await createAgent(this.#url, { tls: tlsOptions().tls.parse(tls) }, { connectTimeoutMs: timeout });
    const answer = await post({
      url: this.#url,
      agent: this.#agent,
      headers: {
        "user-agent": `Bulkhead/${VERSION}`,
        ...this.#headers,
        "content-type": "application/x-protobuf",
        "accept-encoding": "gzip",
        "opamp-instance-uid": uid,
        ...(packed && { "content-encoding": "gzip" }),
      },
      body: [packed ? await promisify(gzip)(plain) : plain],
      timeoutMs: timeout,
      maxResponseBytes: max_response_size,
      signal,
    });
    const reply = await this.#read(answer);
    if (reply.error_response === undefined) return reply;
    const { type, error_message = "", retry_info } = reply.error_response;
    const waitMs = retry_info?.nanoseconds && Math.min(retry_info.nanoseconds / 1e6, LONGEST_WAIT_MS);
    const text = `the server reports an error: ${this.#redactor.quote(error_message) || "it gives no reason"}`;
    throw new RefusedError(text, type === BAD_REQUEST ? "bad" : "later", waitMs);
  }

  /** The next exchange connects afresh, and reads the certificates again. */
  close(): void {
    this.#agent?.destroy();
    this.#agent = undefined;
  }

  async #read({ status, headers, body, cut }: Answer): Promise<ServerToAgent> {
    if (status < 200 || status > 299) {
      const kind = status === 413 ? "too large" : status === 400 ? "bad" : "later";
      const hint =
        status === 401 || status === 403
          ? "; check opamp.headers"
          : status < 400 || status === 404
            ? "; check opamp.endpoint"
            : "";
      throw new RefusedError(`the server answered HTTP ${status}${hint}`, kind, retryAfterMs(headers["retry-after"]));
    }
    const maxOutputLength = this.settings.max_response_size;
    const tooLarge = `the answer has more than ${maxOutputLength} bytes; raise opamp.max_response_size`;
    if (cut !== undefined) throw new Error(cut === "too large" ? tooLarge : "the answer was broken off");
    try {
      // A web page can happen to be valid protobuf.
      if (/^text\/html/i.test(headers["content-type"] ?? "")) throw new Error("it is a web page");
      const packed = headers["content-encoding"]?.toLowerCase() === "gzip";
      return this.#codec.decode(packed ? await promisify(gunzip)(body, { maxOutputLength }) : body);
    } catch (error) {
      if (errorCode(error) === "ERR_BUFFER_TOO_LARGE") throw new Error(tooLarge);
      throw new Error(`the answer is no OpAMP message (${describeError(error)}); check opamp.endpoint`);
    }
  }
}
