import { execFileSync, spawn, spawnSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, inject, onTestFinished, test } from "vitest";
import { replay } from "../../src/protocols/checkpoints/journal.js";
import { criLine, discover, nodeLogs } from "../autodiscover/support.js";
import { startCommand } from "../support/command.js";
import { startDocker } from "../support/docker.js";
import { tempDirectory, writeFile } from "../support/files.js";
import { containerId, startKubernetes } from "../support/kubernetes.js";
import { delay, until } from "../support/wait.js";
import { startJolokiaNetwork } from "./peers/jolokia.mjs";
import { startRedis } from "./peers/redis.mjs";

test("a Redis with a password is monitored through a secret of its own namespace, and of no other", async () => {
  const password = "s3cr3t p@ss";
  const redis = await startRedis(["--requirepass", password]);
  onTestFinished(redis.stop);
  execFileSync("redis-cli", ["-p", `${redis.port}`, "set", "a", "1"], {
    env: { ...process.env, REDISCLI_AUTH: password },
  });
  const api = await startKubernetes();
  api.addSecret("default", "redisPass", { value: password });
  const secret = "${kubernetes.default.redisPass.value}";
  const hosts = `\${data.host}:${redis.port}`;
  const hints = { module: "redis", metricsets: "info", hosts, password: secret };
  const annotations = Object.fromEntries(
    Object.entries(hints).map(([key, text]) => [`co.elastic.metrics/${key}`, text]),
  );
  api.addPod({ name: "hinted", annotations });
  api.addPod({ name: "templated", labels: { app: "redis" } });
  api.addPod({ name: "hinted-stranger", namespace: "staging", annotations });
  api.addPod({ name: "templated-stranger", namespace: "staging", labels: { app: "redis" } });
  const run = await discover(
    { type: "kubernetes", ...api.options, "hints.enabled": true },
    `templates:
      - condition.contains: {kubernetes.labels.app: redis}
        config: [{module: redis, metricsets: [info, keyspace], hosts: "${hosts}", password: "${secret}"}]`,
    { beat: "metricbeat" },
  );
  const seen = () => new Set(run.events.map(({ kubernetes, event }) => `${kubernetes.pod.name} ${event.dataset}`));
  await until(() => seen().size === 3);
  expect([...seen()].sort()).toEqual(["hinted redis.info", "templated redis.info", "templated redis.keyspace"]);
  expect(run.events.filter(({ error }) => error !== undefined)).toEqual([]);
  expect(run.events.find((event) => event.redis.keyspace).redis.keyspace.keys).toBe(1);
  for (const name of ["hinted-stranger", "templated-stranger"]) {
    expect(run.complaints()).toContainEqual(expect.stringMatching(`^pod staging/${name}.*"default" is refused`));
  }
  expect([run.inputs(), JSON.stringify([run.events, run.logs]).includes(password)]).toEqual([2, false]);
  for (const name of ["hinted", "templated"]) api.delete("pods", name);
  await until(() => run.inputs() === 0);
});

test("a Redis in Docker is monitored on its port", async () => {
  const redis = await startRedis();
  onTestFinished(redis.stop);
  const engine = await startDocker();
  const run = await discover(
    { type: "docker", host: engine.host },
    `templates:
      - condition: {equals.docker.container.image: redis}
        config: [{module: redis, metricsets: [info, keyspace], hosts: "\${data.host}:\${data.port}"}]`,
    { beat: "metricbeat" },
  );
  engine.run({ name: "cache", image: "redis", ports: [redis.port] });
  await until(() => run.events.length > 0);
  expect(run.events[0]).toMatchObject({
    container: { name: "cache" },
    redis: { info: { server: { tcp_port: redis.port } } },
  });
  engine.stop("cache");
  await until(() => run.inputs() === 0);
});

test("the Jolokia JVM agent is discovered, and its input ends after it", async () => {
  const network = await startJolokiaNetwork();
  onTestFinished(network.stop);
  const directory = tempDirectory();
  writeFile(directory, "orders/server.log", "[2026-01-02 03:04:05,006] INFO started (kafka.server.KafkaServer)\n");
  const template = (id: string) => ({
    "condition.contains": { "jolokia.agent.id": id },
    config: [
      { module: "kafka", log: { enabled: true, "var.paths": [`${directory}/\${data.jolokia.agent.id}/*.log`] } },
    ],
  });
  const interfaces = [{ name: "jol*", interval: "300ms", probe_timeout: "250ms", grace_period: "3s" }];
  const provider = { type: "jolokia", interfaces, cleanup_timeout: "0s", templates: [template("orders")] };
  const config = {
    "filebeat.autodiscover.providers": [provider],
    "output.console": {},
    "queue.mem.flush.timeout": "10ms",
  };
  writeFile(directory, "filebeat.yml", JSON.stringify(config));
  const command = [
    ...network.enter.slice(1),
    process.execPath,
    join(inject("dist"), "cli/main.js"),
    "-c",
    "filebeat.yml",
  ];
  const child = spawn("nsenter", command, { cwd: directory, stdio: ["ignore", "pipe", "inherit"] });
  onTestFinished(() => void child.kill("SIGKILL"));
  let output = "";
  child.stdout.on("data", (text) => {
    output += text;
  });
  const agent = await network.startAgent("orders", 8778);
  onTestFinished(agent.stop);
  await until(() => output.endsWith("\n"));
  expect(JSON.parse(output)).toMatchObject({
    message: "started",
    event: { dataset: "kafka.log" },
    jolokia: {
      agent: { id: "orders", version: "2.1.2" },
      url: `http://${network.address}:8778/jolokia/`,
      secured: false,
    },
  });
  const holdsLog = () => spawnSync("ls", ["-l", `/proc/${child.pid}/fd`]).stdout.includes("server.log");
  expect(holdsLog()).toBe(true);
  await agent.stop();
  await until(() => !holdsLog());
});

