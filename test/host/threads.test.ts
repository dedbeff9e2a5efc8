import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, inject, onTestFinished, test } from "vitest";
import type * as Bulkhead from "../../src/index.js";
import { runCommand } from "../support/command.js";
import { scriptedExporter } from "../support/components.js";
import { asText, numberedLines, tempDirectory, writeFile } from "../support/files.js";
import { deadLetters, memoryLogger, onePipeline } from "../support/host.js";
import { startOtlpSink } from "../support/otlp.js";
import { until } from "../support/wait.js";

const MODULE = join(import.meta.dirname, "thread-components.mjs");
// A worker runs compiled code, so these tests use the built library.
const { createHost }: typeof Bulkhead = await import(pathToFileURL(join(inject("dist"), "index.js")).href);

async function start(config: object, components: Bulkhead.HostOptions["components"] = [MODULE]) {
  const logger = memoryLogger();
  const host = await createHost({ "path.data": tempDirectory(), ...config }, { logger, components });
  onTestFinished(async () => void (await host.shutdown()));
  await host.start();
  return { host, text: () => logger.lines.map(({ message }) => message).join("\n") };
}

test("a threaded receiver that is killed, starved and hung loses nothing, and its neighbour never pauses", async () => {
  const sink = await startOtlpSink();
  const file = writeFile(tempDirectory(), "app.log", "");
  const data = tempDirectory();
  // Only the limit that a fault is meant to meet is near, so that a slow machine cannot bring on the other.
  const configFor = (fault: string) => {
    const limits =
      fault === "hang" ? { memory_limit: "1GiB", hang_timeout: "2s" } : { memory_limit: "128MiB", hang_timeout: "40s" };
    const filestream = { thread: true, ...limits, paths: [file], tags: [fault], processors: [{ saboteur: {} }] };
    return { ...onePipeline({ filestream, embedded: {} }, { otlphttp: { endpoint: sink.url } }), "path.data": data };
  };
  const { host, text } = await start(configFor("crash"));
  const restarts = () => host.stats().receivers.filestream.counters.thread_restarts ?? 0;
  const reasons = {
    crash: /it crashed: SyntaxError/,
    exit: /it exited with code 3/,
    hang: /did not respond for 2s/,
    heap: /(its heap|while it did not respond) outgrew its memory_limit of 128 MiB/,
    buffers: /(its heap and buffers, at \d+ MiB,|while it did not respond) outgrew/,
    "buffers in a loop": /what the process took while it did not respond outgrew/,
  };
  const written: string[] = [];
  const beats: string[] = [];
  for (const [fault, reason] of Object.entries(reasons)) {
    // This forgets the backoff, which would otherwise grow with each fault.
    await host.reload(configFor(fault));
    const [before, logged] = [restarts(), text().length];
    const lines = [
      ...numberedLines(300, written.length),
      `fault: ${fault}`,
      ...numberedLines(300, written.length + 301),
    ];
    written.push(...lines);
    appendFileSync(file, asText(lines));
    const beatsBefore = beats.length;
    // Each of these is delivered before the next is sent, for as long as the fault lasts.
    await until(async () => {
      await host.publish("embedded", `beat ${beats.push(`beat ${beats.length + 1}`)}`);
      return restarts() > before && host.stats().receivers.filestream.state === "running";
    }, fault);
    await until(() => sink.records.some(({ body }) => body === lines.at(-1)));
    expect(text().slice(logged)).toMatch(reason);
    if (fault === "hang") expect(beats.length - beatsBefore).toBeGreaterThan(1);
  }
  expect(await host.shutdown()).toMatchObject({ failed: [], unconfirmed: 0 });
  const bodies = sink.bodies();
  expect([...new Set(bodies.filter((body) => !body.startsWith("beat")))]).toEqual(written);
  expect(bodies.filter((body) => body.startsWith("beat"))).toEqual(beats);
});

