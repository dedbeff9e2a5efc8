import { type Agent, type IncomingMessage, request } from "node:http";
import { createAgent } from "../http/agent.js";
import type { ProxyOptions } from "../http/proxy.js";
import type { TlsOptions } from "../tls.js";

/** A signed request, as the SDK hands it over. */
interface SdkRequest {
  readonly protocol: string;
  readonly hostname: string;
  readonly port?: number | undefined;
  readonly method: string;
  readonly path: string;
  readonly query?: Readonly<Record<string, string | string[] | null>>;
  readonly headers: Record<string, string>;
  readonly body?: string | Uint8Array;
}

interface SdkResponse {
  readonly statusCode: number;
  readonly headers: Record<string, string>;
  readonly body: IncomingMessage;
}

/** Less than the 20 seconds after which S3 closes a quiet connection. */
const IDLE_TIMEOUT_MS = 15_000;

/** Carries the SDK's requests over Bulkhead's own connections, so that TLS and proxies work as everywhere else. */
export class Transport {
  /** Awaited before each request. */
  onRequest: ((origin: URL) => Promise<void>) | undefined;
  readonly #options: TlsOptions & ProxyOptions;
  readonly #agents = new Map<string, Agent>();
  #closed = false;

  constructor(options: TlsOptions & ProxyOptions) {
    this.#options = options;
  }

  async handle(sent: SdkRequest, options: { abortSignal?: AbortSignal } = {}): Promise<{ response: SdkResponse }> {
    const { protocol, hostname, port, method, headers } = sent;
    const origin = new URL(`${protocol}//${hostname}${port ? `:${port}` : ""}`);
    await this.onRequest?.(origin);
    const agent = await this.#agentFor(origin);
    const path = sent.path + queryOf(sent);
    const body = await new Promise<IncomingMessage>((resolve, reject) => {
      request(origin, { agent, method, path, headers, signal: options.abortSignal }, resolve)
        .on("error", reject)
        .end(sent.body);
    });
    const received = Object.entries(body.headers).map(([name, value]) => [name, String(value)]);
    return { response: { statusCode: body.statusCode ?? 0, headers: Object.fromEntries(received), body } };
  }

  close(): void {
    this.#closed = true;
    for (const agent of this.#agents.values()) agent.destroy();
  }

  async #agentFor(origin: URL): Promise<Agent> {
    const made =
      this.#agents.get(origin.href) ?? (await createAgent(origin, this.#options, { idleTimeoutMs: IDLE_TIMEOUT_MS }));
    if (this.#closed) throw new Error("the client is closed");
    const agent = this.#agents.get(origin.href) ?? made;
    this.#agents.set(origin.href, agent);
    return agent;
  }
}

/** Leaves only what RFC 3986 calls unreserved, as the signature assumes. */
export function escapeUri(text: string): string {
  return encodeURIComponent(text).replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);
}

function queryOf({ query = {} }: SdkRequest): string {
  const pairs = Object.entries(query).flatMap(([name, values]) =>
    [values].flat().map((value) => escapeUri(name) + (value === null ? "" : `=${escapeUri(value)}`)),
  );
  return pairs.length === 0 ? "" : `?${pairs.join("&")}`;
}