/** Loaded into the command: on SIGUSR2 it collects its garbage and says what is left. */
const REPORTER = `process.on("SIGUSR2", () => {
  gc(); gc();
  console.error("MEMORY " + JSON.stringify({ ...process.memoryUsage(), cpu: process.cpuUsage() }));
});`;

test("1,000 pods come and go: every line has its pod's metadata, nothing is left, and ten receivers share a watch", async () => {
  const [PODS, LINES] = [1000, 5];
  const api = await startKubernetes();
  const logs = nodeLogs();
  const directory = tempDirectory();
  const receivers = Object.fromEntries(
    Array.from({ length: 10 }, (_, index) => {
      const config = [{ type: "container", paths: [logs.glob], fields: { receiver: index } }];
      const templates = [{ "condition.equals": { "kubernetes.labels.team": `t${index}` }, config }];
      const providers = [{ type: "kubernetes", ...api.options, cleanup_timeout: "100ms", templates }];
      return [`filebeatreceiver/r${index}`, { "path.data": `data/r${index}`, "filebeat.autodiscover": { providers } }];
    }),
  );
  const pipelines = { logs: { receivers: Object.keys(receivers), exporters: ["console"] } };
  writeFile(directory, "c.yml", JSON.stringify({ receivers, exporters: { console: {} }, service: { pipelines } }));
  const reporter = pathToFileURL(writeFile(directory, "reporter.mjs", REPORTER));
  const env = { NODE_OPTIONS: `--expose-gc --import=${reporter}` };
  const command = startCommand(["-c", "c.yml"], { cwd: directory, env });
  const { pid } = command.child;
  let printed = 0;
  command.child.stdout.on("data", (text: string) => {
    printed += text.split("\n").length - 1;
  });

  const descriptors = () => readdirSync(`/proc/${pid}/fd`);
  const watches = () => {
    const read = (fd: string) => {
      try {
        return readFileSync(`/proc/${pid}/fdinfo/${fd}`, "utf8");
      } catch {
        return "";
      }
    };
    return descriptors().flatMap((fd) => read(fd).match(/^inotify/gm) ?? []).length;
  };
  const measure = async () => {
    const reports = () => [...command.stderr.matchAll(/^MEMORY (.*)\n/gm)];
    const before = reports().length;
    command.child.kill("SIGUSR2");
    await until(() => reports().length > before);
    const { heapUsed, external, rss, cpu } = JSON.parse(reports().at(-1)?.[1] ?? "");
    const mib = (bytes: number) => Math.round(bytes / 2 ** 20 / 0.1) / 10;
    const cpuSeconds = (cpu.user + cpu.system) / 1e6;
    return {
      heap: mib(heapUsed),
      external: mib(external),
      rss: mib(rss),
      fds: descriptors().length,
      watches: watches(),
      cpuSeconds,
    };
  };
  const savedKeys = () =>
    Object.values(receivers).flatMap((receiver) => [
      ...replay(readFileSync(join(directory, receiver["path.data"], "checkpoints.log")), "").states.keys(),
    ]);
  const expected: string[] = [];
  /** All but the first ten go to one receiver. */
  const round = async (prefix: string, count: number) => {
    const teamOf = (index: number) => (index < 10 ? index : 0);
    const names = Array.from({ length: count }, (_, index) => `${prefix}-${index}`);
    const say = (name: string, index: number, line: number, end = "\n") => {
      logs.write(name, criLine(`${name} ${line}`).trimEnd() + end);
      expected.push(`${name} ${line} ${name} ${name} ${containerId(`${name}/app`)} ${teamOf(index)}`);
    };
    for (const [index, name] of names.entries()) {
      for (let line = 1; line < LINES; line++) say(name, index, line);
      api.addPod({ name, labels: { team: `t${teamOf(index)}`, own: name } });
      if (index % 10 === 0) await delay(10);
    }
    await until(() => printed >= expected.length);
    const running = await measure();
    for (const [index, name] of names.entries()) {
      say(name, index, LINES, "");
      api.delete("pods", name);
      logs.remove(name);
      if (index % 10 === 0) await delay(10);
    }
    await until(() => printed >= expected.length && descriptors().length < 50);
    await until(() => watches() === 0 && savedKeys().length === 0);
    await delay(1000);
    return { running, after: await measure() };
  };

  await until(() => api.openWatches("pods") === 1);
  const start = await measure();
  const warm = (await round("warm", 50)).after;
  const first = await round("first", PODS);
  const second = await round("second", PODS);
  console.table({ start, warm, running: first.running, first: first.after, second: second.after });

  const arrived = command
    .events()
    .map(({ message, kubernetes, container, fields }) =>
      [message, kubernetes.pod.name, kubernetes.labels.own, container.id, fields.receiver].join(" "),
    );
  expect(arrived.sort()).toEqual(expected.sort());
  expect([api.count("list", "pods"), api.openWatches("pods")]).toEqual([1, 1]);
  expect(first.running.fds).toBeGreaterThan(PODS);
  expect([first.after.fds, second.after.fds]).toEqual([warm.fds, warm.fds]);
  // What the first round adds is mostly compiled code.
  expect(first.after.heap - warm.heap).toBeLessThan(4);
  expect(second.after.heap - first.after.heap).toBeLessThan(1);
  expect(await command.stop()).toBe(0);
  expect(command.stderr).not.toMatch(/"level":"(warn|error)"/i);
}, 240_000);
