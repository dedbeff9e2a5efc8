import { mkdirSync, statfsSync } from "node:fs";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { cpus, totalmem } from "node:os";
import { join } from "node:path";
import { createServer as createTlsServer, type TlsOptions } from "node:tls";
import fc from "fast-check";
import { describe, expect, onTestFinished, test } from "vitest";
import type { ReceiverContext } from "../../src/component/receiver.js";
import { SharedResources } from "../../src/component/shared-resources.js";
import type { Fields } from "../../src/component/value.js";
import { EventFeed } from "../../src/receivers/metricbeat/kubernetes/events.js";
import { kubernetesModule } from "../../src/receivers/metricbeat/kubernetes/module.js";
import { parseQuantity } from "../../src/receivers/metricbeat/kubernetes/quantity.js";
import { parseAddress } from "../../src/receivers/metricbeat/redis/address.js";
import { ReplyReader } from "../../src/receivers/metricbeat/redis/client.js";
import { CpuMeter } from "../../src/receivers/metricbeat/system/cpu.js";
import { Filesystems } from "../../src/receivers/metricbeat/system/filesystem.js";
import { Proc } from "../../src/receivers/metricbeat/system/proc.js";
import { makeCertificates } from "../support/certificates.js";
import { DELIVERED, gate, never, scriptedExporter } from "../support/components.js";
import { tempDirectory, writeFile } from "../support/files.js";
import { captureExporter, memoryLogger, startHost } from "../support/host.js";
import { startServer } from "../support/http.js";
import { containerId, startKubernetes } from "../support/kubernetes.js";
import { until } from "../support/wait.js";

const OFTEN = { period: "20ms", timeout: "30s" };

async function start(modules: object[], once = false, more = {}) {
  const capture = captureExporter();
  const config = { "metricbeat.modules": modules, "queue.mem.flush.timeout": 0, "output.capture": {}, ...more };
  const started = await startHost(config, { components: [capture.definition], once });
  if (once) await started.host.finished();
  const of = (name: string) => capture.events.filter(({ metricset }) => metricset.name === name);
  return { ...started, ...capture, of };
}

const failure = (text: string) => ({ error: { message: expect.stringContaining(text) } });
const bulk = (text: string) => `$${Buffer.byteLength(text)}\r\n${text}\r\n`;
const INFO = `${bulk("# Server\r\nredis_version:7.2.0\r\ntotal_net_input_bytes:9007199254740993\r\ndb2:keys=5,expires=1\r\n")}:4\r\n`;

async function fakeRedis(answer: (request: string) => string | undefined, tls?: TlsOptions) {
  const open = new Set<Socket>();
  const requests: string[] = [];
  const serve = (socket: Socket) => {
    open.add(socket);
    socket.on("error", () => {}).on("close", () => open.delete(socket));
    socket.on("data", (data) => {
      requests.push(String(data));
      socket.write(answer(String(data)) ?? "");
    });
  };
  const server = tls ? createTlsServer(tls, serve) : createServer(serve);
  await new Promise<void>((resolve) => server.listen(0, "127.0.0.1", resolve));
  onTestFinished(() => void server.close());
  return { address: `127.0.0.1:${(server.address() as AddressInfo).port}`, open, requests };
}

describe("the receiver", () => {
  test("names a module or metricset that it lacks", async () => {
    await expect(start([{ module: "mysql" }])).rejects.toThrow(/mysql/);
    await expect(start([{ module: "system", metricsets: ["diskio"] }])).rejects.toThrow(/"diskio" is not supported/);
    await expect(start([{ module: "system", metricsets: ["process"] }])).rejects.toThrow(/"process" is not supported/);
    await expect(start([{ module: "kubernetes" }])).rejects.toThrow(/must name the kubelet/);
  });

  test("a silent host times out, delays no other, and is hung up on", async () => {
    const [silent, good] = [await fakeRedis(() => undefined), await fakeRedis(() => INFO)];
    const { host, events } = await start([
      { module: "redis", hosts: [silent.address, good.address], ...OFTEN, timeout: "1h" },
      { module: "redis", hosts: silent.address, period: "20ms" },
    ]);
    await until(() => good.requests.length > 3 && events.some(({ error }) => error?.message.includes("of 20 ms")));
    expect(JSON.stringify(host.stats())).toContain("no answer within the timeout");
    await host.shutdown();
    await until(() => silent.open.size + good.open.size === 0);
  });

  test("does not fetch behind a full queue, and counts the periods that it missed", async () => {
    const redis = await fakeRedis(() => INFO);
    const [output, room] = [scriptedExporter(), gate()];
    output.answer = () => room.opened.then(() => DELIVERED);
    const modules = [{ module: "redis", hosts: redis.address, ...OFTEN, period: "1ms" }];
    const config = { "metricbeat.modules": modules, "queue.mem": { events: 32 }, "output.scripted": {} };
    const { host } = await startHost(config, { components: [output.definition] });
    await until(() => redis.requests.length >= 16);
    const ticker = await fakeRedis(() => INFO);
    await start([{ module: "redis", hosts: ticker.address, ...OFTEN, period: "1ms" }]);
    await until(() => ticker.requests.length > 40);
    expect(redis.requests.length).toBeLessThanOrEqual(18);
    room.open();
    await until(() => redis.requests.length > 20);
    expect(JSON.stringify(host.stats())).toContain("periods_skipped");
  });
});

