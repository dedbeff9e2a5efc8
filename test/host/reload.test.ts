import { appendFileSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { describe, expect, inject, onTestFinished, test } from "vitest";
import { z } from "zod";
import { catalogWith } from "../../src/builtins.js";
import { LoadedConfig } from "../../src/config/load.js";
import { GenerationReader } from "../../src/host/reload/generation.js";
import type * as Bulkhead from "../../src/index.js";
import { ConfigError, defineExporter, defineProcessor, defineReceiver, StoppedError } from "../../src/index.js";
import { DELIVERED, DOWN, gate, never, QUICK, scriptedExporter } from "../support/components.js";
import { asText, numberedLines, tempDirectory, writeFile } from "../support/files.js";
import { captureExporter, deadLetters, memoryLogger, onePipeline, startHost } from "../support/host.js";
import { startServer } from "../support/http.js";
import { startOtlpSink } from "../support/otlp.js";
import { until } from "../support/wait.js";

const NOTHING = { added: [], removed: [], restarted: [] };

/** A host with the scripted exporters `a` and `b`, whose `reload` keeps the data directory. */
async function rig(config: object, components: Bulkhead.ComponentDefinition[] = [], once = false) {
  const [a, b] = [scriptedExporter("a"), scriptedExporter("b")];
  const { host, data, logs } = await startHost(config, {
    once,
    components: [a.definition, b.definition, ...components],
  });
  const events: Bulkhead.HostEvent[] = [];
  host.subscribe((event) => events.push(event));
  return {
    host,
    data,
    logs,
    a,
    b,
    events,
    reload: (next: object) => host.reload({ ...next, "path.data": data }),
    states: (id: string) =>
      events.flatMap((event) => (event.type === "receiver" && event.id === id ? event.state : [])),
    text: () => logs.map(({ message }) => message).join("\n"),
  };
}

function twoPipelines(left: object = {}, right: object = {}, exporters: object = {}) {
  return {
    receivers: { "embedded/left": left, "embedded/right": right },
    exporters: { a: QUICK, b: QUICK, ...exporters },
    service: {
      pipelines: {
        "logs/left": { receivers: ["embedded/left"], exporters: ["a"] },
        "logs/right": { receivers: ["embedded/right"], exporters: ["b"] },
      },
    },
  };
}

async function freePort() {
  const { port, close } = await startServer(() => undefined);
  await close();
  return port;
}

function sendLine(port: number, line: string) {
  return new Promise((resolve, reject) => {
    connect(port, "127.0.0.1").on("error", reject).on("close", resolve).end(`${line}\n`).resume();
  });
}

/** A receiver whose next start, and whose present run, the test can make fail. */
function flakyReceiver() {
  const flaky = {
    startError: undefined as string | undefined,
    starting: async (): Promise<void> => undefined,
    fail: (_error: Error): void => undefined,
    open: 0,
    definition: defineReceiver({
      type: "flaky",
      schema: z.strictObject({ n: z.number().optional() }),
      create: (_, { signal }) => ({
        async start() {
          flaky.open++;
          await flaky.starting();
          if (flaky.startError !== undefined) throw new Error(flaky.startError);
        },
        run: () =>
          new Promise<void>((resolve, reject) => {
            flaky.fail = reject;
            signal.addEventListener("abort", () => resolve());
          }),
        close: () => void flaky.open--,
      }),
    }),
  };
  return flaky;
}

describe("what counts as a change", () => {
  class Hidden {
    readonly #text: string;
    constructor(text: string) {
      this.#text = text;
    }
    text = () => this.#text;
  }
  const own = defineProcessor({
    type: "own",
    schema: z.strictObject({ word: z.string().transform((text) => new Hidden(text)), given: z.any().optional() }),
    create: () => ({ process: (event) => event }),
  });
  const [callback, another] = [() => 1, () => 1];
  const processor = (one: object) => ({ processors: [one] });
  const when = (condition: object) => processor({ drop_event: { when: condition } });
  const limit = (events: number) => ({ scheduling: { policies: [{ ratelimit: { events } }] } });
  const cases: [string, object, object][] = [
    ["a pattern", when({ regexp: { message: "^a" } }), when({ regexp: { message: "^b" } })],
    ["the type of a value", when({ equals: { n: 1 } }), when({ equals: { n: "1" } })],
    ["a private field", processor({ own: { word: "x" } }), processor({ own: { word: "y" } })],
    [
      "a callback",
      processor({ own: { word: "x", given: callback } }),
      processor({ own: { word: "x", given: another } }),
    ],
    ["a given RegExp", processor({ own: { word: "x", given: /a/ } }), processor({ own: { word: "x", given: /a/i } })],
    ["an index", { index: "a-%{+yyyy}" }, { index: "a-%{+yyyy.MM}" }],
    ["a field", { fields: { n: 9007199254740993n } }, { fields: { n: 9007199254740992n } }],
    ["a limit", limit(5), limit(6)],
    ["a queue", { "queue.mem.events": 4000 }, { "queue.mem.events": 4001 }],
  ];
  test.each(cases)("%s", async (_, before, after) => {
    const { reload } = await rig(twoPipelines(before, before), [own]);
    expect(await reload(twoPipelines(before, before))).toMatchObject(NOTHING);
    expect(await reload(twoPipelines(after, before))).toEqual({
      ...NOTHING,
      restarted: ["embedded/left"],
      kept: ["embedded/right"],
    });
  });

  test("not the definitions that a receiver makes for its inputs", async () => {
    const reader = new GenerationReader(catalogWith([]), new URL(import.meta.url));
    const digest = async (type: string) => {
      const config = {
        packetbeat: { "interfaces.device": "lo", protocols: [{ type, ports: [80] }] },
        "output.console": {},
      };
      return (await reader.read(LoadedConfig.from(config))).receivers.get("packetbeatreceiver")?.digest;
    };
    expect(await digest("http")).toBe(await digest("http"));
    expect(await digest("http")).not.toBe(await digest("dns"));
  });

  test("a secret, a script and a certificate, each for those who use it", async () => {
    const root = tempDirectory();
    const secret = writeFile(root, "secret", "one");
    const script = writeFile(root, "script.js", "function process(event) {}");
    const authority = join(root, "missing.pem");
    const tls = defineExporter({
      ...scriptedExporter().definition,
      type: "b",
      check: (_, report) => report.reads?.(authority),
    });
    const config = twoPipelines({
      tags: [`\${file:${secret}}`],
      ...processor({ script: { files: [`${root}/*.js`] } }),
    });
    const { host, data } = await startHost(config, { components: [scriptedExporter("a").definition, tls] });
    const restarted = async () => (await host.reload({ ...config, "path.data": data })).restarted;
    writeFileSync(script, "function process(event) {}");
    expect(await restarted()).toEqual([]);
    writeFileSync(secret, "two");
    expect(await restarted()).toEqual(["embedded/left"]);
    writeFileSync(script, "function process(event) { event.Cancel(); }");
    expect(await restarted()).toEqual(["embedded/left"]);
    writeFileSync(authority, "");
    expect(await restarted()).toEqual(["embedded/right"]);
  });

  test("external input files, unless the receiver follows them itself", async () => {
    const root = tempDirectory();
    const input = (tag: string) => JSON.stringify([{ type: "filestream", id: "x", paths: [`${root}/x`], tags: [tag] }]);
    const file = writeFile(root, "one.yml", input("first"));
    const body = (enabled: boolean, period = "10s") => ({
      "filebeat.config.inputs": { path: `${root}/*.yml`, reload: { enabled, period } },
    });
    const config = (period?: string) =>
      onePipeline({ "filebeatreceiver/fixed": body(false), "filebeatreceiver/live": body(true, period) }, { a: {} });
    const { reload } = await rig(config());
    expect(await reload(config())).toMatchObject(NOTHING);
    writeFileSync(file, input("second"));
    expect((await reload(config())).restarted).toEqual(["filebeatreceiver/fixed"]);
    expect((await reload(config("5s"))).restarted).toEqual(["filebeatreceiver/live"]);
  });

  test("a shared limit stays shared, and a move to an equal group is a change", async () => {
    const group = { policies: [{ ratelimit: { events: 10, per: "100h", action: "drop" } }] };
    const config = (tag: string, name = "one") => ({
      ...twoPipelines({ "scheduling.group": "one" }, { "scheduling.group": name, tags: [tag] }),
      scheduling: { groups: { one: group, two: group } },
    });
    const { host, reload, b } = await rig(config("first"));
    await host.publish("embedded/left", numberedLines(6));
    await reload(config("second"));
    expect(await reload(config("second"))).toMatchObject(NOTHING);
    await host.publish("embedded/right", numberedLines(6));
    expect(b.received).toHaveLength(4);
    await host.addReceiver("embedded/third", { "scheduling.group": "one" }, { pipelines: ["logs/right"] });
    await host.publish("embedded/third", numberedLines(6));
    expect(b.received).toHaveLength(4);
    expect((await reload(config("second", "two"))).restarted).toEqual(["embedded/right"]);
    await host.publish("embedded/right", numberedLines(6));
    expect(b.received).toHaveLength(10);
  });
});

describe("a reload", () => {
  test("that is wrong disturbs nothing, and is told and recorded", async () => {
    const { host, reload, events, a } = await rig(twoPipelines());
    await expect(reload(twoPipelines({ tagz: [] }))).rejects.toThrow(ConfigError);
    await host.publish("embedded/left", "still here");
    expect(a.received).toEqual(["still here"]);
    expect(events).toEqual([{ type: "reload", state: "refused", error: expect.stringContaining("tagz") }]);
  });

  test("goes back when a port, a directory or an exporter cannot be had", async () => {
    const [port, taken] = [await freePort(), await startServer(() => undefined)];
    const locked = (await rig(twoPipelines())).host.paths("embedded/left").data;
    const unwilling = defineExporter({
      type: "unwilling",
      schema: z.strictObject({}),
      create: () => ({ encode() {}, send: never, start: () => Promise.reject(new Error("no")) }),
    });
    const tcp = (at: number) => ({ host: `127.0.0.1:${at}` });
    const { host, reload, a } = await rig(onePipeline({ tcp: tcp(port), embedded: {} }, { a: {} }), [unwilling]);
    const attempts: [object, RegExp][] = [
      [onePipeline({ "embedded/new": {}, tcp: tcp(taken.port) }, { b: {} }), /^tcp cannot start/],
      [onePipeline({ tcp: tcp(port), embedded: { "path.data": locked } }, { a: {} }), /^embedded cannot start/],
      [onePipeline({ tcp: tcp(port), embedded: {} }, { a: QUICK, unwilling: {} }), /^unwilling cannot start: no/],
    ];
    for (const [index, [config, error]] of attempts.entries()) {
      await expect(reload(config)).rejects.toThrow(error);
      await Promise.all([sendLine(port, `line ${index}`), host.publish("embedded", `call ${index}`)]);
      await until(() => a.received.length === 2 * (index + 1));
    }
    const stats = await host.shutdown();
    expect(stats).toMatchObject({ failed: [], delivered: 6 });
    expect(Object.keys(stats.receivers)).toEqual(["tcp", "embedded"]);
  });

  test("lets two receivers swap their ports and data directories", async () => {
    const sides = [await freePort(), await freePort()].map((port) => ({
      port,
      options: { host: `127.0.0.1:${port}`, "path.data": tempDirectory(), "queue.mem.flush.timeout": 0 },
    }));
    const config = ([x, y]: typeof sides) => onePipeline({ "tcp/x": x.options, "tcp/y": y.options }, { a: {} });
    const { host, reload } = await rig(config(sides));
    expect((await reload(config([sides[1], sides[0]]))).restarted).toEqual(["tcp/x", "tcp/y"]);
    await sendLine(sides[0].port, "for y");
    await until(() => host.stats().receivers["tcp/y"].delivered === 1);
    expect(host.paths("tcp/y").data).toBe(sides[0].options["path.data"]);
  });

  test("holds what is published meanwhile, in order, and the counts go on", async () => {
    const { host, reload, a } = await rig(twoPipelines());
    const calls: Promise<void>[] = [];
    let done = false;
    const reloads = Promise.all([1, 2, 3].map((n) => reload(twoPipelines({ tags: [`${n}`] }))));
    void Promise.all([reloads, host.restart("embedded/left")]).then(() => (done = true));
    while (!done) {
      calls.push(host.publish("embedded/left", `${calls.length}`));
      await new Promise(setImmediate);
    }
    await Promise.all(calls);
    expect(a.received).toEqual(calls.map((_, index) => `${index}`));
    expect(host.stats()).toMatchObject({ published: calls.length, delivered: calls.length });
  });

  test("during an outage loses nothing: files are read again, and what has no other copy is a dead letter", async () => {
    const [port, lines] = [await freePort(), numberedLines(50)];
    const file = writeFile(tempDirectory(), "app.log", "");
    const receivers = { filestream: { paths: [file] }, tcp: { host: `127.0.0.1:${port}` }, embedded: {} };
    const config = (exporter: string) => ({
      ...onePipeline(receivers, { [exporter]: QUICK }),
      shutdown_timeout: "100ms",
    });
    const { host, reload, a, b } = await rig(config("a"));
    a.answer = () => DOWN;
    appendFileSync(file, asText(lines));
    await sendLine(port, "only here");
    const call = host.publish("embedded", "told").catch((error) => error);
    await until(() => host.stats().published === 52);
    await reload(config("b"));
    expect(await call).toBeInstanceOf(StoppedError);
    expect(deadLetters(host.paths("tcp").data)).toMatchObject([{ exporter: "a", payload: "only here" }]);
    expect(deadLetters(host.paths("filestream").data)).toEqual([]);
    await until(() => b.received.length === 50);
    expect(b.received).toEqual(lines);
    expect(await host.shutdown()).toMatchObject({ rejected: 1, unconfirmed: 0, failed: [] });
  });

  test("hands a disk queue to the pipeline's new exporter, and warns of one that is left behind", async () => {
    const config = (pipeline: string, exporter: string) => ({
      receivers: { embedded: { "queue.disk": {} } },
      exporters: { [exporter]: QUICK },
      service: { pipelines: { [pipeline]: { receivers: ["embedded"], exporters: [exporter] } } },
    });
    const { host, reload, a, b, text } = await rig(config("logs", "a"));
    a.answer = () => DOWN;
    await host.publish("embedded", numberedLines(20));
    await reload(config("logs/other", "b"));
    expect(text()).toContain("no pipeline uses this disk queue now");
    await reload(config("logs", "b"));
    await until(() => b.received.length === 20);
    expect(b.received).toEqual(numberedLines(20));
  });

  test("changes the level of the host's own logs without a restart", async () => {
    const { reload, text } = await rig(twoPipelines());
    const quiet = { ...twoPipelines(), "service.telemetry.logs.level": "error" };
    expect(await reload(quiet)).toMatchObject(NOTHING);
    expect(text()).not.toContain("reloaded");
    await reload(twoPipelines());
    expect(text()).toContain("the config is reloaded");
  });

  test("moves the admin server, and back if its port is taken", async () => {
    const [first, second, taken] = [await freePort(), await freePort(), await startServer(() => undefined)];
    const config = (port: number) => ({ ...twoPipelines(), http: { enabled: true, host: "127.0.0.1", port } });
    const health = (port: number) =>
      fetch(`http://127.0.0.1:${port}/readyz`).then(
        ({ status }) => status,
        () => "closed",
      );
    const { host, reload } = await rig(config(first));
    await expect(reload(config(taken.port))).rejects.toThrow("the admin server cannot start");
    expect(await health(first)).toBe(200);
    expect(await reload(config(second))).toMatchObject(NOTHING);
    expect([await health(first), await health(second)]).toEqual(["closed", 200]);
    expect(host.status().reloads).toMatchObject({ succeeded: 1, failed: 1 });
  });

  test("gives way to a shutdown, which leaves nothing open", async () => {
    const flaky = flakyReceiver();
    const config = (n: number) => onePipeline({ flaky: { n }, embedded: { tags: [`${n}`] } }, { a: {} });
    const { host, reload } = await rig(config(1), [flaky.definition]);
    const [reached, proceed] = [gate(), gate()];
    flaky.starting = () => {
      reached.open();
      return proceed.opened;
    };
    const outcomes = [reload(config(2)), reload(config(3))].map((one) => one.catch((error) => error.name));
    await reached.opened;
    outcomes.push(host.publish("embedded", "held").catch((error) => error.name));
    const stopped = host.shutdown();
    proceed.open();
    expect(await Promise.all(outcomes)).toEqual(new Array(3).fill("StoppedError"));
    expect(await stopped).toMatchObject({ failed: [] });
    expect(flaky.open).toBe(0);
  });

  test("moves a receiver into a thread and back, with its counts", async () => {
    // A worker runs compiled code.
    const built: typeof Bulkhead = await import(pathToFileURL(join(inject("dist"), "index.js")).href);
    const [sink, data] = [await startOtlpSink(), tempDirectory()];
    const config = (thread: boolean) => ({
      ...onePipeline({ embedded: { thread } }, { otlphttp: { endpoint: sink.url } }),
      "path.data": data,
    });
    const host = await built.createHost(config(false), { logger: memoryLogger() });
    onTestFinished(async () => void (await host.shutdown()));
    await host.start();
    const restarted = [];
    for (const [index, thread] of [true, true, false].entries()) {
      await host.publish("embedded", `${index}`);
      restarted.push((await host.reload(config(thread))).restarted.length);
    }
    expect(restarted).toEqual([1, 0, 1]);
    expect(sink.bodies()).toEqual(["0", "1", "2"]);
    expect((await host.shutdown()).receivers.embedded).toMatchObject({ delivered: 3, routes: [{ delivered: 3 }] });
  });
});

describe("adding and removing receivers", () => {
  test("disturbs no other, and refuses what a config would", async () => {
    const { host, b, states } = await rig(twoPipelines());
    const right = { pipelines: ["logs/right"] };
    await host.addReceiver("embedded/a.b", { "queue.disk": {} }, right);
    await host.publish("embedded/a.b", "hello");
    await expect(host.addReceiver("embedded/a.b", {}, right)).rejects.toThrow("already");
    await expect(host.addReceiver("embedded/c")).rejects.toThrow("name the pipelines");
    await expect(host.addReceiver("embedded/c", {}, { pipelines: ["logs/rigth"] })).rejects.toThrow("logs/right");
    await expect(host.addReceiver("embedded/c", { tagz: [] }, right)).rejects.toThrow(ConfigError);
    const occupied = { "path.data": host.paths("embedded/a.b").data };
    await expect(host.addReceiver("embedded/c", occupied, right)).rejects.toThrow("same data directory");
    await host.removeReceiver("embedded/a.b");
    await host.addReceiver("embedded/c", occupied, right);
    await expect(host.removeReceiver("embedded/a.b")).rejects.toThrow(RangeError);
    expect(b.received).toEqual(["hello"]);
    expect(states("embedded/a.b")).toEqual(["starting", "running", "stopped", "removed"]);
    expect([...states("embedded/left"), ...states("embedded/right")]).toEqual([]);
  });

  test("leaves an empty host usable, and what went wrong in the totals", async () => {
    const { host, a, b } = await rig(twoPipelines());
    let finished = false;
    void host.finished().then(() => (finished = true));
    a.answer = () => ({ status: "rejected", reason: "no" });
    await host.publish("embedded/left", "refused");
    await Promise.all([host.removeReceiver("embedded/left"), host.removeReceiver("embedded/right")]);
    expect(host.stats().receivers).toEqual({});
    await host.addReceiver("embedded/left", {}, { pipelines: ["logs/right"] });
    await host.publish("embedded/left", "welcome");
    expect([finished, a.requests.length, b.received]).toEqual([false, 1, ["welcome"]]);
    expect(await host.shutdown()).toMatchObject({ published: 2, delivered: 1, rejected: 1 });
  });
});

describe("a receiver that fails", () => {
  const config = onePipeline({ flaky: {}, embedded: {} }, { capture: {} });

  test("is retried with backoff until it runs, while the others go on and a subscriber throws", async () => {
    const [flaky, capture] = [flakyReceiver(), captureExporter()];
    const { host, events, states, text } = await rig(config, [flaky.definition, capture.definition]);
    const unsubscribe = host.subscribe(() => Promise.reject(new Error("clumsy")));
    flaky.startError = "still broken";
    flaky.fail(new Error("broken"));
    await until(() => states("flaky").filter((state) => state === "retrying").length === 2);
    unsubscribe();
    flaky.startError = undefined;
    expect(host.stats()).toMatchObject({ failed: ["flaky"], receivers: { flaky: { state: "failed" } } });
    await host.publish("embedded", "unharmed");
    await until(() => states("flaky").includes("running"));
    expect(events.slice(0, 5)).toMatchObject([
      { state: "failed", error: "broken" },
      { state: "retrying", retryInMs: 250 },
      { state: "starting" },
      { state: "failed", error: "still broken" },
      { state: "retrying", retryInMs: 500 },
    ]);
    expect(text()).toContain("a subscriber failed: clumsy");
    expect(host.stats().receivers.flaky).toMatchObject({ state: "running", error: undefined });
    expect(states("embedded")).toEqual([]);
    expect(await host.shutdown()).toMatchObject({ failed: [], delivered: 1 });
    expect(flaky.open).toBe(0);
  });

  test("keeps what waits in memory until the destination is back", async () => {
    let runs = 0;
    const brief = defineReceiver({
      type: "brief",
      schema: z.strictObject({}),
      create: (_, { publish }) => ({
        async run() {
          if (runs++ > 0) return;
          await publish([{ message: "last words" }]);
          throw new Error("broken");
        },
      }),
    });
    const a = scriptedExporter("a");
    a.answer = () => (a.requests.length < 40 ? DOWN : DELIVERED);
    const { host } = await startHost(
      { ...onePipeline({ brief: {} }, { a: QUICK }), shutdown_timeout: "10ms" },
      { components: [brief, a.definition] },
    );
    await host.finished();
    expect([runs, a.received]).toEqual([2, ["last words"]]);
  });

  test("is not retried in a single pass", async () => {
    const [flaky, capture] = [flakyReceiver(), captureExporter()];
    const { host, states } = await rig(config, [flaky.definition, capture.definition], true);
    flaky.fail(new Error("broken"));
    await host.finished();
    expect(await host.shutdown()).toMatchObject({ failed: ["flaky"] });
    expect(states("flaky")).toEqual(["failed", "stopped"]);
  });
});
