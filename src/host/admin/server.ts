import { randomUUID } from "node:crypto";
import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import { hostname } from "node:os";
import { describeError } from "../../component/errors.js";
import { sleep } from "../../component/sleep.js";
import { VERSION } from "../../component/version.js";
import { type AdminAddress, type AdminListener, type AdminSettings, describeAddress } from "../../config/admin.js";
import { type HostStatus, problemsOf, statusOf } from "../status.js";
import type { HostView } from "../view.js";
import { checkHostName, hasToken, Refusal } from "./access.js";
import { filebeatInputs, filebeatStats } from "./filebeat.js";
import { listen } from "./listen.js";
import { metricsOf } from "./metrics.js";
import { statusPage } from "./page/document.js";
import { readTapQuery, TapSession } from "./tapping.js";

const MOST_CONNECTIONS = 128;
const MOST_TAPS = 8;
/** For sending a request, and for taking an answer. */
const PATIENCE_MS = 10_000;
const LISTEN_AGAIN_MS = 1000;
const TEXT = "text/plain; charset=utf-8";
const JSON_TYPE = "application/json; charset=utf-8";
const COMMON_HEADERS = Object.freeze({
  "cache-control": "no-store",
  "x-content-type-options": "nosniff",
  "cross-origin-resource-policy": "same-origin",
  "content-security-policy": "default-src 'none'; frame-ancestors 'none'",
});

interface Answer {
  readonly status?: number;
  readonly type: string;
  readonly body: string;
  readonly headers?: Readonly<Record<string, string>>;
}

interface Door extends AdminListener {
  bound: AdminAddress;
}

/** Shows a host over HTTP. No request changes anything. */
export class AdminServer {
  readonly #token: string | undefined;
  readonly #view: HostView;
  readonly #servers: Server[] = [];
  readonly #taps = new Set<TapSession>();
  readonly #ephemeralId = randomUUID();
  readonly #page = statusPage();
  readonly #closing = new AbortController();
  readonly #retries: Promise<void>[] = [];

  private constructor(token: string | undefined, view: HostView) {
    this.#token = token;
    this.#view = view;
  }

