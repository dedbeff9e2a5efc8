import { once } from "node:events";
import { existsSync, linkSync, statSync } from "node:fs";
import { type AddressInfo, connect, createServer } from "node:net";
import { join } from "node:path";
import { Command } from "commander";
import fc from "fast-check";
import { describe, expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { catalogWith } from "../../src/builtins.js";
import { drawStatus } from "../../src/cli/watch/table.js";
import { withTargetFlags } from "../../src/cli/watch/target.js";
import { checkConfig } from "../../src/config/check.js";
import { AdminServer } from "../../src/host/admin/server.js";
import { publicText } from "../../src/host/logs/public-text.js";
import { RecentErrors } from "../../src/host/logs/recent.js";
import {
  adminOf,
  ConfigError,
  defineProcessor,
  defineReceiver,
  type HostEvent,
  loadConfig,
  migrateConfig,
  printConfig,
} from "../../src/index.js";
import { runCommand, startCommand } from "../support/command.js";
import { DELIVERED, DOWN, manualReceiver, QUICK, scriptedExporter } from "../support/components.js";
import { asText, numberedLines, tempDirectory, writeFile } from "../support/files.js";
import { memoryLogger, onePipeline } from "../support/host.js";
import { until } from "../support/wait.js";
import { ask, imbalances, openTap, startWatched, TOKEN } from "./support.js";

const AT_ONCE = { "queue.mem.flush.timeout": 0 };

async function simple(extra: object = {}, options: object = {}, more: Parameters<typeof defineProcessor>[0][] = []) {
  const [receiver, exporter] = [manualReceiver(), scriptedExporter()];
  const config = onePipeline({ manual: { ...AT_ONCE, ...options } }, { scripted: QUICK });
  const { extensions } = extra as { extensions?: object };
  const service = { ...config.service, extensions: Object.keys(extensions ?? {}) };
  const components = [receiver.definition, exporter.definition, ...more];
  return {
    receiver,
    exporter,
    ...(await startWatched({ ...config, service, shutdown_timeout: "300ms", ...extra }, { components })),
  };
}

describe("config", () => {
  const beats = { "filebeat.inputs": [{ type: "stdin" }], "output.console": {} };
  const collector = onePipeline({ stdin: {} }, { console: {} });
  const check = (config: object) => checkConfig(config, catalogWith([]), {});
  const withChecks = (extensions: object, listed = Object.keys(extensions)) => ({
    ...collector,
    extensions,
    service: { ...collector.service, extensions: listed },
  });

  test.each([
    [{}, { host: "127.0.0.1", port: 5066 }],
    [
      { host: "0.0.0.0", port: "5067" },
      { host: "0.0.0.0", port: 5067 },
    ],
    [{ host: "::1" }, { host: "::1", port: 5066 }],
    [{ host: "http://localhost:81" }, { host: "127.0.0.1", port: 81 }],
    [{ host: "unix:///run/b.sock" }, { socket: "/run/b.sock" }],
    [{ host: "unix://${path.data}/b.sock" }, { socket: "/srv/b.sock" }],
  ])("reads %j in both forms", async (http, address) => {
    for (const form of [beats, collector]) {
      const { admin, warnings } = await check({ ...form, "path.data": "/srv", "http.enabled": true, http });
      expect([admin?.listeners.map((listener) => listener.address), warnings]).toEqual([[address], []]);
    }
  });

  test("Filebeat's other settings only warn, and variables reach http", async () => {
    const http = { enabled: true, port: 5070, "pprof.enabled": true, "named_pipe.user": "${UNSET}", prot: 1 };
    const { warnings, receivers } = await check({ ...beats, http, name: "agent-${http.port}" });
    expect(warnings.map(({ setting }) => setting)).toEqual(["http.pprof", "http.named_pipe", "http.prot"]);
    expect(receivers[0]?.agentName).toBe("agent-5070");
    for (const off of [{ enabled: false, port: "${UNSET}" }, { enabled: true, host: "npipe:///filebeat" }, true]) {
      expect((await check({ ...beats, http: off })).admin).toBeUndefined();
    }
    const nested = await check(
      onePipeline(
        { filebeatreceiver: { "filebeat.inputs": [{ type: "stdin" }], "http.enabled": true } },
        { console: {} },
      ),
    );
    expect([nested.admin, nested.warnings.map(({ setting }) => setting)]).toEqual([
      undefined,
      ["receivers.filebeatreceiver.http"],
    ]);
  });

  test.each([
    [{ port: 70000 }, "http.port: must be at most 65535"],
    [{ host: "a b" }, "http.host: expected a host name"],
    [{ token: "" }, "http.token: must be printable"],
    [{ host: `unix:///${"x".repeat(110)}` }, "at most 103 bytes"],
    [{ prot: 1 }, 'did you mean "port"'],
  ])("refuses %j", async (http, message) => {
    await expect(check({ ...collector, http: { enabled: true, ...http } })).rejects.toThrow(message);
  });

  test("health_check runs if it is listed, and shows only probes to the network", async () => {
    const listeners = async (config: object) => (await check(config)).admin?.listeners;
    expect(await listeners(withChecks({ health_check: null }))).toEqual([
      { address: { host: "127.0.0.1", port: 13133 }, probePaths: ["/"], probesOnly: false, optional: true },
    ]);
    const open = withChecks({ "health_check/a": { endpoint: ":13134", path: "/up", check_collector_pipeline: {} } });
    expect(await listeners(open)).toEqual([
      { address: { host: "0.0.0.0", port: 13134 }, probePaths: ["/up"], probesOnly: true, optional: true },
    ]);
    expect(adminOf(open)).toBeUndefined();
    expect(await listeners({ ...withChecks({ health_check: {} }), http: { enabled: true, port: 13133 } })).toHaveLength(
      1,
    );
    const unlisted = await check(withChecks({ health_check: {} }, []));
    expect([unlisted.admin, unlisted.warnings[0]?.message]).toEqual([undefined, expect.stringContaining("not listed")]);
  });

  test("a wrong health_check, or a Beats config's wrong http, only leaves that listener off", async () => {
    const wrong = [
      [withChecks({ health_check: { path: "up" } }), "health_check is off: must start with /"],
      [{ ...beats, http: { enabled: true, host: "${UNSET}" } }, "the admin server is off: the variable UNSET"],
      [{ ...beats, http: { enabled: true, host: "unix://" } }, "the admin server is off: needs a path"],
      [{ ...beats, http: { enabled: true, token: "" } }, "the admin server is off: must be printable"],
    ] as const;
    for (const [config, message] of wrong) {
      const { admin, warnings } = await check(config);
      expect([admin, warnings.map((warning) => warning.message)]).toEqual([
        undefined,
        [expect.stringContaining(message)],
      ]);
    }
  });

  test("a wrong option of an exporter is named, in both forms", async () => {
    const otlphttp = { endpoint: "http://localhost:1", timeout: "soon" };
    const forms = [
      onePipeline({ stdin: {} }, { otlphttp }),
      { "filebeat.inputs": [{ type: "stdin" }], "output.otlphttp": otlphttp },
    ];
    for (const config of forms) {
      await expect(check(config)).rejects.toThrow(ConfigError);
      await expect(check(config)).rejects.toThrow("otlphttp.timeout");
    }
  });

  test("queue settings and batch sizes that have no effect warn", async () => {
    const warned = async (console: object) =>
      (await check(onePipeline({ stdin: {} }, { console }))).warnings.map(({ setting }) => setting.split(".").at(-1));
    expect(await warned({ sending_queue: { block_on_overflow: true, wait_for_result: true } })).toEqual([]);
    expect(await warned({ when_full: "drop", sending_queue: { block_on_overflow: true } })).toEqual([
      "block_on_overflow",
    ]);
    expect(await warned({ sending_queue: { enabled: false, queue_size: 5 } })).toEqual(["queue_size"]);
    const sized = (max_size: number) => ({ bulk_max_size: 100, sending_queue: { batch: { max_size } } });
    const exporters = { "console/over": sized(101), "console/within": sized(100) };
    const { logs } = await startWatched(onePipeline({ "embedded/a": {}, "embedded/b": {} }, exporters));
    expect(logs.filter(({ level }) => level === "warn")).toMatchObject([
      { component: "console/over", message: expect.stringContaining("101 events has no effect") },
    ]);
  });

  test("top and tap take the default address where the config names none", async () => {
    const command = new Command();
    const target = withTargetFlags(command);
    command.parse(["-c", writeFile(tempDirectory(), "plain.yml", JSON.stringify(collector))], { from: "user" });
    expect((await target()).name).toBe("http://127.0.0.1:5066");
  });

  test("print-config hides the token, and migrate moves http to the top", async () => {
    const config = { ...beats, http: { enabled: true, port: 5070, token: TOKEN } };
    expect((await printConfig(config)).yaml).toMatch(/http:\n {2}enabled: true\n {2}port: 5070\n {2}token: .\[hidden/);
    const migrated = await check(
      await loadConfig(writeFile(tempDirectory(), "new.yml", (await migrateConfig(config)).yaml)),
    );
    expect(migrated).toMatchObject({ admin: { listeners: [{ address: { port: 5070 } }], token: TOKEN }, warnings: [] });
  });
});

describe("routes", () => {
  test("show a receiver's files, inputs and an exporter that is down", async () => {
    const directory = tempDirectory();
    const file = writeFile(directory, 'a "b"\\\n.log', asText(numberedLines(50_000)));
    const exporter = scriptedExporter();
    exporter.answer = () => DOWN;
    const inputs = [
      { type: "filestream", id: "app", paths: [join(directory, "*.log")] },
      { type: "http_endpoint", id: "hook", listen_port: 0 },
    ];
    const config = onePipeline({ "filebeatreceiver/x": { "filebeat.inputs": inputs } }, { scripted: QUICK });
    const { host, url } = await startWatched(config, { components: [exporter.definition] });
    await until(
      () => host.status().events.retried > 0 && host.status().receivers["filebeatreceiver/x"]?.queue_fill === 1,
    );

    const status = (await ask(`${url}/status`)).json();
    expect(status.receivers["filebeatreceiver/x"]).toMatchObject({ state: "running", files: [{ path: file }] });
    expect(status.receivers["filebeatreceiver/x"].last_error.message).toBe("cannot send, and will retry: down");
    expect(status.exporters.scripted).toMatchObject({ state: "retrying", last_error: { message: "down" } });
    expect((await ask(`${url}/readyz`)).status).toBe(200);
    const { body: metrics } = await ask(`${url}/metrics`);
    expect(metrics).toContain(
      `bulkhead_file_behind_bytes{receiver="filebeatreceiver/x",path="${directory}/a \\"b\\"\\\\\\n.log"} `,
    );
    const [all, ...parts] = ["in", "filtered_total", "delivered_total", "rejected_total", "queued"].map((name) =>
      Number(new RegExp(`^bulkhead_events_${name}\\{[^}]*exporter="scripted"\\} (\\d+)$`, "m").exec(metrics)?.[1]),
    );
    expect([Number(all) > 0, parts.reduce((sum, part) => sum + part)]).toEqual([true, all]);
    expect(metrics).toContain('bulkhead_exporter_state{exporter="scripted",state="retrying"} 1\n');

    exporter.answer = () => DELIVERED;
    await until(() => host.status().events.delivered === 50_000);
    const { libbeat, filebeat } = (await ask(`${url}/stats`)).json();
    expect(libbeat).toMatchObject({
      output: { events: { acked: 50_000 } },
      pipeline: { events: { total: 50_000, active: 0 } },
    });
    expect(filebeat.events).toEqual({ added: 50_000, done: 50_000, active: 0 });
    expect((await ask(`${url}/inputs`)).json()).toMatchObject([
      { id: "app", input: "filestream", events_pipeline_total: 50_000 },
      { id: "hook", input: "http_endpoint", api_errors_total: 0, route: "/" },
    ]);
    const { body } = await ask(`${url}/inputs/?type=http_endpoint&pretty`);
    expect([JSON.parse(body).length, body.slice(0, 5)]).toEqual([1, "[\n  {"]);
  });

  test("only read, and only under a name that no web site has", async () => {
    const { url } = await simple();
    expect(await ask(`${url}/status`, { method: "HEAD" })).toMatchObject({ status: 200, body: "" });
    expect(await ask(`${url}/status`, { method: "POST" })).toMatchObject({
      status: 405,
      headers: { allow: "GET, HEAD" },
    });
    expect((await ask(`${url}/nothing`)).status).toBe(404);
    expect((await ask(url)).headers["content-type"]).toContain("text/html");
    expect((await ask(`${url}/?pretty`)).json().beat).toBe("bulkhead");
    const under = async (host: string, path: string, more = {}) =>
      (await ask(url + path, { headers: { host, ...more } })).status;
    expect(await under("site.example:5066", "/status")).toBe(403);
    expect(await under("127.0.0.1.site.example", "/metrics")).toBe(403);
    expect(await under("site.example", "/healthz")).toBe(200);
    expect(await under("site.example", "/status", { authorization: `Bearer ${TOKEN}` })).toBe(200);
    for (const host of ["localhost:1", "[::1]:1"]) expect(await under(host, "/status")).toBe(200);
  });

  test("an unhealthy exporter makes the host not ready, and leaves it alive", async () => {
    const { receiver, exporter, urls, host } = await simple({
      extensions: { health_check: { endpoint: "localhost:0" } },
    });
    const [url, probe = ""] = urls;
    exporter.answer = () => ({ ...DOWN, unhealthy: true });
    await receiver.publish(["one"]);
    await until(() => host.status().problems.length > 0);
    expect(await ask(`${url}/readyz`)).toMatchObject({ status: 503, body: "the exporter scripted is unhealthy\n" });
    expect((await ask(`${url}/healthz`)).status).toBe(200);
    expect((await ask(probe)).json().status).toBe("Server available");
    exporter.answer = () => DELIVERED;
    await until(async () => (await ask(`${probe}/readyz`)).status === 200);
  });

  test("logs flow while another program has health_check's port, which is taken over later", async () => {
    const other = createServer().listen(0, "127.0.0.1");
    await once(other, "listening");
    const endpoint = `127.0.0.1:${(other.address() as AddressInfo).port}`;
    const { receiver, host, logs } = await simple({ extensions: { health_check: { endpoint } } });
    await receiver.publish(["one"]);
    await until(() => host.status().events.delivered === 1);
    expect(host.status().recent_errors[0]?.message).toContain("another program already listens there");
    await once(other.close(), "close");
    await until(() => logs.some(({ message }) => message === `listening on http://${endpoint}`));
    expect((await ask(`http://${endpoint}`)).status).toBe(200);
  });

  test("a failed input shows everywhere until it runs again, and keeps its counts", async () => {
    let cut = (_: Error): void => undefined;
    const cable = defineReceiver({
      type: "cable",
      schema: z.strictObject({}),
      create: (_, { publish, signal }) => ({
        status: () => ({ peers: [{ address: "http://me:hunter2@peer.test", error: 'it said "private"' }] }),
        async run() {
          await publish([{ message: "one" }]);
          await new Promise((resolve, reject) => {
            cut = reject;
            signal.addEventListener("abort", resolve);
          });
        },
      }),
    });
    const { host, url, logs } = await startWatched(
      { ...AT_ONCE, "filebeat.inputs": [{ type: "cable", id: "x" }], "output.scripted": {} },
      { components: [cable, scriptedExporter().definition] },
    );
    const told: HostEvent[] = [];
    host.subscribe((event) => told.push(event));
    const receiver = () => host.status().receivers.filebeatreceiver;
    await until(() => host.status().events.delivered === 1);
    expect((await ask(`${url}/inputs`)).body).toMatch(/^(?!.*(hunter2|private)).*peer\.test/);
    cut(new Error("it is cut"));
    while (!logs.some(({ message }) => message.includes("started again"))) await new Promise(setImmediate);
    const id = "filebeatreceiver/x";
    expect(host.status().problems).toEqual([`the input ${id} has failed`]);
    expect(receiver()?.inputs).toMatchObject([{ id, error: "it is cut", received: 1 }]);
    await until(() => host.status().events.delivered === 2);
    expect(receiver()).toMatchObject({ error: undefined, counters: { input_restarts: 1 }, inputs: [{ received: 2 }] });
    expect((await ask(`${url}/readyz`)).status).toBe(200);
    expect(told).toEqual([
      { type: "input", receiver: "filebeatreceiver", id, state: "failed", error: "it is cut" },
      { type: "input", receiver: "filebeatreceiver", id, state: "recovered" },
    ]);
  });

  test("a listener for probes tells nothing else", async () => {
    const logger = memoryLogger();
    const view = { state: "starting", runners: new Map(), outlets: new Map(), logs: { for: () => logger } };
    const listeners = [
      { address: { host: "127.0.0.1", port: 0 }, probePaths: ["/up"], probesOnly: true, optional: false },
    ];
    const server = await AdminServer.start({ listeners, token: TOKEN }, view as never);
    onTestFinished(() => server.close());
    const url = /http:\S+/.exec(logger.lines[0]?.message ?? "")?.[0];
    const headers = { authorization: `Bearer ${TOKEN}`, accept: "text/html" };
    const statuses = (...paths: string[]) =>
      Promise.all(paths.map(async (path) => (await ask(url + path, { headers })).status));
    expect(await statuses("/up", "/readyz", "/healthz")).toEqual([503, 503, 200]);
    view.state = "running";
    expect(await statuses("/up", "/readyz", "/", "/status", "/tap")).toEqual([200, 200, 404, 404, 404]);
  });

  test("show neither secrets nor the content of events", async () => {
    const quoting = defineProcessor({
      type: "quoting",
      schema: z.strictObject({}),
      create: () => ({
        process(event) {
          throw new Error(`cannot parse ${event.get("message")}`);
        },
      }),
    });
    const script = { lang: "javascript", source: "function process(event) { console.warn(event.Get('message')); }" };
    const processors = [{ script }, { quoting: {} }];
    const { receiver, exporter, url, host } = await simple({}, { processors }, [quoting]);
    const answers = [
      { status: "retry", reason: 'http://me:hunter2@example.test/?key=hunter2 said {"message":"private words"}' },
      { status: "rejected", reason: "bad value private words" },
    ] as const;
    exporter.answer = () => answers[exporter.requests.length - 1] ?? DELIVERED;
    await receiver.publish(["private words"]);
    await until(() => host.status().events.rejected === 1);
    expect(host.status().recent_errors.map(({ component }) => component)).toEqual([
      "scripted",
      "scripted",
      "quoting",
      "script",
    ]);
    for (const path of ["status", "metrics", "stats", "inputs"]) {
      expect((await ask(`${url}/${path}`)).body).not.toMatch(new RegExp(`private|hunter2|${TOKEN}`));
    }
  });

  test("a stop waits for no client", async () => {
    const { url, host } = await simple();
    const half = connect(Number(new URL(url).port), "127.0.0.1").on("error", () => undefined);
    half.resume().write("GET /status HTTP/1.1\r\n");
    const tap = await openTap(url, "");
    const closed = new Promise((resolve) => half.on("close", resolve));
    await host.shutdown();
    await Promise.all([closed, tap.ended]);
    expect(tap.response.complete).toBe(true);
  });

  test("a socket is private, replaces a stale one, and leaves a live one and other files alone", async () => {
    const directory = tempDirectory();
    const socketPath = join(directory, "admin.sock");
    const dead = createServer().listen(join(directory, "dead.sock"));
    await once(dead, "listening");
    linkSync(join(directory, "dead.sock"), socketPath);
    await once(dead.close(), "close");
    const at = (path: string) => simple({ http: { enabled: true, host: `unix://${path}` } });
    const { host, receiver } = await at(socketPath);
    expect(statSync(socketPath).mode & 0o777).toBe(0o600);
    await expect(at(socketPath)).rejects.toThrow("another program already listens there");
    await expect(at(writeFile(directory, "notes", "mine"))).rejects.toThrow("no socket is in the way");
    const tap = await openTap("http://localhost", "count=1", { socketPath, headers: {} });
    await receiver.publish(["one"]);
    await tap.ended;
    expect(tap.samples).toMatchObject([{ event: { message: "one" } }]);
    await host.shutdown();
    expect(existsSync(socketPath)).toBe(false);
  });
});

describe("public messages", () => {
  test("lose whatever they quote, also if it is cut short", () => {
    const around = fc.string({ unit: fc.constantFrom(..."\"'`{}; a") });
    const property = fc.property(fc.constantFrom('"', "`", "{", "'x"), around, around, (opening, before, after) => {
      expect(publicText(`unexpected ${opening}${before}PRIVATE${after}`)).toBe("unexpected […]");
    });
    fc.assert(property, { seed: 8 });
  });

  test.each(["Filebeat's registry is damaged", "cannot read: EACCES: permission denied, open '/var/log/a.log'"])(
    "keep %s",
    (text) => expect(publicText(text)).toBe(text),
  );

  test("are bounded, and a noisy component does not crowd out a quiet one", () => {
    const recent = new RecentErrors();
    for (let count = 0; count < 2; count++) recent.note("error", "rare", { component: "quiet" });
    for (let count = 0; count < 200; count++) recent.note("warn", `noise ${count}`, { component: "noisy" });
    expect([recent.list().length, recent.list().at(-1)?.count]).toEqual([11, 2]);
    for (let count = 0; count < 200; count++) recent.note("warn", "noise", { component: `${count}` });
    expect(recent.list()).toHaveLength(100);
  });
});

describe("tap", () => {
  const processors = [{ add_tags: { tags: ["seen"] } }, { drop_event: { "when.equals.message": "noise" } }];

  test("needs the token, and names that exist", async () => {
    const { url } = await simple({}, { processors });
    const headers = { authorization: `Bearer ${TOKEN}` };
    for (const authorization of ["", "Bearer open", `Bearer ${TOKEN}x`]) {
      expect((await ask(`${url}/tap`, { headers: { authorization } })).status).toBe(401);
    }
    expect((await ask(`${(await simple({ http: { enabled: true, port: 0 } })).url}/tap`, { headers })).status).toBe(
      403,
    );
    expect((await ask(`${url}/tap?processor=add_tag`, { headers })).body).toContain('did you mean "add_tags"');
    for (const query of [
      "receiver=x",
      "stage=x",
      "exporter=x",
      "input=x",
      "rate=0",
      "count=1.5",
      "x=1",
      "stage=sent&processor=add_tags",
    ]) {
      expect((await ask(`${url}/tap?${query}`, { headers })).status).toBe(400);
    }
  });

  test("shows each stage, and changes nothing", async () => {
    const { url, receiver, exporter } = await simple({}, { processors });
    const queries = [
      "stage=received&count=2",
      "processor=add_tags&count=2",
      "stage=dropped&count=1",
      "exporter=scripted&count=1",
    ];
    const taps = await Promise.all(queries.map((query) => openTap(url, query)));
    await receiver.publish(["noise", "news"]);
    await Promise.all(taps.map(({ ended }) => ended));
    const [received, tagged, dropped, sent] = taps.map(({ samples }) => samples);
    expect(received?.map(({ event }) => Object.keys(event))).toEqual(Array(2).fill(["@timestamp", "message"]));
    expect(tagged).toMatchObject([
      { stage: "processed", event: { message: "noise", tags: ["seen"] } },
      { event: { message: "news" } },
    ]);
    expect(dropped).toMatchObject([{ receiver: "manual", processor: "drop_event", event: { message: "noise" } }]);
    expect(sent).toMatchObject([{ pipeline: "logs", exporter: "scripted", event: { message: "news" } }]);
    expect(exporter.received).toEqual(["news"]);
  });

  test("keeps to its rate, outlasts a restart, and holds nothing up when its client does not read", async () => {
    const { url, receiver, exporter, host } = await simple();
    const opened = performance.now();
    const [slow, stalled] = [await openTap(url, "rate=5"), await openTap(url, "rate=1000")];
    stalled.response.pause();
    for (let batch = 0; batch < 20; batch++) await receiver.publish(numberedLines(100, 0, "x".repeat(5000)));
    await until(() => exporter.received.length === 2000 && slow.samples.length > 0);
    await host.restart("manual");
    await until(async () => {
      await receiver.publish(["after"]);
      return slow.samples.at(-1).event.message === "after";
    });
    expect(slow.samples.length).toBeLessThanOrEqual(5 + (5 * (performance.now() - opened)) / 1000);
  });
});

describe("commands", () => {
  test("top fits any width, and lets no name steer the terminal", async () => {
    const { host } = await simple();
    const status = host.status();
    const name = "file/\x1b[2J\u202e\n日本語のとても長い名前のついたレシーバー";
    const hostile = {
      ...status,
      receivers: { [name]: { ...status.receivers.manual, error: "\x9b0m\r" } },
    } as typeof status;
    for (const width of [1, 20, 40, 80, 200]) {
      for (const line of Object.values(drawStatus(hostile, undefined, { width, colours: false })).flat()) {
        expect(line).not.toMatch(/[\p{Cc}\p{Cf}]/u);
        expect(line.replace(/[\u3000-\u9fff]/g, "xx").length).toBeLessThanOrEqual(width);
      }
    }
  });

  test("top and tap see into a thread, whose counts add up", async () => {
    const cwd = tempDirectory();
    const socketPath = join(cwd, "admin.sock");
    const receiver = {
      paths: ["*.log"],
      thread: true,
      ...AT_ONCE,
      "prospector.scanner.check_interval": "100ms",
      processors: [{ drop_event: { "when.regexp.message": "0$" } }],
    };
    const config = {
      ...onePipeline({ "filestream/web": receiver }, { console: {} }),
      http: { enabled: true, host: "unix://admin.sock" },
    };
    writeFile(cwd, "bulkhead.yml", JSON.stringify(config));
    const collector = startCommand([], { cwd });
    await until(() => collector.stderr.includes("has started"));
    const tap = startCommand(["tap", "--stage", "dropped", "-n", "2"], { cwd });
    await until(() => tap.stderr.includes("Tapping"));
    writeFile(cwd, "a.log", asText(numberedLines(200)));
    expect(await tap.exited).toBe(0);
    expect(tap.events().map(({ event }) => event.message)).toEqual(["line 0000000", "line 0000010"]);

    await until(async () => {
      const status = (await ask("http://localhost/status", { socketPath })).json();
      expect(imbalances(status)).toEqual([]);
      return status.events.delivered === 180;
    });
    const top = await runCommand(["top", "--url", `unix://${socketPath}`], { cwd });
    expect(top.stdout).toContain("200 in = 20 filtered + 180 delivered + 0 rejected + 0 queued");
    expect(top.stdout).toMatch(/^filestream\/web +running +console +0 +0 +200 +20 +180 /m);
  });
});
