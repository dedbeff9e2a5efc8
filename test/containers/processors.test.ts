import { copyFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { afterEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { createHost } from "../../src/index.js";
import { CloudLookup } from "../../src/processors/cloud/lookup.js";
import { schema as cloudSchema, targetsOf } from "../../src/processors/cloud/options.js";
import { ContainerTable } from "../../src/processors/container-table.js";
import { runCommand } from "../support/command.js";
import { DELIVERED, gate, scriptedExporter } from "../support/components.js";
import { dockerId, startDocker } from "../support/docker.js";
import { tempDirectory, writeFile } from "../support/files.js";
import { captureExporter, memoryLogger, onePipeline, runProcessors, startHost } from "../support/host.js";
import { startServer } from "../support/http.js";
import { containerId, ownedBy, pod, startKubernetes } from "../support/kubernetes.js";
import { delay, until } from "../support/wait.js";

/** Longer than any test: whatever ends such a wait is not the clock. */
const PATIENT = { wait_for_sync: "10m", wait_for_metadata: "10m" };
const from = (path: string) => ({ message: "line", log: { file: { path } } });
const lineOf = (name: string, id = containerId(`${name}/app`)) =>
  from(`/var/log/containers/${name}_default_app-${id}.log`);

afterEach(() => {
  vi.unstubAllEnvs();
  vi.useRealTimers();
});

async function running(processors: object[]) {
  const capture = captureExporter();
  const config = onePipeline({ embedded: { processors, "queue.mem.flush.timeout": 0 } }, { capture: {} });
  const { host, logs } = await startHost(config, { components: [capture.definition] });
  const pass = async (event: object) => {
    await host.publish("embedded", event);
    return capture.events.at(-1);
  };
  const said = () => logs.filter(({ level, component }) => level !== "debug" && component?.includes("add_"));
  return { host, pass, said, config };
}

describe("add_kubernetes_metadata", () => {
  async function enriched(api: { options: object }, options: object, input: object[]) {
    return (await runProcessors([{ add_kubernetes_metadata: { ...api.options, ...options } }], input)).events;
  }

  test("adds the pod, its container, node, namespace and controllers", async () => {
    const api = await startKubernetes();
    api.apply("nodes", {
      metadata: { name: "node-1", labels: { "a.b": "1", c: "2" }, annotations: { n: "3", m: "4" } },
    });
    api.apply("namespaces", { metadata: { name: "default", labels: { team: "x", secret: "y" } } });
    const owned = (name: string, kind: string, owner: string) => ({
      metadata: { name, namespace: "default", ownerReferences: ownedBy(kind, owner) },
    });
    api.apply("replicasets", owned("web-5d4", "Deployment", "web"));
    api.apply("jobs", owned("backup-1", "CronJob", "backup"));
    const annotations = { "a.io/b": "kept", other: "no" };
    api.addPod({ name: "web", labels: { "app.io/name": "web" }, annotations, owner: ["ReplicaSet", "web-5d4"] });
    api.addPod({ name: "job", owner: ["Job", "backup-1"] });
    const options = {
      include_annotations: ["a.io/b"],
      "annotations.dedot": false,
      add_resource_metadata: {
        node: { include_labels: ["^a\\."], include_annotations: ["^n"], use_regex_include: true },
        namespace: { exclude_labels: ["secret"] },
        deployment: true,
        cronjob: true,
      },
    };
    const [web, job] = await enriched(api, options, [lineOf("web"), lineOf("job")]);
    expect(web.kubernetes).toEqual({
      pod: { name: "web", uid: "uid-web", ip: "127.0.0.1" },
      container: { name: "app" },
      labels: { "app_io/name": "web" },
      annotations: { a: { "io/b": "kept" } },
      namespace: "default",
      namespace_uid: "uid-default",
      namespace_labels: { team: "x" },
      node: { name: "node-1", uid: "uid-node-1", labels: { a_b: "1" }, annotations: { n: "3" } },
      replicaset: { name: "web-5d4" },
      deployment: { name: "web" },
    });
    expect(web.container).toEqual({ id: containerId("web/app"), runtime: "containerd", image: { name: "app:1" } });
    expect(web.orchestrator).toEqual({ cluster: { name: "test-cluster", url: api.url } });
    expect(job.kubernetes).toMatchObject({ job: { name: "backup-1" }, cronjob: { name: "backup" } });
    expect(api.requests.find(({ kind }) => kind === "jobs")?.headers.accept).toContain("PartialObjectMetadataList");
  });

  test("by default finds containers by the usual paths and by metricset.host", async () => {
    const api = await startKubernetes();
    const [id, previousId] = [containerId("now"), containerId("before")];
    api.addPod({
      name: "web",
      ip: "10.0.0.1",
      containers: [{ name: "app", id, previousId, restarts: 3, ports: [80] }],
    });
    const events = await enriched(api, PATIENT, [
      lineOf("web", id),
      lineOf("web", previousId),
      from(`/hostfs/var/lib/docker/containers/${id}/${id}-json.log`),
      from("/var/log/pods/default_web_uid-web/app/3.log"),
      from("/var/log/pods/default_web_uid-web/app/2.log.20260131-120000"),
      { metricset: { host: "10.0.0.1:80" } },
      { metricset: { host: "10.9.9.9:80" } },
      { source: `/var/lib/docker/containers/${id}/${id}-json.log` },
      from("/var/log/syslog"),
      { ...lineOf("web", id), kubernetes: { pod: { name: "told" } } },
    ]);
    const ids = [id, previousId, id, id, previousId, id, undefined, id, undefined, undefined];
    expect(events.map(({ container }) => container?.id)).toEqual(ids);
    expect(events.at(-1).kubernetes).toEqual({ pod: { name: "told" } });
  });

  test("uses the indexers and matchers that it is given, and no others", async () => {
    const api = await startKubernetes();
    api.apply("nodes", { metadata: { name: "node-2" } });
    api.addPod({ name: "web", node: "node-2", ip: "10.0.0.1", containers: [{ name: "app", ports: [80] }] });
    const options = {
      scope: "cluster",
      "default_indexers.enabled": false,
      "default_matchers.enabled": false,
      indexers: [{ ip_port: null }, { pod_name: null }, { pod_uid: {} }],
      matchers: [
        { logs_path: { logs_path: "/var/lib/kubelet/pods", resource_type: "pod" } },
        { fields: { lookup_fields: ["owner"], regex_pattern: "^pod:(?P<key>.*)" } },
        { field_format: { format: "%{[ip]}:%{[port]}" } },
      ],
    };
    const events = await enriched(api, options, [
      from("/var/lib/kubelet/pods/uid-web/volumes/kubernetes.io~empty-dir/logs/a.log"),
      { owner: "pod:default/web" },
      { owner: "pod:default/gone", ip: "10.0.0.1", port: 80 },
      lineOf("web"),
    ]);
    expect(events.map(({ kubernetes }) => kubernetes?.pod.name)).toEqual(["web", "web", "web", undefined]);
  });

  test("holds a line for the first list, a new container and its new namespace", async () => {
    const api = await startKubernetes();
    api.addPod({ name: "old" });
    api.fail({ kind: "pods", status: 503, times: 2 });
    const release = api.hold("nodes");
    const { pass } = await running([{ add_kubernetes_metadata: { ...api.options, ...PATIENT } }]);
    expect(await pass({ message: "of no container" })).toBeDefined();
    const early = pass(lineOf("old"));
    await delay(30).then(release);
    expect((await early).kubernetes.node.uid).toBe("uid-node-1");

    const fresh = pass({ ...lineOf("new"), metricset: { host: "127.0.0.1" } });
    await delay(30);
    api.apply("pods", pod({ name: "new", namespace: "young", containers: [{ name: "app", state: "waiting" }] }));
    await delay(30);
    api.apply("pods", pod({ name: "new", namespace: "young" }));
    await delay(30);
    api.apply("namespaces", { metadata: { name: "young", labels: { team: "a" } } });
    expect((await fresh).kubernetes).toMatchObject({ pod: { name: "new" }, namespace_labels: { team: "a" } });

    api.apply("nodes", { metadata: { name: "node-1", labels: { zone: "b" } } });
    await until(async () => (await pass(lineOf("old"))).kubernetes.node.labels?.zone === "b");
  });

  test("lets lines go when the list or their container never comes", async () => {
    const api = await startKubernetes();
    const options = { wait_for_sync: "50ms", wait_for_metadata: "50ms" };
    const lines = Array.from({ length: 3000 }, (_, at) => lineOf(`stale-${at}`));
    expect(await enriched(api, options, lines)).toHaveLength(3000);
    api.hold("pods");
    expect(await enriched(api, options, [lineOf("a")])).toMatchObject([{ message: "line" }]);
  });

  test("does without a forbidden kind", async () => {
    const api = await startKubernetes();
    api.addPod({ name: "web" });
    api.forbidden.add("nodes").add("namespaces");
    const [{ kubernetes }] = await enriched(api, PATIENT, [lineOf("web")]);
    expect([kubernetes.pod.name, kubernetes.node, kubernetes.namespace_uid]).toEqual([
      "web",
      { name: "node-1" },
      undefined,
    ]);
  });

  test("says so when the cluster has no such node", async () => {
    const api = await startKubernetes();
    const { said } = await running([{ add_kubernetes_metadata: { ...api.options, node: "typo" } }]);
    await until(() => said().length > 0);
    expect(said()).toMatchObject([{ message: expect.stringContaining('no node "typo"') }]);
  });

  test("keeps a deleted pod's metadata for lines that wait behind a full queue", async () => {
    const api = await startKubernetes();
    api.addPod({ name: "web" });
    const [output, room] = [scriptedExporter(), gate()];
    output.answer = () => room.opened.then(() => DELIVERED);
    const processors = [
      { add_kubernetes_metadata: { ...api.options, cleanup_timeout: "20ms", wait_for_metadata: 0 } },
      { drop_event: { "when.not.has_fields": ["kubernetes.pod.name"] } },
    ];
    const config = onePipeline({ embedded: { processors, "queue.mem.events": 32 } }, { scripted: {} });
    const { host } = await startHost(config, { components: [output.definition] });
    const backlog = host.publish("embedded", Array(64).fill(lineOf("web")));
    await until(() => output.requests.length > 0);
    api.delete("pods", "web");
    await delay(150);
    const late = host.publish("embedded", { ...lineOf("web"), message: "late" });
    room.open();
    await Promise.all([backlog, late]);
    expect(output.received.at(-1)).toBe("late");
  });

  test("moves to the cluster that a changed kubeconfig names, at a reload", async () => {
    const [old, fresh] = [await startKubernetes(), await startKubernetes()];
    fresh.addPod({ name: "web" });
    const { host, pass, config } = await running([{ add_kubernetes_metadata: { ...old.options, ...PATIENT } }]);
    await until(() => old.openWatches() === 3);
    copyFileSync(fresh.kubeConfig, old.kubeConfig);
    await host.reload(config);
    expect((await pass(lineOf("web"))).orchestrator.cluster.url).toBe(fresh.url);
  });

  test("says once that there is no cluster, and picks up a kubeconfig that appears", async () => {
    const none = await running([{ add_kubernetes_metadata: PATIENT }, { add_kubernetes_metadata: PATIENT }]);
    expect((await none.pass(lineOf("web"))).kubernetes).toBeUndefined();
    expect(none.said()).toMatchObject([{ message: expect.stringContaining("no Kubernetes cluster") }]);

    const api = await startKubernetes();
    api.addPod({ name: "web" });
    const kube_config = join(dirname(api.kubeConfig), "later");
    const { pass, said } = await running([{ add_kubernetes_metadata: { ...api.options, ...PATIENT, kube_config } }]);
    expect((await pass(lineOf("web"))).kubernetes).toBeUndefined();
    copyFileSync(api.kubeConfig, kube_config);
    await until(async () => (await pass(lineOf("web"))).kubernetes);
    expect(said().map(({ level }) => level)).toEqual(["warn", "info"]);
  });

  test("gives 1,000 short-lived pods their own metadata in ten receivers, over one watch", async () => {
    const api = await startKubernetes();
    const capture = captureExporter();
    const ids = Array.from({ length: 10 }, (_, at) => `embedded/${at}`);
    const receivers = ids.map((id, at) => {
      const options = { ...api.options, ...PATIENT, exclude_labels: [`${at % 3}`] };
      return [id, { processors: [{ add_kubernetes_metadata: options }] }];
    });
    const config = onePipeline(Object.fromEntries(receivers), { capture: {} });
    const { host } = await startHost(config, { components: [capture.definition] });
    await until(() => api.openWatches() === 3);
    const names = Array.from({ length: 1000 }, (_, at) => `pod-${at}`);
    const published = names.map((name, at) => host.publish(ids[at % 10] as string, { ...lineOf(name), message: name }));
    for (const name of names) {
      api.addPod({ name });
      api.delete("pods", name);
    }
    await Promise.all(published);
    expect(capture.events.filter(({ message, kubernetes }) => kubernetes?.pod.name === message)).toHaveLength(1000);
    expect([api.count("list", "pods"), api.count("watch", "pods")]).toEqual([1, 1]);
    await host.shutdown();
    await until(() => api.openWatches() === 0);
  });

  test.each([
    [{ "default_matchers.enabled": false }, "give a matcher"],
    [{ host: "https://127.0.0.1:6443" }, "must be the name of a node"],
    [{ indexers: [{ podname: null }] }, "pod_name"],
    [{ include_labels: ["("], use_regex_include: true }, "include_labels"],
    [{ matchers: [{ fields: { lookup_fields: ["a"], regex_pattern: "b" } }] }, "needs a group named key"],
  ])("refuses %j", async (options, message) => {
    const config = onePipeline({ embedded: { processors: [{ add_kubernetes_metadata: options }] } }, { console: {} });
    await expect(createHost(config, { logger: memoryLogger() })).rejects.toThrow(message);
  });
});

describe("the table of containers", () => {
  function tableOf(cleanupMs: number) {
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance"] });
    return new ContainerTable({ settled: Promise.resolve(), live: true }, cleanupMs);
  }

  test("forgets what is removed and unused, and nothing else", () => {
    const table = tableOf(60_000);
    const keys = (...names: string[]) => new Map(names.map((name) => [name, { name }]));
    for (let at = 0; at < 1000; at++) table.set(`${at}`, keys(`id-${at}`, "reused"));
    for (let at = 0; at < 999; at++) table.retire(`${at}`);
    vi.advanceTimersByTime(59_000);
    expect(table.size).toBe(1001);
    table.get("id-0", performance.now());
    vi.advanceTimersByTime(30_000);
    expect(table.size).toBe(3);
    vi.advanceTimersByTime(60_000);
    expect([table.size, table.get("reused", 0)?.fields, vi.getTimerCount()]).toEqual([2, { name: "reused" }, 0]);
  });

  test("waits briefly for the objects around a pod, at no cost to the next container", async () => {
    const table = tableOf(0);
    const began = performance.now();
    for (let at = 0; at < 100; at++) table.set(`${at}`, new Map([[`${at}`, {}]]), false);
    for (let at = 0; at < 100; at++) {
      void table.untilKnown(`${at}`, 3000);
      await vi.runAllTimersAsync();
    }
    expect([performance.now() - began, table.get("99", 0)?.complete]).toEqual([1000, true]);
    void table.untilKnown("new", 3000);
    await vi.runAllTimersAsync();
    expect(performance.now() - began).toBe(4000);
  });

  test("waits once for a key, and spends little time on keys that never come", async () => {
    const table = tableOf(0);
    const began = performance.now();
    for (let at = 0; at < 1000; at++) {
      void table.untilKnown(`stale-${at}`, 3000);
      await vi.runAllTimersAsync();
    }
    expect(performance.now() - began).toBeLessThan(8000);
    vi.advanceTimersByTime(60_000);
    expect(table.untilKnown("stale-0", 3000)).toBeUndefined();
    expect(table.untilKnown("new", 3000)).toBeInstanceOf(Promise);
  });
});

describe("add_docker_metadata", () => {
  const dockerLine = (id: string) => from(`/var/lib/docker/containers/${id}/${id}-json.log`);

  test("matches by path, field, name, short id and process", async () => {
    const engine = await startDocker();
    const id = engine.run({ name: "web", image: "nginx:1", labels: { "com.example.tier": "front" } });
    engine.stop("web");
    const hostfs = tempDirectory();
    writeFile(hostfs, "proc/42/cgroup", `0::/system.slice/docker-${id}.scope\n`);
    const options = { host: engine.host, match_fields: ["who"], match_short_id: true, hostfs, ...PATIENT };
    const input = [
      dockerLine(id),
      ...[id, "web", id.slice(0, 12)].map((who) => ({ who })),
      { process: { pid: 7, parent: { pid: 42 } } },
      { who: "web", container: { runtime: "docker" } },
      { who: "other", process: { pid: 7 } },
      from("/var/log/app/deep/down/here.log"),
    ];
    const { events } = await runProcessors([{ add_docker_metadata: options }], input);
    const container = { id, name: "web", image: { name: "nginx:1" }, labels: { com_example_tier: "front" } };
    const expected = [...Array(5).fill(container), { ...container, runtime: "docker" }, undefined, undefined];
    expect(events.map((event) => event.container)).toEqual(expected);

    const moved = { host: engine.host, match_source_index: 1, "labels.dedot": false };
    const other = await runProcessors([{ add_docker_metadata: moved }], [from(`/logs/${id}/a.log`), dockerLine(id)]);
    expect(other.events.map((event) => event.container?.labels)).toEqual([
      { com: { example: { tier: "front" } } },
      undefined,
    ]);
  });

  test("says once that Docker is absent, picks it up later, and then waits for a new container", async () => {
    const socket = join(tempDirectory(), "docker.sock");
    vi.stubEnv("DOCKER_HOST", `unix://${socket}`);
    const { pass, said } = await running([{ add_docker_metadata: PATIENT }]);
    expect((await pass(dockerLine(dockerId("web")))).container).toBeUndefined();
    const engine = await startDocker({ socket });
    engine.run({ name: "web" });
    await until(async () => (await pass(dockerLine(dockerId("web")))).container);
    const brief = pass(dockerLine(dockerId("brief")));
    await delay(30);
    engine.remove(engine.run({ name: "brief" }));
    expect((await brief).container.name).toBe("brief");
    expect(said().map(({ level }) => level)).toEqual(["warn", "info"]);
  });

  test("forgets a removed container after cleanup_timeout", async () => {
    const engine = await startDocker();
    const id = engine.run({ name: "web" });
    const { pass } = await running([
      { add_docker_metadata: { host: engine.host, cleanup_timeout: "20ms", wait_for_metadata: 0 } },
    ]);
    expect((await pass(dockerLine(id))).container.name).toBe("web");
    engine.remove("web");
    await until(() => delay(100).then(async () => (await pass(dockerLine(id))).container === undefined));
  });
});

describe("add_cloud_metadata", () => {
  const OCEAN = { "/metadata/v1.json": '{"droplet_id":1234567,"region":"nyc2"}' };
  const ocean = {
    provider: "digitalocean",
    service: { name: "Droplets" },
    instance: { id: "1234567" },
    region: "nyc2",
  };
  const SERVICES = {
    aws: {
      header: ["x-aws-ec2-metadata-token", "session"],
      routes: {
        "/latest/dynamic/instance-identity/document":
          '{"accountId":"1","instanceId":"i-4e","instanceType":"t2.medium","imageId":"ami-1","region":"us-east-1","availabilityZone":"us-east-1c"}',
      },
      cloud: {
        provider: "aws",
        instance: { id: "i-4e" },
        machine: { type: "t2.medium" },
        availability_zone: "us-east-1c",
      },
    },
    gcp: {
      header: ["metadata-flavor", "Google"],
      routes: {
        "/computeMetadata/v1/?recursive=true&alt=json":
          '{"instance":{"id":1234556778987654321,"zone":"projects/1/zones/us-east1-b","machineType":"projects/1/machineTypes/f1-micro"},"project":{"projectId":"my-dev"}}',
      },
      cloud: {
        provider: "gcp",
        instance: { id: "1234556778987654321" },
        machine: { type: "f1-micro" },
        region: "us-east1",
      },
    },
    azure: {
      header: ["metadata", "true"],
      routes: {
        "/metadata/instance/compute?api-version=2021-02-01":
          '{"vmId":"04ab","name":"vm","location":"eastus2","zone":""}',
      },
      cloud: { provider: "azure", instance: { id: "04ab", name: "vm" }, region: "eastus2" },
    },
    digitalocean: { routes: OCEAN, cloud: ocean },
    tencent: {
      routes: {
        "/latest/meta-data/instance-id": "ins-5",
        "/latest/meta-data/placement/region": "ap-guangzhou",
        "/latest/meta-data/placement/zone": "ap-guangzhou-2",
      },
      cloud: { provider: "qcloud", instance: { id: "ins-5" }, availability_zone: "ap-guangzhou-2" },
    },
    "tencent without a version": {
      routes: {
        "/meta-data/instance-id": "ins-5",
        "/meta-data/placement/region": "gz",
        "/meta-data/placement/zone": "gz-2",
      },
      cloud: { provider: "qcloud", region: "gz" },
    },
    alibaba: {
      header: ["x-aliyun-ecs-metadata-token", "session"],
      routes: {
        "/latest/meta-data/instance-id": "i-wz9",
        "/latest/meta-data/region-id": "cn-shenzhen",
        "/latest/meta-data/zone-id": "cn-shenzhen-a",
      },
      cloud: { provider: "ecs", instance: { id: "i-wz9" }, region: "cn-shenzhen" },
    },
  };

  async function startService(
    { header, routes }: { header?: string[]; routes: Record<string, string> },
    held?: Promise<void>,
  ) {
    const asked: string[] = [];
    const [name = "", value] = header ?? [];
    const { url } = await startServer(async ({ method, url = "", headers }, _body, response) => {
      asked.push(url);
      await held;
      if (method === "PUT" && url === "/latest/api/token" && headers[`${name}-ttl-seconds`]) response.end(value);
      else if (routes[url] === undefined) response.writeHead(404).end();
      else if (headers[name] !== value) response.writeHead(401).end();
      else response.end(routes[url]);
    });
    return { url, asked };
  }

  test.each(Object.entries(SERVICES))("tells %s from the others", async (_name, service) => {
    const { url } = await startService(service);
    const targets = targetsOf(cloudSchema.parse({}), { BULKHEAD_CLOUD_METADATA_URL: url });
    expect(targets.map((target) => target.url)).toEqual(Array(6).fill(`${url}/`));
    const lookup = new CloudLookup(targets, 30_000, memoryLogger());
    await lookup.finished;
    expect(lookup.cloud).toMatchObject(service.cloud);
  });

  test("takes a page that answers every path for no provider, and gives up on silence", async () => {
    const portal = await startServer((_request, _body, response) => response.end("<html>Log in</html>"));
    const silent = await startServer(() => undefined);
    for (const [{ url }, timeout, reason] of [
      [portal, 30_000, "not JSON"],
      [silent, 30, "no answer within 30 ms"],
    ] as const) {
      const logger = memoryLogger();
      const lookup = new CloudLookup(
        targetsOf(cloudSchema.parse({}), { BULKHEAD_CLOUD_METADATA_URL: url }),
        timeout,
        logger,
      );
      await lookup.finished;
      expect([lookup.cloud, logger.lines]).toMatchObject([undefined, [{ message: expect.stringContaining(reason) }]]);
    }
  });

  test("chooses whom to ask from the options, the environment and the firmware", () => {
    const asked = (options: object, env = {}, vendor = "") =>
      targetsOf(cloudSchema.parse(options), env, () => vendor).map(({ provider }) => provider);
    expect(asked({})).toEqual(["aws", "gcp", "azure", "digitalocean"]);
    expect(asked({}, { AWS_EC2_METADATA_DISABLED: "TRUE" }, "Alibaba Cloud")).toEqual([
      "gcp",
      "azure",
      "digitalocean",
      "alibaba",
    ]);
    expect(asked({ providers: ["ec2", "qcloud", "hetzner"] })).toEqual(["aws", "tencent"]);
    expect(asked({ endpoints: { gcp: "http://127.0.0.1:1" } }, { BULKHEAD_CLOUD_METADATA_URL: "off" })).toEqual([
      "gcp",
    ]);
    expect(asked({}, { BEATS_ADD_CLOUD_METADATA_PROVIDERS: "gce, azure" })).toEqual(["gcp", "azure"]);
    const hosted = cloudSchema.parse({ host: "127.0.0.1:1", providers: ["aws", "ecs"] });
    const urls = targetsOf(hosted, { BULKHEAD_CLOUD_METADATA_URL: "off" }).map(({ url }) => url);
    expect(urls).toEqual(Array(2).fill("http://127.0.0.1:1/"));
    expect(() => asked({}, { BULKHEAD_CLOUD_METADATA_URL: "typo" })).toThrow("BULKHEAD_CLOUD_METADATA_URL");
  });

  test("asks once for a host, and replaces fields only with overwrite", async () => {
    const { url, asked } = await startService({ routes: OCEAN });
    vi.stubEnv("BULKHEAD_CLOUD_METADATA_URL", url);
    const options = { providers: ["digitalocean"], timeout: "30s", wait_for_metadata: "30s" };
    const processors = [
      { add_cloud_metadata: { ...options, overwrite: true, "when.has_fields": ["mine"] } },
      { add_cloud_metadata: options },
    ];
    const cloud = { region: "own" };
    const { events } = await runProcessors(processors, [{ message: "a" }, { cloud }, { cloud, mine: true }]);
    expect(events.map((event) => event.cloud)).toEqual([ocean, { ...ocean, ...cloud }, ocean]);
    expect(asked).toEqual(["/metadata/v1.json"]);
  });

  test("starts and passes events on while the answer is outstanding", async () => {
    let answer = () => {};
    const held = new Promise<void>((resolve) => {
      answer = resolve;
    });
    onTestFinished(() => answer());
    const { url } = await startService({ routes: OCEAN }, held);
    const { pass } = await running([
      { add_cloud_metadata: { "endpoints.digitalocean": url, timeout: "10m", wait_for_metadata: "20ms" } },
    ]);
    expect((await pass({ message: "early" })).cloud).toBeUndefined();
    answer();
    await until(async () => (await pass({ message: "late" })).cloud);
  });
});

test("validate and try ask no server, and a run asks all three", async () => {
  const [api, engine] = [await startKubernetes(), await startDocker()];
  let asked = 0;
  const { url } = await startServer((_request, _body, response) => {
    asked++;
    response.writeHead(404).end();
  });
  const directory = tempDirectory();
  api.addPod({ name: "web" });
  const sample = writeFile(
    directory,
    `containers/web_default_app-${containerId("web/app")}.log`,
    "2026-01-31T12:00:00Z stdout F hi\n",
  );
  const processors = [
    { add_cloud_metadata: { "endpoints.gcp": url, timeout: "30s", wait_for_metadata: "30s" } },
    { add_docker_metadata: { host: engine.host, match_fields: ["message"], ...PATIENT } },
    { add_kubernetes_metadata: { ...api.options, ...PATIENT } },
  ];
  const config = onePipeline(
    { filestream: { paths: [sample], parsers: [{ container: {} }], processors } },
    { console: {} },
  );
  const file = writeFile(directory, "config.yml", JSON.stringify(config));
  const counts = () => [asked, engine.requests.length, api.requests.length].map(Boolean);
  for (const args of [["validate"], ["try", sample]]) {
    expect(await runCommand([...args, "-c", file], { cwd: directory })).toMatchObject({ status: 0 });
  }
  expect(counts()).toEqual([false, false, false]);
  const { status, stdout } = await runCommand(["-c", file, "--once"], { cwd: directory });
  expect([status, JSON.parse(stdout).kubernetes.pod.name, counts()]).toEqual([0, "web", [true, true, true]]);
});
