import { appendFileSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, inject, onTestFinished, test } from "vitest";
import { z } from "zod";
import { LogEvent } from "../../src/component/event.js";
import {
  defineExporter,
  defineProcessor,
  defineReceiver,
  type Host,
  type ReceiverContext,
  type SendResult,
} from "../../src/index.js";
import { DELIVERED, DOWN, gate, manualReceiver, QUICK, scriptedExporter, seededRandom } from "../support/components.js";
import { asText, numberedLines, tempDirectory, writeFile } from "../support/files.js";
import { memoryLogger, onePipeline, startHost } from "../support/host.js";
import { startOtlpSink } from "../support/otlp.js";
import { delay, until } from "../support/wait.js";
import { imbalances, openTap, startWatched } from "./support.js";

/** Checks the sums at every turn of the event loop, and returns a function that gives what was wrong. */
function audit(host: Host) {
  const wrong: unknown[] = [];
  const check = () => wrong.length === 0 && wrong.push(...imbalances(host.status()));
  const timer = setInterval(check, 1);
  onTestFinished(() => clearInterval(timer));
  return () => {
    check();
    return wrong;
  };
}

const routesOf = (host: Host, id = "manual") => host.status().receivers[id]?.routes.map(({ events }) => events) ?? [];

test.each([
  ["memory", { mem: { events: 128, "flush.timeout": 0 } }],
  ["disk", { disk: {} }],
])("the counts add up throughout a run with faults, in a %s queue", async (_, queue) => {
  const random = seededRandom(7);
  const [receiver, flaky, steady] = [
    manualReceiver(),
    scriptedExporter("flaky", { events: 16, concurrency: 4 }),
    scriptedExporter("steady"),
  ];
  let refused = 0;
  flaky.answer = async (messages): Promise<SendResult> => {
    await delay(random() * 3);
    const dice = random();
    if (dice < 0.15) return DOWN;
    if (dice < 0.2) throw new Error("connection reset");
    if (dice < 0.3 && messages.length > 1) return { status: "split", reason: "too large" };
    if (dice > 0.6 || messages.length < 3) return DELIVERED;
    refused++;
    return {
      status: "mixed",
      failures: new Map([
        [0, DOWN],
        [2, { status: "rejected", reason: "no" }],
      ] as never),
    };
  };
  const slow = defineProcessor({
    type: "slow",
    schema: z.strictObject({}),
    create: () => ({ processBatch: (events: LogEvent[]) => delay(2, events) }),
  });
  const { host } = await startHost(
    {
      receivers: { manual: { queue, processors: [{ slow: {} }, { drop_event: { "when.regexp.message": "0$" } }] } },
      processors: { drop_event: { "when.regexp.message": "1$" } },
      exporters: { flaky: QUICK, steady: {} },
      service: {
        pipelines: {
          logs: { receivers: ["manual"], exporters: ["flaky", "steady"] },
          "logs/fewer": { receivers: ["manual"], processors: ["drop_event"], exporters: ["steady"] },
        },
      },
    },
    { components: [receiver.definition, flaky.definition, steady.definition, slow] },
  );
  const wrong = audit(host);
  for (let batch = 0; batch < 12; batch++) await receiver.publish(numberedLines(50, batch * 50));
  await receiver.publish([{ message: "cannot be encoded", poison: true }]);
  await until(() => host.status().events.queued === 0);

  expect(wrong()).toEqual([]);
  expect(refused).toBeGreaterThan(0);
  expect(routesOf(host)).toMatchObject([
    { in: 601, filtered: 60, delivered: flaky.received.length, rejected: refused + 1 },
    { in: 601, filtered: 60, delivered: 540, rejected: 1, retried: 0 },
    { in: 601, filtered: 120, delivered: 480, rejected: 1 },
  ]);
  expect(routesOf(host)[0]?.retried).toBeGreaterThan(0);
  expect(host.status().receivers.manual?.published).toBe(601);
  expect(host.stats()).toMatchObject({ published: 601, filtered: 60, rejected: refused + 3 });
});

test("events with a processor that waits are queued", async () => {
  const [receiver, exporter, door] = [manualReceiver(), scriptedExporter(), gate()];
  const waits = defineProcessor({
    type: "waits",
    schema: z.strictObject({}),
    create: () => ({ processBatch: (events: LogEvent[]) => door.opened.then(() => events) }),
  });
  const config = onePipeline({ manual: { processors: [{ waits: {} }] } }, { scripted: {} });
  const { host } = await startHost(config, { components: [receiver.definition, exporter.definition, waits] });
  void receiver.publish(numberedLines(5));
  expect(host.status().events).toMatchObject({ in: 5, queued: 5 });
  door.open();
});