describe("redis", () => {
  test("one INFO over TLS serves both metricsets, with exact counters", async () => {
    const { serverTls, ca } = makeCertificates();
    const redis = await fakeRedis(() => INFO, serverTls);
    const hosts = `rediss://${redis.address}`;
    const { events, texts } = await start(
      [{ module: "redis", hosts, "ssl.certificate_authorities": ca.certFile }],
      true,
    );
    expect(events).toMatchObject([
      { redis: { info: { slowlog: { count: 4 } } }, service: { version: "7.2.0", address: redis.address } },
      { redis: { keyspace: { id: "db2", keys: 5, expires: 1 } }, event: { duration: expect.any(Number) } },
    ]);
    expect(texts[0]).toContain('"bytes":9007199254740993');
    expect((await start([{ module: "redis", hosts }], true)).events[0]).toMatchObject(failure("certificate"));
    expect(redis.requests).toHaveLength(1);
  });

  test("a refused login shows no password, and the next period tries again", async () => {
    const redis = await fakeRedis(() =>
      redis.requests.length < 3 ? "-ERR unknown command 'AUTH', with args 'hunter2'\r\n" : `+OK\r\n${INFO}`,
    );
    const { events, logs } = await start([{ module: "redis", hosts: `redis://:hunter2@${redis.address}`, ...OFTEN }]);
    await until(() => events.some((event) => event.redis));
    expect(events[0]).toMatchObject(failure("refused the login"));
    expect(logs.filter(({ message }) => message.includes("cannot fetch"))).toHaveLength(1);
    expect(JSON.stringify([events, logs])).not.toContain("hunter2");
  });

  test("replies are read wherever the chunks end", () => {
    const property = fc.property(
      fc.array(fc.string({ unit: "grapheme" })),
      fc.integer({ min: 1, max: 9 }),
      (texts, size) => {
        const bytes = Buffer.from(texts.map((text) => bulk(`${text}\r\n`)).join(""));
        const reader = new ReplyReader();
        const read: string[] = [];
        for (let at = 0; at < bytes.length; at += size)
          for (const { text } of reader.push(bytes.subarray(at, at + size))) read.push(text.slice(0, -2));
        expect(read).toEqual(texts);
      },
    );
    fc.assert(property, { seed: 1 });
    expect(() => new ReplyReader().push(Buffer.from("HTTP/1.1 400"))).toThrow("does not speak");
    expect(() => new ReplyReader().push(Buffer.from("$99999999\r\n"))).toThrow("at most");
  });

  test("addresses", () => {
    expect(parseAddress("[::1]")).toMatchObject({ target: { host: "::1", port: 6379 }, secure: false });
    expect(parseAddress("redis://db:1?password=x")).toMatchObject({ shown: "db:1", password: "x" });
    expect(() => parseAddress(":x@db")).toThrow("must start with redis://");
    expect(() => parseAddress("redis://:12/34@db")).toThrow("expected host:port");
  });
});

