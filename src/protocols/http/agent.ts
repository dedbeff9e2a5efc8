import { Agent, type ClientRequest, request } from "node:http";
import { connect, type Socket } from "node:net";
import type { Duplex } from "node:stream";
import { type ClientTls, loadTls, type TlsOptions } from "../tls.js";
import { hostOf, portOf } from "./options.js";
import { type HttpProxy, type ProxyOptions, proxyFor } from "./proxy.js";

export interface AgentLimits {
  /** How long a tunnel or a look at the server's certificates may stall. Default: 30 s. */
  readonly connectTimeoutMs?: number | undefined;
  /** How long an unused connection stays open. Default: 90 s. */
  readonly idleTimeoutMs?: number | undefined;
  /** `false` makes a connection for each request. */
  readonly keepAlive?: boolean | undefined;
}

/** The proxy answered, and opened no tunnel. */
export class ProxyRefusedError extends Error {
  override readonly name = "ProxyRefusedError";
  readonly status: number;

  constructor(proxy: URL, status: number) {
    const hint = status === 407 ? "; check the user and password in its URL" : "";
    super(`the proxy ${proxy.origin} refused the tunnel with HTTP ${status}${hint}`);
    this.status = status;
  }
}

/**
 * Makes a keep-alive agent for the origin of `target`, with its TLS and proxy. It suits `node:http` and `node:https`
 * alike, and ignores TLS options on a request. Reads files, but opens no connection. `destroy()` closes everything,
 * connections in the making included.
 */
export async function createAgent(
  target: URL,
  options: TlsOptions & ProxyOptions,
  limits: AgentLimits = {},
): Promise<Agent> {
  const proxy = proxyFor(target, options);
  const tls = target.protocol === "https:" ? await loadTls(options) : undefined;
  const proxyTls = proxy?.url.protocol === "https:" ? await loadTls(forProxy(options)) : undefined;
  return new OriginAgent({ target, tls, proxy, proxyTls }, limits);
}

/** The authorities and the client's certificate serve a proxy too; what describes the destination does not. */
export function forProxy({ tls, ssl }: TlsOptions): TlsOptions {
  return {
    tls: tls && { ...tls, server_name_override: undefined },
    ssl: ssl && { ...ssl, ca_trusted_fingerprint: undefined, ca_sha256: [] },
  };
}

interface Route {
  readonly target: URL;
  readonly tls: ClientTls | undefined;
  readonly proxy: HttpProxy | undefined;
  readonly proxyTls: ClientTls | undefined;
}

/** The part of `Agent` that its type declarations leave out. */
interface Dispatcher {
  addRequest(request: ClientRequest, options: object): void;
}

class OriginAgent extends Agent {
  readonly protocol: string;
  readonly defaultPort: number;
  readonly #route: Route;
  readonly #connectTimeoutMs: number;
  readonly #open = new Set<Socket>();
  #destroyed = false;

  constructor(route: Route, limits: AgentLimits) {
    super({ keepAlive: limits.keepAlive ?? true, timeout: limits.idleTimeoutMs ?? 90_000 });
    this.protocol = route.target.protocol;
    this.defaultPort = route.tls === undefined ? 80 : 443;
    this.#route = route;
    this.#connectTimeoutMs = limits.connectTimeoutMs ?? 30_000;
  }

  /** Plain HTTP goes to a proxy with the whole URL in the request line, since many allow tunnels to port 443 only. */
  addRequest(outgoing: ClientRequest, options: object): void {
    const { target, tls, proxy } = this.#route;
    if (proxy !== undefined && tls === undefined) {
      outgoing.path = target.origin + outgoing.path;
      for (const [name, value] of Object.entries(proxy.headers)) outgoing.setHeader(name, value);
    }
    (Agent.prototype as unknown as Dispatcher).addRequest.call(this, outgoing, options);
  }

  override createConnection(_options: unknown, done: (error: Error | null, socket: Duplex) => void): undefined {
    const dialed: Socket[] = [];
    const timer = setTimeout(() => {
      for (const socket of dialed) socket.destroy(new Error(`no connection within ${this.#connectTimeoutMs} ms`));
    }, this.#connectTimeoutMs);
    this.#connect(dialed)
      .then(
        (socket) => done(null, socket),
        (error) => done(error, undefined as never),
      )
      .finally(() => clearTimeout(timer))
      .catch((error) => dialed.at(-1)?.destroy(error));
    return undefined;
  }

  override destroy(): void {
    this.#destroyed = true;
    super.destroy();
    for (const socket of this.#open) socket.destroy();
  }

  async #connect(dialed: Socket[]): Promise<Socket> {
    const { target, tls, proxy, proxyTls } = this.#route;
    const direct = async (): Promise<Socket> => this.#dial(proxy?.url ?? target, dialed);
    if (proxy === undefined) return tls === undefined ? direct() : tls.connect(hostOf(target), direct);
    const toProxy = (): Promise<Socket> => proxyTls?.connect(hostOf(proxy.url), direct) ?? direct();
    if (tls === undefined) return toProxy();
    return tls.connect(hostOf(target), async () => tunnel(await toProxy(), proxy, target));
  }

  #dial(url: URL, dialed: Socket[]): Socket {
    if (this.#destroyed) throw new Error("the client is closed");
    const socket = connect({ host: hostOf(url), port: portOf(url), noDelay: true });
    dialed.push(socket);
    this.#open.add(socket);
    // Whoever uses the socket hears its errors; this keeps one that comes between two users from ending the process.
    return socket.on("error", () => undefined).once("close", () => this.#open.delete(socket));
  }
}

export function tunnel(socket: Socket, proxy: HttpProxy, target: URL): Promise<Socket> {
  const authority = `${target.hostname}:${portOf(target)}`;
  const headers = { host: authority, connection: "keep-alive", ...proxy.headers };
  return new Promise((resolve, reject) => {
    request({ method: "CONNECT", path: authority, headers, createConnection: () => socket })
      .on("error", (cause) => reject(new Error(`cannot get through the proxy ${proxy.url.origin}`, { cause })))
      .on("connect", ({ statusCode = 0 }) => {
        if (statusCode >= 200 && statusCode < 300) return resolve(socket);
        socket.destroy();
        reject(new ProxyRefusedError(proxy.url, statusCode));
      })
      .end();
  });
}
