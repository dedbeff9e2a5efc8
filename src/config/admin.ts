import { resolve } from "node:path";
import { z } from "zod";
import type { Paths } from "../component/paths.js";
import { beatsScope, NOT_APPLICABLE } from "./beats-body.js";
import { defaultPaths, enterPaths, readPaths } from "./paths.js";
import { type ConfigProblem, Problems } from "./problems.js";
import { read } from "./read.js";
import { componentIds, type Section } from "./section.js";
import { suggest } from "./suggest.js";

export type AdminAddress = { readonly host: string; readonly port: number } | { readonly socket: string };

export interface AdminListener {
  readonly address: AdminAddress;
  /** Where `health_check` extensions answer. */
  readonly probePaths: readonly string[];
  /** A `health_check` that is open to the network tells no more there than the Collector's does. */
  readonly probesOnly: boolean;
  /** Logs flow without it: it comes from a config written for another program, which may still hold the address. */
  readonly optional: boolean;
}

/** Plain data: a reload compares it with `isDeepStrictEqual`. */
export interface AdminSettings {
  /** That of `http` comes first. */
  readonly listeners: readonly AdminListener[];
  readonly token: string | undefined;
}

interface HealthCheck {
  readonly address: { readonly host: string; readonly port: number };
  readonly path: string;
}

/** Filebeat's other keys below `http`. */
const IGNORED: readonly string[] = Object.freeze(["pprof", "named_pipe", "buffer", "debug", "state_inspector"]);
/** Linux allows 107 and macOS 103, and a longer path is cut without a word. */
const LONGEST_SOCKET_PATH = 103;

export function httpSchema() {
  return z.strictObject({
    enabled: z.boolean().default(false).describe("Starts the admin server."),
    host: z.string().default("localhost").describe("The address to listen on, or unix:///path for a local socket."),
    port: z.int().min(0).max(65535).default(5066).describe("The TCP port; 0 takes a free one."),
    token: z
      .string()
      .regex(/^[!-~]+$/, "must be printable ASCII without spaces, and not empty")
      .optional()
      .describe("Lets a client that sends it as a bearer token tap events over TCP."),
  });
}

/** Reads `http` and the `health_check` extensions that the service lists, and nothing else of the config. */
export function readAdmin(written: Section): AdminSettings | undefined {
  const beats = written.scope.dialect === "beats";
  if (written.find("http") === undefined && (beats || written.find("extensions") === undefined)) return undefined;
  const scope = beats ? beatsScope(written) : written.scope;
  const paths = readPaths(written.within(scope).find("path"), defaultPaths());
  const root = written.within(enterPaths(scope, paths));
  const httpOf = (section: Section | undefined): ReturnType<typeof readHttp> => readHttp(section, paths);
  const http = beats ? forgiving(root.find("http"), "the admin server", httpOf) : httpOf(root.find("http"));
  const listeners = new Map<string, AdminListener>();
  if (http !== undefined) {
    const { address } = http;
    listeners.set(describeAddress(address), { address, probePaths: [], probesOnly: false, optional: beats });
  }
  for (const { address, path } of beats ? [] : healthChecks(root)) {
    const key = address.port === 0 ? `${listeners.size}` : describeAddress(address);
    const same = listeners.get(key) ?? {
      address,
      probePaths: [],
      probesOnly: !isLoopback(address.host),
      optional: true,
    };
    listeners.set(key, { ...same, probePaths: [...same.probePaths, path] });
  }
  return listeners.size === 0 ? undefined : { listeners: [...listeners.values()], token: http?.token };
}

export function describeAddress(address: AdminAddress): string {
  if ("socket" in address) return `unix://${address.socket}`;
  return `http://${address.host.includes(":") ? `[${address.host}]` : address.host}:${address.port}`;
}

export function isLoopback(host: string): boolean {
  return host === "::1" || /^(::ffff:)?127(\.\d+){3}$/.test(host);
}

/** Reads a section whose errors are only warnings that `what` is off. Gives nothing if there is one. */
function forgiving<Result>(
  section: Section | undefined,
  what: string,
  reader: (section: Section) => Result,
): Result | undefined {
  if (section === undefined) return undefined;
  const problems = new Forgiven(section.scope.problems, what);
  const result = reader(section.within({ ...section.scope, problems }));
  return problems.errors === 0 ? result : undefined;
}