test("the command gives the same results in a thread as inline, dead letters and status included", async () => {
  const root = tempDirectory();
  const file = writeFile(
    root,
    "app.log",
    asText(['{"n":9007199254740993,"é":["ü"]}', "not json", '{"message":"refused"}']),
  );
  const results = [];
  for (const thread of [false, true]) {
    const sink = await startOtlpSink({
      answer: ({ records }) => ({ status: records[0].body === "refused" ? 400 : 200 }),
    });
    const filestream = {
      thread,
      paths: [file],
      parsers: [{ ndjson: {} }],
      processors: [{ saboteur: {} }],
      "queue.disk": {},
    };
    const config = onePipeline({ filestream }, { console: {}, otlphttp: { endpoint: sink.url, bulk_max_size: 1 } });
    const cwd = tempDirectory();
    writeFile(cwd, "bulkhead.yml", JSON.stringify({ ...config, components: [MODULE] }));
    const run = await runCommand(["--once"], { cwd });
    results.push({
      status: run.status,
      printed: run.stdout.replace(/"(@timestamp|id|ephemeral_id)":"[^"]*"/g, ""),
      sent: sink.records.map(({ body, attributes }) => [body, attributes]),
      letters: deadLetters(join(cwd, "data/filestream")).map(({ reason }) => reason.replace(/:\d+/, "")),
      logs: run.stderr
        .replace(/"time":"[^"]*"|:\d{4,}/g, "")
        .replaceAll(cwd, "")
        .split("\n")
        .sort(),
    });
  }
  expect(results[1]).toEqual(results[0]);
  expect(results[0]).toMatchObject({ status: 1, sent: { length: 2 }, letters: { length: 1 } });
});

test("an embedded receiver works in a thread, and shares a rate limit with the others", async () => {
  const sink = await startOtlpSink();
  const scheduling = { policies: [{ ratelimit: { events: 15, per: "1h", action: "drop" } }] };
  const config = onePipeline(
    { "embedded/a": { thread: true }, "embedded/b": {} },
    { otlphttp: { endpoint: sink.url } },
  );
  const { host } = await start({ ...config, scheduling });
  await host.publish("embedded/a", numberedLines(10));
  expect(sink.bodies()).toEqual(numberedLines(10));
  await host.publish("embedded/b", numberedLines(10));
  expect((await host.shutdown()).receivers).toMatchObject({
    "embedded/a": { delivered: 10 },
    "embedded/b": { delivered: 5 },
  });
});

test("a stop does not wait for a thread that hangs", async () => {
  const embedded = { thread: true, processors: [{ saboteur: {} }] };
  const { host } = await start({ ...onePipeline({ embedded }, { console: {} }), shutdown_timeout: "200ms" });
  const published = host.publish("embedded", "fault: hang").catch((error) => error.name);
  expect((await host.shutdown()).failed).toEqual(["embedded"]);
  expect(await published).toBe("StoppedError");
});

test("what a thread cannot have is a config error, and a failed start is reported as inline", async () => {
  const check = (embedded: object) =>
    start(onePipeline({ embedded }, { scripted: {} }), [scriptedExporter().definition]);
  await expect(check({ thread: true })).rejects.toThrow('the exporter "scripted" was given as an object');
  await expect(check({ memory_limit: "1GiB" })).rejects.toThrow("applies only with thread: true");
  await expect(start(onePipeline({ stdin: { thread: true } }, { console: {} }))).rejects.toThrow(
    "cannot run in a thread",
  );
  await expect(start(onePipeline({ embedded: {} }, { console: {} }), ["gone.mjs"])).rejects.toThrow(
    "cannot load the components in gone.mjs",
  );
  const blocked = { thread: true, "path.data": writeFile(tempDirectory(), "file", "") };
  await expect(start(onePipeline({ embedded: blocked }, { console: {} }))).rejects.toThrow(
    "embedded cannot start: cannot make the data directory",
  );
});

test("what waits for a thread that hangs is bounded", async () => {
  const embedded = { thread: true, memory_limit: "128MiB", processors: [{ saboteur: {} }] };
  const { host } = await start({ ...onePipeline({ embedded }, { console: {} }), shutdown_timeout: "200ms" });
  const messages = ["fault: hang", ...new Array(40).fill("x".repeat(1 << 20))];
  const outcomes = messages.map((message) => host.publish("embedded", message).catch((error) => error.name));
  expect((await host.shutdown()).receivers.embedded.counters.events_refused).toBe(9);
  expect((await Promise.all(outcomes)).slice(-10)).toEqual(["StoppedError", ...new Array(9).fill("QueueFullError")]);
});

test("memory_limit holds from a thread's very first event", async () => {
  const embedded = { thread: true, memory_limit: "128MiB", processors: [{ saboteur: {} }] };
  const { host } = await start(onePipeline({ embedded }, { console: {} }));
  await expect(host.publish("embedded", "fault: buffers in a loop")).rejects.toThrow("outgrew its memory_limit");
});
