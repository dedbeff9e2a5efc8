import { chmodSync, copyFileSync, readFileSync, writeFileSync } from "node:fs";
import type { IncomingMessage, ServerResponse } from "node:http";
import { hostname } from "node:os";
import { join } from "node:path";
import { Readable } from "node:stream";
import fc from "fast-check";
import { afterEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { z } from "zod";
import { SharedResources } from "../../src/component/shared-resources.js";
import { jsonObjects } from "../../src/protocols/containers/http.js";
import { labelFields } from "../../src/protocols/containers/labels.js";
import { type DockerContainer, openDocker } from "../../src/protocols/docker/index.js";
import { dockerOptions, endpointOf } from "../../src/protocols/docker/options.js";
import { locateCluster } from "../../src/protocols/kubernetes/access.js";
import { type Cluster, openCluster } from "../../src/protocols/kubernetes/index.js";
import { connectionOptions } from "../../src/protocols/kubernetes/options.js";
import { makeCertificates } from "../support/certificates.js";
import { startDocker } from "../support/docker.js";
import { tempDirectory, writeFile } from "../support/files.js";
import { memoryLogger } from "../support/host.js";
import { startServer } from "../support/http.js";
import { pod, startKubernetes } from "../support/kubernetes.js";
import { until } from "../support/wait.js";

const QUICK = { firstRetryMs: 2, longestRetryMs: 10 };
const connection = z.object(connectionOptions());

afterEach(() => void vi.unstubAllEnvs());

async function connect(options: object, timing = {}) {
  const logger = memoryLogger();
  const context = { hostShared: new SharedResources(), logger };
  const lease = await openCluster(context, connection.parse(options), { ...QUICK, ...timing });
  onTestFinished(() => lease?.release());
  const warnings = () => logger.lines.filter(({ level }) => level === "warn").map(({ message }) => message);
  return { cluster: lease?.resource as Cluster, warnings };
}

async function watchPods(cluster: Cluster, scope = {}) {
  const lease = await cluster.watch("pods", scope);
  onTestFinished(() => lease.release());
  const heard: string[] = [];
  lease.resource.subscribe({
    changed: ({ metadata }, previous) => heard.push(`${previous ? "~" : "+"}${metadata.name}`),
    deleted: ({ metadata }) => heard.push(`-${metadata.name}`),
  });
  return { heard, pods: lease.resource, lease };
}

/** A server with the pod `a`, and an open watch on it. */
async function watching(timing = {}) {
  const api = await startKubernetes();
  api.addPod({ name: "a" });
  const { cluster, warnings } = await connect(api.options, timing);
  const watch = await watchPods(cluster);
  await until(() => api.openWatches("pods") === 1);
  return { api, cluster, warnings, ...watch };
}

describe("a Kubernetes watch", () => {
  test("is shared, tells a late subscriber what exists, and ends with its last user", async () => {
    const { api, cluster, lease } = await watching();
    const late = await watchPods(cluster);
    expect(late.heard).toEqual(["+a"]);
    await lease.release();
    api.addPod({ name: "a", labels: { v: "2" } });
    api.delete("pods", "a");
    await until(() => late.heard.length === 3);
    expect(late.heard).toEqual(["+a", "~a", "-a"]);
    expect([api.count("list", "pods"), api.count("watch", "pods")]).toEqual([1, 1]);
    await late.lease.release();
    await until(() => api.openWatches() === 0);
  });

  test("keeps to its scope, and holds only what is read", async () => {
    const api = await startKubernetes();
    const fat = pod({ name: "a", annotations: { "kubectl.kubernetes.io/last-applied-configuration": "bulk", x: "y" } });
    fat.metadata.managedFields = ["bulk"];
    fat.spec.containers[0].env = ["bulk"];
    api.apply("pods", fat);
    api.addPod({ name: "b", node: "node-2" });
    api.addPod({ name: "c", namespace: "other" });
    const { cluster } = await connect(api.options);
    const { pods, heard } = await watchPods(cluster, { node: "node-1", namespace: "default" });
    await pods.settled;
    api.apply("pods", { ...fat, status: { ...fat.status, conditions: [{ type: "Ready" }] } });
    api.addPod({ name: "d" });
    await until(() => heard.includes("+d"));
    expect(heard).toEqual(["+a", "+d"]);
    expect(pods.get("default/a")?.metadata.annotations).toEqual({ x: "y" });
    expect(JSON.stringify(pods.get("default/a"))).not.toContain("bulk");
  });

  test.each([0, 1, 2])("lists page by page when the continue token expires %i times", async (times) => {
    const api = await startKubernetes({ pageSize: 2 });
    for (const name of "abcde") api.addPod({ name });
    api.fail({ status: 410, times, when: ({ query }) => query.has("continue") });
    const { cluster, warnings } = await connect(api.options);
    const { pods, heard } = await watchPods(cluster);
    await pods.settled;
    expect(heard).toEqual(["+a", "+b", "+c", "+d", "+e"]);
    expect(api.count("list", "pods")).toBe([3, 5, 5][times]);
    expect(warnings()).toEqual([]);
  });

  test("resumes from a bookmark after a cut in mid-event, without a list", async () => {
    const { api, heard, warnings } = await watching();
    api.addSecret("default", "elsewhere", {});
    const version = api.bookmark();
    api.compact();
    api.dropWatches("pods", '{"type":"ADDED","object":{"meta');
    api.addPod({ name: "b" });
    await until(() => heard.includes("+b"));
    expect(api.requests.at(-1)?.query.get("resourceVersion")).toBe(String(version));
    expect(api.count("list", "pods")).toBe(1);
    expect(warnings()).toEqual([]);
  });

  test.each(["event", "status"])("lists again after 410 Gone as %s, and tells what it missed", async (form) => {
    const { api, heard, warnings } = await watching();
    for (const name of ["same", "replaced"]) api.addPod({ name });
    await until(() => heard.length === 3);
    api.dropWatches();
    api.delete("pods", "a");
    api.delete("pods", "replaced");
    api.addPod({ name: "replaced", uid: "another" });
    if (form === "event") api.compact();
    else api.fail({ verb: "watch", status: 410 });
    await until(() => heard.length === 6);
    expect(heard.slice(3)).toEqual(["-a", "-replaced", "+replaced"]);
    expect(api.count("list", "pods")).toBe(2);
    expect(warnings()).toEqual([]);
  });

  test("replaces a stream that has gone silent", async () => {
    const { api, heard } = await watching({ watchMs: 50, graceMs: 50 });
    api.silenceWatches();
    api.addPod({ name: "b" });
    await until(() => heard.includes("+b"));
    expect(api.count("list", "pods")).toBe(1);
  });

  test("goes on from its version after 429 and 500, with one warning", async () => {
    const { api, heard, warnings } = await watching();
    api.fail({ status: 429, headers: { "retry-after": "0" }, times: 2 });
    api.fail({ status: 500, times: 2 });
    api.dropWatches();
    api.addPod({ name: "b" });
    await until(() => heard.includes("+b"));
    expect(api.count("list", "pods")).toBe(1);
    expect(warnings()).toEqual([expect.stringContaining("HTTP 429")]);
  });

  test("says once that a kind is forbidden, and starts when it is allowed", async () => {
    const api = await startKubernetes();
    api.addPod({ name: "a" });
    api.forbidden.add("pods");
    const { cluster, warnings } = await connect(api.options);
    const { pods, heard } = await watchPods(cluster);
    await pods.settled;
    await until(() => api.count("list", "pods") > 3);
    expect([pods.synced, pods.live]).toEqual([false, false]);
    api.forbidden.clear();
    await until(() => heard.length === 1);
    expect(warnings()).toEqual([
      expect.stringMatching(/not allowed to read Kubernetes pods; grant "list" and "watch"/),
    ]);
  });

  test("works with no versions, no newlines, held headers and a kind that is not served", async () => {
    const streams: ServerResponse[] = [];
    const items = [pod({ name: "a" })];
    const { url } = await startServer(({ url = "" }, _body, response) => {
      if (!url.includes("/pods")) response.writeHead(404).end();
      else if (url.includes("watch=")) streams.push(response);
      else response.end(JSON.stringify({ items }));
    });
    const text = `current-context: c\ncontexts: [{name: c, context: {cluster: c}}]
clusters: [{name: c, cluster: {server: "${url}"}}]`;
    const { cluster, warnings } = await connect({ kube_config: writeFile(tempDirectory(), "config", text) });
    const namespaces = await cluster.watch("namespaces");
    onTestFinished(() => namespaces.release());
    await namespaces.resource.settled;
    const { heard } = await watchPods(cluster);
    await until(() => streams.length === 1);
    streams[0]?.write(JSON.stringify({ type: "ADDED", object: pod({ name: "b" }) }));
    await until(() => heard.includes("+b"));
    streams[0]?.end();
    await until(() => heard.includes("-b") && streams.length === 2);
    expect(warnings()).toEqual([expect.stringContaining("does not serve namespaces")]);
  });

  test("lists again and again where it may not watch", async () => {
    const api = await startKubernetes();
    api.fail({ verb: "watch", status: 403, times: Number.POSITIVE_INFINITY });
    const { cluster, warnings } = await connect(api.options);
    const { heard } = await watchPods(cluster);
    await until(() => api.count("watch", "pods") > 0);
    api.addPod({ name: "a" });
    await until(() => heard.includes("+a"));
    expect(warnings()).toHaveLength(1);
  });

  test("lists again when the kubeconfig comes to name another cluster", async () => {
    const [{ api, heard }, other] = [await watching(), await startKubernetes()];
    other.addPod({ name: "b" });
    copyFileSync(other.kubeConfig, api.kubeConfig);
    api.token = "withdrawn";
    api.dropWatches();
    await until(() => heard.length === 3);
    expect(heard).toEqual(["+a", "-a", "+b"]);
  });

  test("ends up equal to the server, whatever happens in between", async () => {
    const { api, pods } = await watching();
    const truth = new Map([["a", "uid-a"]]);
    const step = fc.tuple(
      fc.constantFrom("add", "add", "delete", "drop", "compact", "bookmark"),
      fc.constantFrom(..."abcd"),
    );
    let serial = 0;
    const property = fc.asyncProperty(fc.array(step, { minLength: 4, maxLength: 20 }), async (steps) => {
      for (const [action, name] of steps) {
        if (action === "drop") api.dropWatches();
        else if (action === "compact" || action === "bookmark") api[action]();
        else if (truth.delete(name)) api.delete("pods", name);
        if (action === "add") truth.set(name, api.addPod({ name, uid: `${serial++}` }).metadata.uid);
      }
      const mirrored = () => [...pods.values()].map(({ metadata }) => [metadata.name, metadata.uid]);
      await until(() => String(mirrored().sort()) === String([...truth].sort()));
    });
    await fc.assert(property, { seed: 9, numRuns: 25 });
  });
});

describe("Kubernetes credentials", () => {
  test("come from the service account, whose token rotates, and name the node by the pod", async () => {
    const api = await startKubernetes({ tls: true });
    for (const [name, value] of Object.entries(api.podEnvironment)) vi.stubEnv(name, value);
    api.addPod({ name: hostname(), node: "node-7" });
    api.addSecret("default", "redis", { password: "s3cret" });
    const ClusterConfiguration = "clusterName: prod\ncontrolPlaneEndpoint: api.example:6443\n";
    api.apply("configmaps", {
      metadata: { name: "kubeadm-config", namespace: "kube-system" },
      data: { ClusterConfiguration },
    });
    const { cluster, warnings } = await connect({ service_account_path: api.serviceAccount });
    expect(await cluster.nodeName()).toBe("node-7");
    expect(await cluster.identity(true)).toEqual({ name: "prod", url: "api.example:6443" });
    api.rotateToken("second");
    api.fail({ kind: "secrets", status: 429, headers: { "retry-after": "0" } });
    expect(await cluster.secret("default", "redis", "password")).toBe("s3cret");
    expect(await cluster.secret("default", "redis", "constructor")).toBeUndefined();
    expect(await cluster.secret("other", "../../default/secrets/redis", "password")).toBeUndefined();
    await expect(cluster.secret("..", "redis", "password")).rejects.toThrow("not the name");
    expect(warnings()).toEqual([]);
  });

  test("may be a client certificate, and the node is found by its machine id or host name", async () => {
    const api = await startKubernetes({ tls: "mutual" });
    api.apply("nodes", { metadata: { name: "node-2" }, status: { nodeInfo: { machineID: "abc" } } });
    const { cluster } = await connect(api.options);
    const directory = tempDirectory();
    await expect(cluster.nodeName("", writeFile(directory, "x", "def"))).rejects.toThrow("set `node` or NODE_NAME");
    expect(await cluster.nodeName("", writeFile(directory, "id", "abc\n"))).toBe("node-2");
    api.apply("nodes", { metadata: { name: hostname().toLowerCase() } });
    writeFileSync(api.kubeConfig, `\ufeff${readFileSync(api.kubeConfig, "utf8")}`, "utf16le");
    expect(await (await connect(api.options)).cluster.nodeName("", join(directory, "x"))).toBe(
      hostname().toLowerCase(),
    );
    vi.stubEnv("NODE_NAME", "named");
    expect([await cluster.nodeName(), await cluster.nodeName("given")]).toEqual(["named", "given"]);
  });

  test("merge the files of KUBECONFIG, with a chosen context, relative paths and a plugin", async () => {
    const api = await startKubernetes({ tls: true });
    const directory = tempDirectory();
    writeFile(directory, "ca.pem", api.certificates?.ca.cert ?? "");
    chmodSync(writeFile(directory, "plugin", `#!/bin/sh\necho '{"status":{"token":"'$1-$KIND'"}}'\n`), 0o700);
    const first = "current-context: wrong\ncontexts:\n- {name: right, context: {cluster: c, user: u}}\n";
    const second = `clusters:\n- {name: c, cluster: {server: "${api.url}", certificate-authority: ca.pem}}
users:\n- {name: u, user: {exec: {command: ./plugin, args: [test], env: [{name: KIND, value: token}]}}}`;
    const files = [writeFile(directory, "a", first), join(directory, "absent"), writeFile(directory, "b", second)];
    vi.stubEnv("KUBECONFIG", files.join(":"));
    expect(await (await connect({ kube_context: "right" })).cluster.client.get("/api/v1/nodes/node-1")).toBeDefined();
    await expect((await connect({})).cluster.client.access()).rejects.toThrow('has no context "wrong"');
  });

  test("are not sent to a server that is not trusted, nor shown in an error", async () => {
    const api = await startKubernetes({ tls: true });
    writeFile(api.serviceAccount, "ca.crt", makeCertificates().ca.cert);
    for (const [name, value] of Object.entries(api.podEnvironment)) vi.stubEnv(name, value);
    const { cluster } = await connect({ service_account_path: api.serviceAccount });
    await expect(cluster.secret("default", "a", "b")).rejects.toThrow(/certificate/);
    expect(api.requests).toEqual([]);
    const kube_config = writeFile(tempDirectory(), "config", "users:\n- token: s3cret\n bad: [");
    const error = await (await connect({ kube_config })).cluster.client.access().catch(String);
    expect(error).toBe(`Error: ${kube_config}:3: the kubeconfig is not valid YAML`);
  });

  test("are looked for in the options, KUBECONFIG and the pod, in that order", () => {
    const env = { KUBECONFIG: "/env", KUBERNETES_SERVICE_HOST: "fd00::1" };
    const locate = (options: object, from: NodeJS.ProcessEnv = env) => locateCluster(connection.parse(options), from);
    expect(locate({ kube_config: "/own" })).toMatchObject({ files: ["/own"] });
    expect(locate({})).toMatchObject({ files: ["/env"] });
    const directory = "/var/run/secrets/kubernetes.io/serviceaccount";
    expect(locate({ in_cluster: true })).toEqual({ server: "https://[fd00::1]:443", directory });
    expect(locate({ in_cluster: false }, { ...env, KUBECONFIG: "" })).toBeUndefined();
    expect(locate({}, {})).toBeUndefined();
  });
});

describe("the Docker watch", () => {
  const schema = z.object(dockerOptions());

  async function watchDocker(options: object, timing = {}) {
    const context = { hostShared: new SharedResources(), logger: memoryLogger() };
    const lease = await openDocker(context, schema.parse(options), { ...QUICK, ...timing });
    onTestFinished(() => lease.release());
    const heard: string[] = [];
    const started: DockerContainer[] = [];
    lease.resource.subscribe({
      changed(container, previous) {
        if (container.running === (previous?.running ?? false)) return;
        heard.push(`${container.running ? "start" : "stop"} ${container.name}`);
        if (container.running) started.push(container);
      },
      deleted: ({ name }) => heard.push(`remove ${name}`),
    });
    await lease.resource.settled;
    return { heard, started, containers: lease.resource };
  }

  test("knows a container that is gone before it can be inspected", async () => {
    const engine = await startDocker();
    const { heard, started } = await watchDocker({ host: engine.host });
    engine.remove(engine.run({ name: "brief", image: "busybox", labels: { a: "b" } }));
    await until(() => heard.length === 3);
    expect(heard).toEqual(["start brief", "stop brief", "remove brief"]);
    expect(started).toMatchObject([{ image: "busybox", labels: { a: "b" }, addresses: [] }]);
  });

  test.each(["dropStreams", "silenceStreams"] as const)("misses and repeats nothing after %s", async (fault) => {
    const engine = await startDocker({ tcp: true });
    const { heard, started } = await watchDocker({ host: engine.host }, { silenceMs: 100 });
    engine.remove(engine.run({ name: "before" }));
    await until(() => heard.length === 3);
    engine[fault]();
    engine.remove(engine.run({ name: "between" }));
    await until(() => heard.includes("remove between"));
    engine.run({ name: "after", ip: "127.0.0.2", ports: [443, 80] });
    await until(() => heard.includes("start after"));
    expect(heard.slice(3)).toEqual(["start between", "stop between", "remove between", "start after"]);
    expect(started.at(-1)).toMatchObject({ addresses: ["127.0.0.2"], ports: [{ port: 80 }, { port: 443 }] });
  });

  test.each(["holds back", "forbids"])("lists the containers of an engine that %s its events", async (manner) => {
    const streams: ServerResponse[] = [];
    const list = [{ Id: "1", Names: ["/old"] }];
    const { url } = await startServer(({ url = "" }, _body, response) => {
      if (url.startsWith("/containers/json")) response.end(JSON.stringify(list));
      else if (url.startsWith("/events") && manner === "holds back") streams.push(response);
      else response.writeHead(url.startsWith("/events") ? 403 : 404).end();
    });
    const { heard } = await watchDocker({ host: url }, { headersMs: 10 });
    await until(() => manner === "forbids" || streams.length > 0);
    list.push({ Id: "2", Names: ["/new"] });
    const Actor = { ID: "2", Attributes: { name: "new" } };
    streams[0]?.write(JSON.stringify({ Type: "container", Action: "start", Actor }));
    await until(() => heard.length === 2);
    expect(heard).toEqual(["start old", "start new"]);
  });

  test("catches up over TLS with an engine that has lost its events", async () => {
    const { ca, client, mutualTls } = makeCertificates();
    const engine = await startDocker({ tls: mutualTls });
    const ssl = { certificate_authority: ca.certFile, certificate: client.certFile, key: client.keyFile };
    const { heard } = await watchDocker({ host: engine.host, ssl });
    engine.run({ name: "old" });
    await until(() => heard.length === 1);
    engine.dropStreams();
    engine.remove("old");
    engine.run({ name: "new" });
    engine.forgetEvents();
    await until(() => heard.length === 3);
    expect(heard).toEqual(["start old", "remove old", "start new"]);
  });

  test("takes its address from the options, DOCKER_HOST or the default", () => {
    const at = (options: object, env = {}) => endpointOf(schema.parse(options), env);
    expect(at({})).toEqual({ socket: "/var/run/docker.sock" });
    expect(at({}, { DOCKER_HOST: "tcp://engine" })).toMatchObject({ url: "http://engine:2375" });
    expect(at({ host: "tcp://own", ssl: {} }, { DOCKER_HOST: "tcp://x" })).toMatchObject({ url: "https://own:2376" });
    const env = { DOCKER_HOST: "tcp://engine:1", DOCKER_TLS_VERIFY: "1", DOCKER_CERT_PATH: "/c" };
    expect(at({}, env)).toMatchObject({ url: "https://engine:1", tls: { ssl: { key: "/c/key.pem" } } });
    expect(() => at({}, { DOCKER_HOST: "ssh://me@engine" })).toThrow("DOCKER_HOST must start with");
  });
});

test("a stream's objects are found however they are spaced and cut", async () => {
  const text = fc.string({ unit: fc.constantFrom(...'{}"\\\né') });
  const objects = fc.array(fc.record({ text, inner: fc.record({ text }) }));
  const property = fc.asyncProperty(objects, fc.constantFrom("", "\r\n"), fc.nat(9), async (sent, gap, size) => {
    const bytes = Buffer.from(`${sent.map((object) => JSON.stringify(object, null, gap)).join(gap)}{"cut`);
    const chunks = Array.from(bytes, (_, at) => bytes.subarray(at * (size + 1), (at + 1) * (size + 1)));
    const found = [];
    for await (const object of jsonObjects(Readable.from(chunks) as IncomingMessage)) found.push(object);
    expect(found).toEqual(sent);
  });
  await fc.assert(property, { seed: 1, numRuns: 50 });
});

test("labels that keep their dots lose no value, whatever their order", () => {
  const name = fc.array(fc.constantFrom("a", "b", "__proto__", "constructor"), { minLength: 1, maxLength: 3 });
  const leaves = (value: unknown): unknown[] =>
    typeof value === "string" ? [value] : Object.values(value ?? {}).flatMap(leaves);
  const property = fc.property(fc.uniqueArray(name.map((parts) => parts.join("."))), (names) => {
    const fields = labelFields(Object.fromEntries(names.map((one) => [one, one])), false);
    expect(leaves(fields).sort()).toEqual(names.toSorted());
  });
  fc.assert(property, { seed: 9 });
  expect(labelFields({ "app.tier": "web", app: "shop" }, false)).toEqual({ app: { tier: "web", value: "shop" } });
});