describe("system", () => {
  function machine(files: Record<string, string>) {
    const root = tempDirectory();
    for (const name of ["proc/1/net", "proc/7", "my disk", "nfs"]) mkdirSync(join(root, name), { recursive: true });
    for (const [name, text] of Object.entries(files)) writeFile(root, `proc/${name}`, text);
    return root;
  }
  const STAT = "cpu  100 0 100 100 50 0 0 0 9 9\ncpu0 1\ncpu1 1\n";

  test("a stock system.yml runs on this machine, with a word on `process`", async () => {
    const directory = tempDirectory();
    writeFile(
      directory,
      "system.yml",
      `- module: system
  metricsets: [cpu, load, memory, network, process, process_summary, socket_summary]
  process.include_top_n: {by_cpu: 5, by_memory: 5}
- {module: system, period: 1m, metricsets: [filesystem, fsstat]}
- {module: system, period: 15m, metricsets: [uptime]}`,
    );
    const { events, of, logs } = await start([], true, { "metricbeat.config.modules.path": `${directory}/*.yml` });
    expect(logs.map(({ message }) => message).join()).toContain('"process" is not supported');
    if (process.platform === "linux") expect(events.filter(({ error }) => error)).toEqual([]);
    const [{ system, host }] = of("cpu");
    expect(host).toMatchObject({ name: expect.any(String), cpu: { usage: system.cpu.total.norm.pct } });
    expect(system.cpu.cores).toBe(cpus().length);
    expect(of("memory")[0].system.memory.total).toBe(totalmem());
    expect(of("uptime")).toMatchObject([{ metricset: { period: 900_000 } }]);
  });

  test("figures below hostfs", async () => {
    const hostfs = machine({
      stat: STAT,
      loadavg: "1.50 1.00 0.50 1/2 3\n",
      meminfo: "MemTotal: 1000 kB\nMemFree: 100 kB\nMemAvailable: 600 kB\nSwapTotal: 0 kB\nSwapFree: 0 kB\n",
      "1/net/dev": "Inter-|\n face |\n lo: 0 0\n  eth0:1 2 3 4 0 0 0 0 5 6 7 8 0 0 0 0\n",
      "1/net/tcp": "  sl\n   0: 0:1 0:0 0A 0\n   1: 0:1 0:2 01 0\n   2: 0:1 0:3 06 0\n",
      "1/net/udp": "  sl\n 12: 0:1 0:0 07 0\n",
      "1/mounts": [
        "/dev/a /my\\040disk/bound ext4 rw\n/dev/a /my\\040disk ext4 rw",
        "x:/ /nfs nfs4 ro\ntmpfs / tmpfs rw\n/dev/b /gone xfs rw",
      ].join("\n"),
      "1/stat": "1 (init) S 0",
      "7/stat": "7 (a) R (b) Z 1",
    });
    const metricsets = ["load", "memory", "network", "filesystem", "fsstat", "process_summary", "socket_summary"];
    const module = { module: "system", hostfs, metricsets, interfaces: "ETH0", "filesystem.ignore_types": "tmpfs" };
    const { of } = await start(
      [
        { ...module, timeout: "1m" },
        { module: "system", hostfs, metricsets: "uptime" },
      ],
      true,
    );
    const figures = (name: string) => of(name).map(({ system }) => Object.values(system)[0]);
    expect(figures("load")).toEqual([{ 1: 1.5, 5: 1, 15: 0.5, cores: 2, norm: { 1: 0.75, 5: 0.5, 15: 0.25 } }]);
    expect(figures("memory")).toMatchObject([
      { used: { bytes: 921_600, pct: 0.9 }, actual: { used: { pct: 0.4 } }, swap: { used: { pct: 0 } } },
    ]);
    expect(figures("network")).toMatchObject([{ name: "eth0", in: { bytes: 1, dropped: 4 }, out: { errors: 7 } }]);
    const { blocks, bsize } = statfsSync(hostfs);
    expect(figures("filesystem")).toMatchObject([
      { mount_point: "/my disk", type: "ext4", total: blocks * bsize },
      { mount_point: "/nfs", type: "nfs4", total: blocks * bsize },
    ]);
    expect(figures("fsstat")).toMatchObject([{ count: 2, total_size: { total: 2 * blocks * bsize } }]);
    expect(figures("process_summary")).toMatchObject([{ summary: { total: 2, sleeping: 1, zombie: 1, running: 0 } }]);
    expect(figures("socket_summary")).toMatchObject([
      { summary: { all: { count: 4, listening: 1 }, tcp: { all: { established: 1, time_wait: 1, closing: 0 } } } },
    ]);
    expect(of("uptime")).toMatchObject([failure("ENOENT")]);
  });

  test("CPU shares are of the time between two readings", async () => {
    const root = machine({ stat: STAT });
    const meter = new CpuMeter(new Proc(root), ["percentages", "normalized_percentages", "ticks"]);
    await meter.prepare(AbortSignal.abort());
    writeFile(root, "proc/stat", STAT.replace("100 0 100 100 50", "130 0 110 150 60"));
    const user = { pct: 0.6, norm: { pct: 0.3 }, ticks: 130 };
    expect(await meter.read()).toMatchObject({ system: { cpu: { user, total: { pct: 0.8 }, steal: { pct: 0 } } } });
  });

  test("a hung mount costs only itself, and is not asked twice", async () => {
    const proc = new Proc(machine({ mounts: "a /nfs nfs rw\nb / ext4 rw" }));
    const asked: string[] = [];
    const filesystems = new Filesystems(proc, { ignoreTypes: [], patienceMs: 5, skipped() {} }, async (path, type) => {
      asked.push(type);
      return type === "nfs" ? never() : statfsSync(path);
    });
    for (const _ of [1, 2]) {
      const results = await filesystems.measure(new AbortController().signal);
      expect(results).toMatchObject([{ message: "cannot measure the file system at /nfs" }, { point: "/" }]);
    }
    expect(asked).toEqual(["nfs", "ext4", "ext4"]);
  });
});

