import { createHash, randomUUID } from "node:crypto";
import type { IncomingMessage, ServerResponse } from "node:http";
import { onTestFinished } from "vitest";
import { makeCertificates } from "./certificates.js";
import { tempDirectory, writeFile } from "./files.js";
import { startServer } from "./http.js";

/** Any JSON. */
type Json = ReturnType<typeof JSON.parse>;

const GROUPS: Record<string, string> = { replicasets: "/apis/apps/v1", jobs: "/apis/batch/v1" };
const KINDS = ["pods", "nodes", "namespaces", "services", "events", "secrets", "configmaps", "replicasets", "jobs"];

export interface ApiRequest {
  verb: "get" | "list" | "watch";
  kind: string;
  namespace: string | undefined;
  name: string | undefined;
  query: URLSearchParams;
  headers: IncomingMessage["headers"];
}

interface Fault {
  kind?: string;
  verb?: ApiRequest["verb"];
  when?: (request: ApiRequest) => boolean;
  status: number;
  headers?: Record<string, string>;
  /** Once unless set. */
  times?: number;
}

interface Change {
  version: number;
  kind: string;
  before: Json;
  after: Json;
}

/** A container id that follows from a text. */
export const containerId = (seed: string) => createHash("sha256").update(seed).digest("hex");

export interface PodSketch {
  name: string;
  namespace?: string;
  node?: string;
  uid?: string;
  ip?: string;
  phase?: string;
  labels?: Record<string, string>;
  annotations?: Record<string, string>;
  /** The controller, such as `["ReplicaSet", "web-5d4"]`. */
  owner?: [kind: string, name: string];
  /** One container `app` unless set. Its id is `containerId("<pod>/<container>")` unless set or waiting. */
  containers?: {
    name: string;
    image?: string;
    id?: string;
    previousId?: string;
    restarts?: number;
    ports?: (number | { containerPort: number; name?: string })[];
    state?: "running" | "waiting" | "terminated";
    resources?: object;
  }[];
}

export const ownedBy = (kind: string, name: string) => [{ kind, name, uid: `uid-${name}`, controller: true }];

/** A pod as the API has it, by default running in `default` on `node-1`, with the uid `uid-<name>`. */
export function pod(sketch: PodSketch): Json {
  const { name, namespace = "default", node = "node-1", containers = [{ name: "app" }], labels, annotations } = sketch;
  const ownerReferences = sketch.owner && ownedBy(...sketch.owner);
  return {
    metadata: { name, namespace, uid: sketch.uid ?? `uid-${name}`, labels, annotations, ownerReferences },
    spec: {
      nodeName: node,
      containers: containers.map(({ name, image = `${name}:1`, ports, resources }) => ({
        name,
        image,
        resources,
        ports: ports?.map((port) => ({
          protocol: "TCP",
          ...(typeof port === "number" ? { containerPort: port } : port),
        })),
      })),
    },
    status: {
      phase: sketch.phase ?? "Running",
      podIP: sketch.ip ?? "127.0.0.1",
      containerStatuses: containers.map(({ name: container, id, previousId, restarts = 0, state = "running" }) => {
        const known = id ?? (state === "waiting" ? undefined : containerId(`${name}/${container}`));
        return {
          name: container,
          containerID: known && `containerd://${known}`,
          restartCount: restarts,
          state: { [state]: {} },
          lastState: previousId ? { terminated: { containerID: `containerd://${previousId}` } } : {},
        };
      }),
    },
  };
}

/**
 * An API server on loopback until the test ends: lists with paging and selectors, watches with versions and bookmarks,
 * single objects, a bearer token, and faults on demand. It starts with the node `node-1` and the namespace `default`.
 * `options` is what a component needs to reach it.
 */