test("drops count as rejected, and what a restart hands back is not in twice", async () => {
  const [receiver, exporter] = [manualReceiver(), scriptedExporter()];
  exporter.answer = () => DOWN;
  const config = onePipeline({ manual: { "queue.mem.events": 64 } }, { scripted: { ...QUICK, when_full: "drop" } });
  const { host } = await startHost(
    { ...config, shutdown_timeout: "200ms" },
    { components: [receiver.definition, exporter.definition] },
  );
  const wrong = audit(host);
  for (let batch = 0; batch < 5; batch++) await receiver.publish(numberedLines(32));
  expect(host.status().events).toMatchObject({ in: 160, rejected: 96, dropped: 96, queued: 64 });
  expect(host.status().receivers.manual?.queue_fill).toBe(1);
  await host.restart("manual");
  expect(host.status().events).toMatchObject({ in: 96, received: 160, returned: 64, queued: 0 });
  expect(wrong()).toEqual([]);
});

test("a disk queue's backlog is counted once after a restart, and after a new start with damage", async () => {
  const [receiver, exporter] = [manualReceiver(), scriptedExporter()];
  const components = [receiver.definition, exporter.definition];
  const config = {
    ...onePipeline({ manual: { "queue.disk": {} } }, { scripted: QUICK }),
    "path.data": tempDirectory(),
  };
  exporter.answer = () => DOWN;
  const first = await startHost(config, { components });
  for (let batch = 0; batch < 3; batch++) await receiver.publish(numberedLines(100, batch * 100));
  await until(() => receiver.safe === 300);
  await first.host.restart("manual");
  expect(first.host.status().events).toMatchObject({ in: 300, recovered: 300, returned: 300, queued: 300 });
  await first.host.shutdown();

  const directory = join(first.data, "manual/diskqueue/logs");
  const segment = join(directory, readdirSync(directory).find((name) => name.endsWith(".seg")) ?? "");
  const bytes = readFileSync(segment);
  writeFileSync(segment, bytes.fill(255, bytes.length >> 1, (bytes.length >> 1) + 8));
  exporter.answer = () => DELIVERED;
  const { host } = await startHost(config, { components });
  const wrong = audit(host);
  await until(() => host.status().events.queued === 0);
  expect(host.status().events).toMatchObject({ in: 300, received: 0, delivered: 200, rejected: 100, lost: 100 });
  expect(wrong()).toEqual([]);
});

test("a payload that has to be split into events is counted once, and a tap sees its events", async () => {
  let context: ReceiverContext | undefined;
  const relay = defineReceiver({
    type: "relay",
    schema: z.strictObject({}),
    expand: ({ bytes }) => [...bytes.toString()].map((message) => LogEvent.from(message)),
    create(_, given) {
      context = given;
      return {};
    },
  });
  const small = defineExporter({
    type: "small",
    schema: z.strictObject({}),
    create: () => ({
      relays: ["logs"],
      encode: (event, out) => out.text(String(event.get("message"))),
      sendPayload: async () => ({ status: "split", reason: "too large" }),
      async send(records) {
        await delay(3);
        if (records.count > 1) return { status: "split", reason: "too large" };
        return String(records.each()[0]) === "c" ? { status: "rejected", reason: "no" } : DELIVERED;
      },
    }),
  });
  const config = onePipeline({ relay: { "queue.mem.flush.timeout": 0 } }, { small: {} });
  const { host, url } = await startWatched(config, { components: [relay, small] });
  const wrong = audit(host);
  const tap = await openTap(url, "stage=received&count=4");
  await context?.relay({ signal: "logs", bytes: Buffer.from("abcd"), count: 4 });
  await until(() => host.status().events.queued === 0);
  expect(host.status().events).toMatchObject({ in: 4, delivered: 3, rejected: 1 });
  expect(wrong()).toEqual([]);
  await tap.ended;
  expect(tap.samples.map(({ event }) => event.message).join("")).toBe("abcd");
});

test("the counts add up through a thread's crash, and a reload that brings the receiver back inline", async () => {
  // A worker runs compiled code.
  const { createHost } = await import(pathToFileURL(join(inject("dist"), "index.js")).href);
  const [directory, sink] = [tempDirectory(), await startOtlpSink()];
  const file = writeFile(directory, "app.log", asText(numberedLines(100)));
  const configWith = (thread: boolean) => {
    const filestream = {
      thread,
      paths: [file],
      processors: [{ saboteur: {} }],
      "queue.disk": {},
      "prospector.scanner.check_interval": "100ms",
      "backoff.max": "100ms",
      "backoff.init": "50ms",
    };
    return { ...onePipeline({ filestream }, { otlphttp: { endpoint: sink.url } }), "path.data": directory };
  };
  const components = [join(import.meta.dirname, "../host/thread-components.mjs")];
  const host: Host = await createHost(configWith(true), { logger: memoryLogger(), components });
  onTestFinished(async () => void (await host.shutdown()));
  await host.start();
  const wrong = audit(host);
  await until(() => host.status().events.delivered === 100);
  appendFileSync(file, "fault: exit\n");
  await until(() => sink.bodies().includes("fault: exit") && host.status().events.delivered > 100);
  expect(host.status().receivers.filestream?.counters.thread_restarts).toBe(1);
  await host.reload(configWith(false));
  const { delivered } = host.status().events;
  appendFileSync(file, "last\n");
  await until(() => sink.bodies().includes("last") && host.status().events.queued === 0);
  expect([delivered > 100, host.status().events.delivered, wrong()]).toEqual([true, delivered + 1, []]);
});
