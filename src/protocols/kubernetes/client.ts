import { setMaxListeners } from "node:events";
import type { Agent, IncomingMessage } from "node:http";
import { z } from "zod";
import { sleep } from "../../component/sleep.js";
import { errorMessage, type Patience, readJson, StatusError, send } from "../containers/http.js";
import { createAgent } from "../http/agent.js";
import { hostOf, parseHttpUrl, portOf } from "../http/options.js";
import { proxyOptions } from "../http/proxy.js";
import { retryAfterMs } from "../http/retry-after.js";
import { tlsOptions } from "../tls.js";
import { type Access, type Source, serviceAccountAccess } from "./access.js";

/** The kubelet replaces a token when a fifth of its life, at least two minutes, is left. */
const REREAD_MS = 60_000;
const GET_TIMEOUT_MS = 10_000;

export interface Call extends Patience {
  readonly accept?: string | undefined;
  readonly signal: AbortSignal;
}

interface Session {
  readonly access: Access;
  readonly url: URL;
  readonly agent: Agent;
  /** What the agent was made from. */
  readonly route: string;
  expiresAt: number;
}

/** GET requests to one API server, with credentials that are read again as they age or are refused. */
export class ApiClient {
  readonly #source: Source;
  readonly #closed = new AbortController();
  #session: Session | undefined;
  #loading: Promise<Session> | undefined;
  #intervalMs = 0;
  #burst = 1;
  #nextSlot = 0;

  constructor(source: Source) {
    this.#source = source;
    setMaxListeners(0, this.#closed.signal);
  }

  /** The lowest rate that anyone has asked for holds. */
  limit(qps: number, burst: number): void {
    if (1000 / qps <= this.#intervalMs) return;
    this.#intervalMs = 1000 / qps;
    this.#burst = burst;
  }

  /** The address that requests go to at present. */
  get server(): string | undefined {
    return this.#session?.url.href;
  }

  async access(): Promise<Access> {
    return (await this.#current()).access;
  }

  /** Resolves with a successful response, and throws a `StatusError` for any other. */
  async open(path: string, call: Call): Promise<IncomingMessage> {
    for (let retried = false; ; retried = true) {
      await this.#takeTurn(call.signal);
      const session = await this.#current();
      const { url, agent, access } = session;
      const headers = {
        accept: call.accept ?? "application/json",
        "user-agent": "bulkhead",
        ...(access.authorization && { authorization: access.authorization }),
      };
      const target = { protocol: url.protocol, host: hostOf(url), port: portOf(url) };
      const full = url.pathname.replace(/\/$/, "") + path;
      const response = await send({ ...target, path: full, agent, headers, signal: call.signal }, call);
      const status = response.statusCode ?? 0;
      if (status === 200) return response;
      const message = await errorMessage(response);
      if (status === 401) session.expiresAt = 0;
      if (status !== 401 || retried)
        throw new StatusError(status, message, retryAfterMs(response.headers["retry-after"]));
    }
  }

  /** One object, or `undefined` if it does not exist. A server that asks for a short pause is asked again. */
  async get<T>(path: string): Promise<T | undefined> {
    const { signal } = this.#closed;
    for (let attempt = 1; ; attempt++) {
      try {
        return await readJson<T>(await this.open(path, { answerMs: GET_TIMEOUT_MS, signal }));
      } catch (error) {
        if (!(error instanceof StatusError)) throw error;
        if (error.status === 404) return undefined;
        const pause = error.retryAfterMs ?? 1000;
        if (error.status !== 429 || attempt === 4 || pause > GET_TIMEOUT_MS) throw error;
        await sleep(pause, signal);
      }
    }
  }

  close(): void {
    this.#closed.abort();
    this.#session?.agent.destroy();
  }

  async #takeTurn(signal: AbortSignal): Promise<void> {
    if (this.#intervalMs === 0) return;
    const now = performance.now();
    this.#nextSlot = Math.max(this.#nextSlot, now) + this.#intervalMs;
    const wait = this.#nextSlot - now - this.#burst * this.#intervalMs;
    if (wait > 0) await sleep(wait, signal);
  }

  async #current(): Promise<Session> {
    if (this.#session !== undefined && Date.now() < this.#session.expiresAt) return this.#session;
    this.#loading ??= this.#load().finally(() => {
      this.#loading = undefined;
    });
    return this.#loading;
  }

  async #load(): Promise<Session> {
    const source = this.#source;
    const { signal } = this.#closed;
    const access =
      "files" in source
        ? await (await import("./kubeconfig.js")).kubeconfigAccess(source.files, source.context, signal)
        : await serviceAccountAccess(source.server, source.directory);
    const url = serverUrl(access.server);
    const route = JSON.stringify([url.origin, access.proxy, access.tls]);
    let agent = this.#session?.agent;
    if (agent === undefined || route !== this.#session?.route) {
      const options = z.object({ ...tlsOptions(), ...proxyOptions() });
      const fresh = await createAgent(url, options.parse({ tls: access.tls, proxy_url: access.proxy }));
      // The watches on the old connections resume on new ones.
      agent?.destroy();
      agent = fresh;
    }
    if (signal.aborted) agent.destroy();
    this.#session = { access, url, agent, route, expiresAt: access.expiresAt ?? Date.now() + REREAD_MS };
    return this.#session;
  }
}

function serverUrl(server: string): URL {
  try {
    return parseHttpUrl(server.includes("://") ? server : `https://${server}`);
  } catch (error) {
    throw new Error("the cluster's server", { cause: error });
  }
}