describe("kubernetes", () => {
  const MIB = 2 ** 20;
  const using = (name: string) => ({
    name,
    cpu: { usageNanoCores: 1e8 },
    memory: { usageBytes: 64 * MIB, workingSetBytes: 32 * MIB },
    rootfs: { usedBytes: 5, inodesUsed: 6 },
  });
  const podStats = (name: string, uid: string, ...containers: string[]) => ({
    podRef: { name, namespace: "default", uid },
    containers: containers.map(using),
    network: { rxBytes: 7 },
  });
  const SUMMARY = JSON.stringify({
    node: { nodeName: "node-1", cpu: { usageCoreNanoSeconds: 0 }, fs: { inodes: 3 } },
    pods: [podStats("web", "uid-web", "a", "b"), podStats("free", "uid-free", "app"), podStats("db", "older", "app")],
  }).replace('Seconds":0', 'Seconds":18014398509481985');

  async function startKubelet() {
    const { serverTls, ca } = makeCertificates();
    const tokenFile = writeFile(tempDirectory(), "token", "first\n");
    const kubelet = { token: "first", paths: [] as unknown[] };
    const { url } = await startServer(
      ({ url, headers }, _, response) => {
        kubelet.paths.push(url);
        response.writeHead(headers.authorization === `Bearer ${kubelet.token}` ? 200 : 401).end(SUMMARY);
      },
      { tls: serverTls },
    );
    const access = { hosts: url, bearer_token_file: tokenFile, "ssl.certificate_authorities": ca.certFile };
    return Object.assign(kubelet, { tokenFile, module: { module: "kubernetes", proxy_disable: true, ...access } });
  }

  test("one request gives nodes, pods and containers, with metadata and shares", async () => {
    const [api, kubelet] = [await startKubernetes(), await startKubelet()];
    const resources = { limits: { cpu: "250m", memory: "128Mi" } };
    api.addPod({ name: "web", labels: { app: "web" }, containers: ["a", "b"].map((name) => ({ name, resources })) });
    api.addPod({ name: "free" });
    api.addPod({ name: "db", labels: { app: "newer" } });
    const { of, texts, host } = await start([{ ...kubelet.module, ...api.options }], true);
    expect(kubelet.paths).toEqual(["/stats/summary"]);
    expect(of("node")).toMatchObject([{ kubernetes: { node: { uid: "uid-node-1", fs: { inodes: { count: 3 } } } } }]);
    expect(texts[0]).toContain('"ns":18014398509481985');
    const [web, free, db] = of("pod").map(({ kubernetes }) => kubernetes);
    expect(web).toMatchObject({ labels: { app: "web" }, namespace: "default", pod: { network: { rx: { bytes: 7 } } } });
    expect(web.pod.cpu.usage).toEqual({ nanocores: 2e8, node: { pct: 0.1 }, limit: { pct: 0.4 } });
    expect(web.pod.memory.working_set).toEqual({ bytes: 64 * MIB, limit: { pct: 0.25 } });
    expect(free.pod.cpu.usage).toEqual({ nanocores: 1e8, node: { pct: 0.05 } });
    expect([db.pod.name, db.pod.uid, db.labels]).toEqual(["db", "older", undefined]);
    const [a, , unlimited] = of("container");
    expect(a).toMatchObject({ container: { id: containerId("web/a") }, kubernetes: { pod: { name: "web" } } });
    expect(a.kubernetes.container.memory.usage).toEqual({
      bytes: 64 * MIB,
      node: { pct: 1 / 64 },
      limit: { pct: 0.5 },
    });
    expect(unlimited.kubernetes.container.cpu.usage.limit.pct).toBe(0.05);
    await host.shutdown();
    expect(api.count("list", "nodes")).toBe(1);
    await until(() => api.openWatches() === 0);
  });

  test("a token that rotates is read again, and add_metadata: false asks the API nothing", async () => {
    const [api, kubelet] = [await startKubernetes(), await startKubelet()];
    kubelet.token = "second";
    const { events } = await start([{ ...kubelet.module, ...api.options, ...OFTEN, add_metadata: false }]);
    await until(() => events.length > 0);
    expect(events[0]).toMatchObject(failure("HTTP 401"));
    writeFile(join(kubelet.tokenFile, ".."), "token", "second");
    await until(() => events.some(({ kubernetes }) => kubernetes?.pod?.name === "web"));
    expect(api.requests).toEqual([]);
  });

  test("an event comes each time it happens, and not again on a new list or its expiry", async () => {
    const api = await startKubernetes();
    const happen = (name: string, count = 1, lastTimestamp = new Date().toISOString()) =>
      api.apply("events", { metadata: { name, namespace: "default" }, message: name, count, lastTimestamp });
    happen("old", 1, "2020-01-01T00:00:00Z");
    const { events } = await start([{ module: "kubernetes", metricsets: "event", ...api.options }]);
    await until(() => api.openWatches("events") === 1);
    happen("pulled");
    happen("old", 2);
    api.delete("events", "pulled");
    await until(() => events.length >= 2);
    api.silenceWatches();
    happen("missed");
    api.compact();
    api.dropWatches();
    await until(() => api.count("list", "events") === 2 && api.openWatches("events") === 1);
    happen("last");
    const seen = () => events.map(({ kubernetes: { event } }) => `${event.message} ${event.count}`);
    await until(() => seen().includes("last 1"));
    expect(seen()).toEqual(["pulled 1", "old 2", "missed 1", "last 1"]);

    const module = { module: "kubernetes", metricsets: "event", skip_older: false, ...api.options };
    expect((await start([module], true)).events).toHaveLength(3);
    api.forbidden.add("events");
    expect((await start([module], true)).events).toMatchObject([failure("cannot watch")]);
  });

  test("events wait in order behind a full queue, and those that are dropped are counted", async () => {
    const api = await startKubernetes();
    const module = kubernetesModule.schema.parse(api.options);
    const stop = new AbortController();
    let dropped = 0;
    const count = (_name: string, amount: number) => (dropped += amount);
    const context = { hostShared: new SharedResources(), logger: memoryLogger(), signal: stop.signal, count };
    const feed = new EventFeed({ ...module, skip_older: false }, context as unknown as ReceiverContext, 1000);
    await feed.open();
    await feed.check();
    const [published, rooms] = [[] as Fields[], [gate(), gate()]];
    let batches = 0;
    const running = feed.run(async (events) => {
      published.push(...events);
      await rooms[batches++]?.opened;
    }, false);
    const happen = (at: number) =>
      api.apply("events", { metadata: { name: `${at}`, namespace: "default" }, count: at });
    happen(0);
    await until(() => batches === 1);
    for (let at = 1; at <= 1200; at++) happen(at);
    await until(() => dropped + feed.waiting === 1200);
    rooms[0]?.open();
    await until(() => batches === 2);
    stop.abort();
    rooms[1]?.open();
    await running;
    await feed.close();
    const counts = [0, ...Array.from({ length: 500 }, (_, at) => 501 + at)];
    expect(published).toMatchObject(counts.map((count) => ({ kubernetes: { event: { count } } })));
    expect(dropped).toBe(700);
  });

  test("quantities", () => {
    const texts = ["250m", "2", "1.5Gi", "12e6", "1E", "100k", "1ki", ""];
    expect(texts.map(parseQuantity)).toEqual([0.25, 2, 1.5 * 2 ** 30, 12e6, 1e18, 1e5, undefined, undefined]);
  });
});