  static async start({ listeners, token }: AdminSettings, view: HostView): Promise<AdminServer> {
    const admin = new AdminServer(token, view);
    try {
      for (const listener of listeners) {
        const door = { ...listener, bound: listener.address };
        await admin.#open(door).catch((error: unknown) => {
          if (!door.optional) throw error;
          view.logs.for("admin").error(`${describeError(error)}; logs flow without it, and it is tried every second`);
          admin.#retries.push(admin.#openLater(door));
        });
      }
    } catch (error) {
      await admin.close();
      throw error;
    }
    return admin;
  }

  /** Waits for no client. */
  async close(): Promise<void> {
    this.#closing.abort();
    await Promise.all(this.#retries);
    for (const tap of this.#taps) tap.end();
    const servers = this.#servers.splice(0);
    const closed = servers.map((server) => new Promise((resolve) => server.close(resolve)));
    // This lets the last bytes of a tap leave.
    await new Promise(setImmediate);
    for (const server of servers) server.closeAllConnections();
    await Promise.all(closed);
  }

  async #open(door: Door): Promise<void> {
    const limits = { requestTimeout: PATIENCE_MS, headersTimeout: PATIENCE_MS, connectionsCheckingInterval: 2000 };
    const server = createServer({ ...limits, requireHostHeader: false }, (request, response) =>
      this.#serve(door, request, response),
    );
    server.maxConnections = MOST_CONNECTIONS;
    server.timeout = PATIENCE_MS;
    door.bound = await listen(server, door.address).catch((error: unknown) => {
      server.close();
      throw error;
    });
    this.#servers.push(server);
    const logger = (): ReturnType<HostView["logs"]["for"]> => this.#view.logs.for("admin");
    server.on("error", (error) => logger().error(`cannot accept a connection: ${describeError(error)}`));
    logger().info(`listening on ${describeAddress(door.bound)}${door.probesOnly ? " for health probes" : ""}`);
  }

  async #openLater(door: Door): Promise<void> {
    const { signal } = this.#closing;
    for (await sleep(LISTEN_AGAIN_MS, signal); !signal.aborted; await sleep(LISTEN_AGAIN_MS, signal)) {
      const [{ status }] = await Promise.allSettled([this.#open(door)]);
      if (status === "fulfilled") return;
    }
  }

  #serve(door: Door, request: IncomingMessage, response: ServerResponse): void {
    // An answer that has to wait for an earlier one would be held in memory, and there is no end to how many can.
    if (response.socket === null) return void request.socket.destroy();
    let answer: Answer | undefined;
    try {
      answer = this.#answer(door, request, response);
    } catch (error) {
      if (!(error instanceof Refusal)) this.#view.logs.for("admin").error(`cannot answer: ${describeError(error)}`);
      const { status, message, headers } =
        error instanceof Refusal ? error : new Refusal(500, "the log has the reason");
      answer = { status, type: TEXT, body: `${message}\n`, headers };
    }
    if (answer === undefined) return;
    const { status = 200, type, body, headers } = answer;
    const own = { "content-type": type, "content-length": Buffer.byteLength(body) };
    response.writeHead(status, { ...COMMON_HEADERS, ...own, ...headers }).end(body);
  }

  /** Gives nothing if it has taken the response over. */
  #answer(door: Door, request: IncomingMessage, response: ServerResponse): Answer | undefined {
    if (request.method !== "GET" && request.method !== "HEAD") {
      throw new Refusal(405, "the admin server is read-only", { allow: "GET, HEAD", connection: "close" });
    }
    const [target = "", search] = (request.url ?? "").split(/\?(.*)/s);
    const path = withoutSlash(target);
    const query = new URLSearchParams(search);
    const accepts = request.headers.accept ?? "";
    const json = (value: unknown, status = 200): Answer => {
      const indent = query.has("pretty") && query.get("pretty") !== "false" ? 2 : undefined;
      return { status, type: JSON_TYPE, body: `${JSON.stringify(value, withNumbers, indent)}\n` };
    };
    const wantsPage = path === "/" && !door.probesOnly && accepts.includes("text/html");
    if (door.probePaths.map(withoutSlash).includes(path) && !wantsPage) return json(...this.#healthCheck());
    if (path === "/healthz") return { type: TEXT, body: "ok\n" };
    if (path === "/readyz") {
      const problems = problemsOf(this.#view);
      if (problems.length === 0) return { type: TEXT, body: "ready\n" };
      return { status: 503, type: TEXT, body: `${door.probesOnly ? "not ready" : problems.join("\n")}\n` };
    }
    if (door.probesOnly) throw new Refusal(404, "only health probes are answered here; set http.enabled for the rest");

    const trusted = "socket" in door.bound || hasToken(request, this.#token);
    if (!trusted && "host" in door.bound && "host" in door.address) {
      checkHostName(request, door.bound.host, door.address.host);
    }
    const status = (): HostStatus => statusOf(this.#view);
    switch (path) {
      case "/":
        if (wantsPage || !(query.has("pretty") || accepts.includes("application/json"))) return this.#page;
        return json({
          beat: "bulkhead",
          hostname: hostname(),
          name: hostname(),
          version: VERSION,
          ephemeral_id: this.#ephemeralId,
        });
      case "/status":
        return json(status());
      case "/metrics":
        return { type: "text/plain; version=0.0.4; charset=utf-8", body: metricsOf(status()) };
      case "/stats":
        return json(filebeatStats(status(), this.#ephemeralId));
      case "/inputs":
        return json(filebeatInputs(status(), query.get("type")));
      case "/tap":
        if (trusted) return this.#tap(query, request, response);
        if (this.#token === undefined)
          throw new Refusal(403, "events are shown only with http.token, or with a unix:// socket as http.host");
        throw new Refusal(401, "the token is missing or wrong", { "www-authenticate": "Bearer" });
      default:
        throw new Refusal(404, "there are /, /status, /metrics, /healthz, /readyz, /stats, /inputs and /tap");
    }
  }

  /** As the Collector's, which serves as a liveness probe too: it fails only while the host starts or stops. */
  #healthCheck(): [body: object, status: number] {
    if (this.#view.state !== "running") return [{ status: "Server not available" }, 503];
    const upSince = new Date(performance.timeOrigin).toISOString();
    return [{ status: "Server available", upSince, uptime: `${(performance.now() / 1000).toFixed(3)}s` }, 200];
  }

  #tap(query: URLSearchParams, request: IncomingMessage, response: ServerResponse): undefined {
    const wanted = readTapQuery(query, this.#view);
    if (this.#taps.size >= MOST_TAPS) throw new Refusal(429, `${MOST_TAPS} taps are open already`);
    response.writeHead(200, { ...COMMON_HEADERS, "content-type": "application/x-ndjson", connection: "close" });
    if (request.method === "HEAD") return void response.end();
    // A quiet pipeline is no slow client, but one that has vanished must not keep its place.
    request.socket.setTimeout(0).setKeepAlive(true, PATIENCE_MS);
    const session = new TapSession(wanted, this.#view, response);
    this.#taps.add(session);
    response.on("close", () => this.#taps.delete(session));
    return undefined;
  }
}

function withoutSlash(path: string): string {
  return path.length > 1 && path.endsWith("/") ? path.slice(0, -1) : path;
}

/** A component's own status may hold 64-bit integers. */
function withNumbers(_key: string, value: unknown): unknown {
  return typeof value === "bigint" ? Number(value) : value;
}