export async function startKubernetes(settings: { tls?: boolean | "mutual"; pageSize?: number; port?: number } = {}) {
  const certificates = settings.tls ? makeCertificates() : undefined;
  const objects = new Map(KINDS.map((kind) => [kind, new Map<string, Json>()]));
  const watches = new Set<{ request: ApiRequest; response: ServerResponse; silent: boolean }>();
  const snapshots = new Map<string, { items: Json[]; version: number }>();
  const faults: Fault[] = [];
  const holds = new Map<string, Promise<void>>();
  let history: Change[] = [];
  let version = 1;
  let oldest = 0;

  const keyOf = (name: string, namespace?: string) => `${namespace ?? ""}/${name}`;
  const store = (kind: string) => objects.get(kind) as Map<string, Json>;
  const status = (code: number, message: string) => ({ kind: "Status", status: "Failure", code, message });
  const reply = (response: ServerResponse, code: number, body: Json, headers = {}) =>
    void response.writeHead(code, { "content-type": "application/json", ...headers }).end(JSON.stringify(body));
  const shown = (request: ApiRequest, object: Json) =>
    request.headers.accept?.includes("as=PartialObjectMetadata") ? { metadata: object.metadata } : object;
  const write = (response: ServerResponse, type: string, object: Json) =>
    void response.write(`${JSON.stringify({ type, object })}\n`);

  function selects({ namespace, query }: ApiRequest, object: Json) {
    if (object === undefined || (namespace !== undefined && object.metadata.namespace !== namespace)) return false;
    const holdsAll = (name: string, read: (key: string) => unknown) =>
      (query.get(name)?.split(",") ?? []).every((term) => {
        const [, key = term, not, value] = /^(.*?)(!?)==?(.*)$/.exec(term) ?? [];
        return value === undefined ? read(key) !== undefined : ((read(key) ?? "") === value) !== (not === "!");
      });
    return (
      holdsAll("fieldSelector", (path) => path.split(".").reduce((node, key) => node?.[key], object)) &&
      holdsAll("labelSelector", (key) => object.metadata.labels?.[key])
    );
  }

  function tell(request: ApiRequest, response: ServerResponse, { kind, before, after, version }: Change) {
    const [was, is] = [selects(request, before), selects(request, after)];
    if (kind !== request.kind || (!was && !is)) return;
    const object = after ?? { ...before, metadata: { ...before.metadata, resourceVersion: String(version) } };
    write(response, is ? (was ? "MODIFIED" : "ADDED") : "DELETED", shown(request, object));
  }

  function record(kind: string, before: Json, after: Json) {
    const change = { version, kind, before, after };
    if (history.push(change) > 20_000) oldest = (history.shift() as Change).version;
    for (const { request, response, silent } of watches) if (!silent) tell(request, response, change);
  }

  function list(request: ApiRequest, response: ServerResponse) {
    const token = request.query.get("continue");
    const snapshot = token
      ? snapshots.get(token)
      : { version, items: [...store(request.kind).values()].filter((object) => selects(request, object)) };
    if (snapshot === undefined) return reply(response, 410, status(410, "the continue parameter is too old"));
    const limit = Number(request.query.get("limit"));
    const size = limit ? Math.min(limit, settings.pageSize ?? limit) : snapshot.items.length;
    const next = snapshot.items.length > size ? `${randomUUID()}+/=` : undefined;
    if (next) snapshots.set(next, { ...snapshot, items: snapshot.items.slice(size) });
    const items = snapshot.items.slice(0, size).map((object) => shown(request, object));
    reply(response, 200, { kind: "List", metadata: { resourceVersion: `${snapshot.version}`, continue: next }, items });
  }

  function watch(request: ApiRequest, response: ServerResponse) {
    const from = Number(request.query.get("resourceVersion"));
    response.writeHead(200, { "content-type": "application/json" }).flushHeaders();
    if (from !== 0 && from < oldest) {
      write(response, "ERROR", status(410, `too old resource version: ${from} (${oldest})`));
      return void response.end();
    }
    const { kind } = request;
    const missed = from
      ? history.filter((change) => change.version > from)
      : [...store(kind).values()].map((after) => ({ version, kind, before: undefined, after }));
    for (const change of missed) tell(request, response, change);
    const entry = { request, response, silent: false };
    watches.add(entry);
    const end = () => !entry.silent && watches.delete(entry) && response.end();
    const timer = setTimeout(end, Number(request.query.get("timeoutSeconds") ?? 1800) * 1000);
    response.on("close", () => {
      clearTimeout(timer);
      watches.delete(entry);
    });
  }

  async function handle(incoming: IncomingMessage, _body: Buffer, response: ServerResponse) {
    const { pathname, searchParams: query } = new URL(incoming.url ?? "", "http://server");
    const route = /^(\/api\/v1|\/apis\/\w+\/v1)(?:\/namespaces\/([^/]+))?\/(\w+)(?:\/([^/]+))?$/.exec(pathname);
    const [, group, namespace, kind = "", name] = route?.map((part) => part && decodeURIComponent(part)) ?? [];
    if (!objects.has(kind) || group !== (GROUPS[kind] ?? "/api/v1"))
      return reply(response, 404, status(404, "no route"));
    const verb = name ? "get" : ["true", "1"].includes(query.get("watch") ?? "") ? "watch" : "list";
    const request: ApiRequest = { verb, kind, namespace, name, query, headers: incoming.headers };
    api.requests.push(request);
    await holds.get(kind);
    if (response.destroyed) return;
    if (api.token !== undefined && incoming.headers.authorization !== `Bearer ${api.token}`) {
      return reply(response, 401, status(401, "Unauthorized"));
    }
    if (api.forbidden.has(kind)) return reply(response, 403, status(403, `${kind} is forbidden: cannot ${verb}`));
    const fault = faults.find(
      (f) =>
        (f.times ?? 1) > 0 && (f.kind ?? kind) === kind && (f.verb ?? verb) === verb && (f.when?.(request) ?? true),
    );
    if (fault) {
      fault.times = (fault.times ?? 1) - 1;
      return reply(response, fault.status, status(fault.status, "injected fault"), fault.headers);
    }
    if (name === undefined) return (verb === "watch" ? watch : list)(request, response);
    const object = store(kind).get(keyOf(name, namespace));
    reply(response, object ? 200 : 404, object ?? status(404, `${kind} "${name}" not found`));
  }

  const tls = settings.tls === "mutual" ? certificates?.mutualTls : certificates?.serverTls;
  const server = await startServer(handle, { tls, port: settings.port });
  const directory = tempDirectory();
  const base64 = (text: string | undefined) => text && Buffer.from(text).toString("base64");
  const client = settings.tls === "mutual" ? certificates?.client : undefined;
  const user = {
    tokenFile: "token",
    "client-certificate-data": base64(client?.cert),
    "client-key-data": base64(client?.key),
  };
  const cluster = { server: server.url, "certificate-authority-data": base64(certificates?.ca.cert) };
  const kubeConfig = writeFile(
    directory,
    "kubeconfig",
    JSON.stringify({
      "current-context": "test",
      contexts: [{ name: "test", context: { cluster: "test-cluster", user: "test" } }],
      clusters: [{ name: "test-cluster", cluster }],
      users: [{ name: "test", user }],
    }),
  );
  writeFile(directory, "namespace", "default");
  if (certificates) writeFile(directory, "ca.crt", certificates.ca.cert);
  const open = (kind?: string) => [...watches].filter(({ request }) => (kind ?? request.kind) === request.kind);

  const api = {
    ...server,
    certificates,
    kubeConfig,
    options: { kube_config: kubeConfig, node: "node-1" },
    /** With `tls`: the value for `service_account_path`, and the environment of a pod. */
    serviceAccount: directory,
    podEnvironment: { KUBERNETES_SERVICE_HOST: "127.0.0.1", KUBERNETES_SERVICE_PORT: String(server.port) },
    /** The token that is accepted; `undefined` accepts any request. */
    token: undefined as string | undefined,
    /** Kinds that are answered with 403. */
    forbidden: new Set<string>(),
    requests: [] as ApiRequest[],
    /** How many such requests have come. */
    count: (verb: ApiRequest["verb"], kind: string) =>
      api.requests.filter((request) => request.verb === verb && request.kind === kind).length,
    openWatches: (kind?: string) => open(kind).length,

    /** Creates or replaces an object; `kind` is the plural in the URL. Returns it as stored. */
    apply(kind: string, given: Json): Json {
      const key = keyOf(given.metadata.name, given.metadata.namespace);
      const before = store(kind).get(key);
      const metadata = { uid: `uid-${given.metadata.name}`, ...given.metadata, resourceVersion: String(++version) };
      const after = JSON.parse(JSON.stringify({ ...given, metadata }));
      store(kind).set(key, after);
      record(kind, before, after);
      return after;
    },
    /** `namespace` is `default` unless set, for the kinds that have one. */
    delete(kind: string, name: string, namespace = ["nodes", "namespaces"].includes(kind) ? undefined : "default") {
      const before = store(kind).get(keyOf(name, namespace));
      if (before === undefined) throw new Error(`no ${kind} ${name}`);
      store(kind).delete(keyOf(name, namespace));
      version++;
      record(kind, before, undefined);
    },
    /** Creates or replaces a pod, and creates its namespace if there is none. */
    addPod(sketch: PodSketch): Json {
      const name = sketch.namespace ?? "default";
      if (!store("namespaces").has(keyOf(name))) api.apply("namespaces", { metadata: { name } });
      return api.apply("pods", pod(sketch));
    },
    addSecret(namespace: string, name: string, values: Record<string, string>) {
      const data = Object.fromEntries(Object.entries(values).map(([key, value]) => [key, base64(value)]));
      api.apply("secrets", { metadata: { name, namespace }, type: "Opaque", data });
    },

    /** Accepts only this token from now on, and writes it where the kubeconfig and the service account have it. */
    rotateToken(token: string) {
      writeFile(directory, "token", `${token}\n`);
      api.token = token;
    },
    /** Answers the next matching requests with an error. */
    fail: (fault: Fault) => void faults.push({ ...fault }),
    /** Leaves new requests for a kind unanswered until the returned function is called. */
    hold(kind: string) {
      let release = () => {};
      holds.set(
        kind,
        new Promise<void>((resolve) => {
          release = resolve;
        }),
      );
      onTestFinished(() => release());
      return () => release();
    },
    bookmark() {
      for (const { request, response, silent } of watches) {
        if (silent || request.query.get("allowWatchBookmarks") !== "true") continue;
        write(response, "BOOKMARK", { metadata: { resourceVersion: String(version) } });
      }
      return version;
    },
    /** Forgets the history and all continue tokens: an older version is answered with 410 Gone. */
    compact() {
      history = [];
      oldest = version;
      snapshots.clear();
    },
    /** Cuts the connections of the open watches, after writing `lastBytes`. */
    dropWatches(kind?: string, lastBytes = "") {
      for (const entry of open(kind)) {
        watches.delete(entry);
        entry.response.write(lastBytes, () => entry.response.destroy());
      }
    },
    /** The open watches stay open and never send another byte. */
    silenceWatches(kind?: string) {
      for (const entry of open(kind)) entry.silent = true;
    },
  };
  api.rotateToken("test-token");
  api.apply("namespaces", { metadata: { name: "default" } });
  api.apply("nodes", {
    metadata: { name: "node-1" },
    status: {
      addresses: [{ type: "Hostname", address: "node-1" }],
      allocatable: { cpu: "2", memory: "4Gi" },
      capacity: { cpu: "2", memory: "4Gi" },
    },
  });
  return api;
}