class Forgiven extends Problems {
  readonly #all: Problems;
  readonly #what: string;

  constructor(all: Problems, what: string) {
    super();
    this.#all = all;
    this.#what = what;
  }

  override add(problem: ConfigProblem): void {
    super.add(problem);
    const message = problem.severity === "error" ? `${this.#what} is off: ${problem.message}` : problem.message;
    this.#all.add({ ...problem, severity: "warning", message });
  }

  override referenced(setting: string): void {
    this.#all.referenced(setting);
  }

  override hide(secret: string, reference: string): void {
    this.#all.hide(secret, reference);
  }
}

function readHttp(
  section: Section | undefined,
  paths: Paths,
): { address: AdminAddress; token: string | undefined } | undefined {
  if (section === undefined) return undefined;
  if (section.scope.dialect === "beats" && section.source.kind !== "map") {
    section.warn("ignored: write http.enabled: true to start the admin server");
    return undefined;
  }
  const schema = httpSchema();
  const keys = Object.keys(schema.shape);
  const [own, others] = section.split(keys);
  for (const [key, other] of others.children()) {
    if (IGNORED.includes(key)) other.warn(NOT_APPLICABLE);
    else other.unknown(suggest(key, keys));
  }
  const enabled = own.find("enabled");
  if (enabled === undefined) own.find("port")?.warn("has no effect without http.enabled: true");
  if (enabled === undefined || !read(enabled, schema.shape.enabled)) return undefined;
  const options = read(own, schema);
  if (options === undefined) return undefined;
  const { host, port, token } = options;
  const place = own.find("host") ?? own;
  if (host.startsWith("npipe:")) {
    place.warn("named pipes are not supported, so the admin server is off");
    return undefined;
  }
  if (host.startsWith("unix://")) {
    const socket = resolve(paths.home, host.slice("unix://".length));
    if (host === "unix://") place.error("needs a path, as in unix:///run/bulkhead.sock");
    else if (Buffer.byteLength(socket) <= LONGEST_SOCKET_PATH) return { address: { socket }, token };
    else place.error(`the path of a socket may have at most ${LONGEST_SOCKET_PATH} bytes`);
    return undefined;
  }
  const address = parseAddress(host.replace(/^(http|tcp):\/\/|\/$/g, "") || "localhost", port);
  if (address === undefined) place.error("expected a host name, an IP address, or unix:///path");
  return address && { address, token };
}

function healthChecks(root: Section): HealthCheck[] {
  const declared = root.find("extensions")?.children(componentIds);
  const listed = (root.find("service.extensions")?.items() ?? []).map((item) => read(item, z.string()) ?? "");
  return listed.flatMap((id) => (isHealthCheck(id) && forgiving(declared?.get(id), id, readHealthCheck)) || []);
}

export function isHealthCheck(id: string): boolean {
  return id.split("/", 1)[0] === "health_check";
}

function readHealthCheck(section: Section): HealthCheck | undefined {
  const [own, others] = section.split(["endpoint", "path"]);
  for (const [key, other] of others.children()) {
    other.warn(key === "tls" ? "is not supported, so probes must use plain HTTP" : NOT_APPLICABLE);
  }
  const schema = z.strictObject({
    endpoint: z.string().default("localhost:13133"),
    path: z.string().startsWith("/", "must start with /").default("/"),
  });
  const options = read(own, schema);
  if (options === undefined) return undefined;
  const address = parseAddress(options.endpoint.replace(/^http:\/\//, "").replace(/^:(?=\d+$)/, "0.0.0.0:"), 13133);
  if (address === undefined) own.find("endpoint")?.error("expected host:port, such as localhost:13133");
  return address && { address, path: options.path };
}

function parseAddress(text: string, defaultPort: number): { host: string; port: number } | undefined {
  const bare = /^[\da-f.]*(:[\da-f.]*){2,}$/i.test(text) ? `[${text}]` : text;
  const [, v6, name, digits] = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d{1,5}))?$/i.exec(bare) ?? [];
  const [host, port] = [(v6 ?? name)?.toLowerCase(), digits === undefined ? defaultPort : Number(digits)];
  // The name may resolve to ::1 first, where a probe of 127.0.0.1 would find nothing.
  return host === undefined || port > 65535 ? undefined : { host: host === "localhost" ? "127.0.0.1" : host, port };
}
