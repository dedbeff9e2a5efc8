import type { Agent, ClientRequest, IncomingMessage } from "node:http";
import type { Transport } from "@elastic/elasticsearch";
import { MAX_TIMER_MS } from "../../component/sleep.js";
import { VERSION } from "../../component/version.js";
import { createAgent } from "../../protocols/http/agent.js";
import { basicAuthorization, displayUrl } from "../../protocols/http/options.js";
import { retryAfterMs } from "../../protocols/http/retry-after.js";
import type { Answer } from "./answer.js";
import type { Options } from "./options.js";
import { authorizationOf, idleTimeoutOf } from "./settings.js";
import { createTransport } from "./transport.js";

const MAX_ANSWER_BYTES = 64 * 1024 * 1024;

export interface Request {
  readonly method: "GET" | "HEAD" | "POST" | "PUT";
  /** Below the node's URL, and already escaped. */
  readonly path: string;
  readonly query?: Readonly<Record<string, string>>;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: Buffer | string;
}

export interface Exchange extends Answer {
  /** False if the answer came before the whole body had left, so that the socket may still be reading it. */
  readonly bodySent: boolean;
}

/** The connections to one node of the cluster. */
export class SearchNode {
  /** Its address, without credentials. */
  readonly name: string;
  readonly #agent: Agent;
  readonly #transport: Transport;
  readonly #timeoutMs: number;

  private constructor(url: URL, options: Options, agent: Agent) {
    const authorization = authorizationOf(options) ?? basicAuthorization(url);
    const headers = {
      "user-agent": `bulkhead/${VERSION}`,
      accept: "application/json",
      ...(authorization && { authorization }),
      ...options.headers,
    };
    this.name = displayUrl(url);
    this.#agent = agent;
    this.#timeoutMs = Math.min(Math.ceil(options.timeout), MAX_TIMER_MS);
    // The transport's own limit counts only silence, and only until the answer begins; `request` limits the whole.
    this.#transport = createTransport(new URL(url.origin + url.pathname), agent, headers, MAX_TIMER_MS);
  }

  /** Reads certificates, and connects to nothing. */
  static async open(url: URL, options: Options): Promise<SearchNode> {
    return new SearchNode(url, options, await createAgent(url, options, { idleTimeoutMs: idleTimeoutOf(options) }));
  }

  /** Resolves with any whole answer, whatever its status. */
  async request(request: Request, signal: AbortSignal): Promise<Exchange> {
    signal.throwIfAborted();
    const cancel = new AbortController();
    let fail: (cause: string) => void;
    // A request that has no socket yet does not notice that it was cancelled.
    const cancelled = new Promise<never>((_, reject) => {
      fail = (cause) => {
        reject(new Error(cause));
        cancel.abort();
      };
    });
    const stop = (): void => fail("stopped before the answer came");
    const timer = setTimeout(
      () => fail(`no whole answer within the timeout of ${this.#timeoutMs} ms`),
      this.#timeoutMs,
    );
    signal.addEventListener("abort", stop);
    try {
      return await Promise.race([cancelled, this.#exchange(request, cancel.signal)]);
    } finally {
      clearTimeout(timer);
      signal.removeEventListener("abort", stop);
    }
  }

  close(): void {
    this.#agent.destroy();
  }

  async #exchange({ method, path, query, headers, body }: Request, signal: AbortSignal): Promise<Exchange> {
    // As a stream, an answer is handed over even when it comes early, as a 413 does, and is not parsed.
    const response = await this.#transport.request<IncomingMessage & { req: ClientRequest }>(
      { method, path, querystring: query, body },
      { asStream: true, headers, signal },
    );
    signal.addEventListener("abort", () => response.destroy());
    const text = await readBody(response);
    const bodySent = response.req.writableFinished;
    if (!bodySent) response.req.destroy();
    const wait = retryAfterMs(response.headers["retry-after"]);
    return { status: response.statusCode ?? 0, body: text, retryAfterMs: wait, bodySent };
  }
}

async function readBody(response: IncomingMessage): Promise<string> {
  const parts: Buffer[] = [];
  let size = 0;
  try {
    for await (const part of response) {
      size += part.length;
      if (size > MAX_ANSWER_BYTES) throw new Error(`it is larger than ${MAX_ANSWER_BYTES} bytes`);
      parts.push(part);
    }
  } catch (cause) {
    throw new Error(`cannot read the whole answer (HTTP ${response.statusCode})`, { cause });
  }
  return Buffer.concat(parts).toString();
}
