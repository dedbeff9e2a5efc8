import { rmSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { issue } from "../support/certificates.js";
import { runCommand, startCommand } from "../support/command.js";
import { DELIVERED, gate, QUICK, scriptedExporter } from "../support/components.js";
import { asText, numberedLines, tempDirectory, writeFile } from "../support/files.js";
import { captureExporter, deadLetters, onePipeline, startHost } from "../support/host.js";
import { delay, until } from "../support/wait.js";
import { ACCOUNT, startKafka } from "./peers/kafka.mjs";

const authority = issue("authority");
let kafka: Awaited<ReturnType<typeof startKafka>>;
let serial = 0;

beforeAll(async () => {
  const { cert, privateKey } = issue("broker", { issuer: authority, hosts: ["127.0.0.1"] });
  kafka = await startKafka({ certificate: { cert, key: String(privateKey.export({ type: "pkcs8", format: "pem" })) } });
});
afterAll(() => kafka?.stop());

const BRISK = { heartbeat_interval: "200ms", consume_backoff: "100ms", "autocommit.interval": "100ms" };
const lines = (count: number, first = 0) => numberedLines(count, first).map((message) => ({ message }));
const messages = (events: { message: string }[]) => events.map(({ message }) => message);
const committed = async (group: string) => Number(await kafka.command("committed", group));
const members = async (group: string) => (await kafka.command("members", group)).split(",").filter(Boolean);

async function newTopic(partitions = 1, ...setting: (string | number)[]) {
  const topic = `topic${serial++}`;
  await kafka.command("create", topic, partitions, ...setting);
  return topic;
}

function writer(options: object) {
  const address = "brokers" in options ? {} : { hosts: [kafka.address] };
  return startHost(onePipeline({ embedded: {} }, { kafka: { ...address, ...QUICK, ...options } }));
}

async function write(options: object, events: object[]) {
  const { host, data } = await writer(options);
  await host.publish("embedded", events);
  return { stats: await host.shutdown(), letters: deadLetters(join(data, "embedded")), data };
}

function input(topic: string, options: object = {}) {
  const address = "brokers" in options ? {} : { hosts: [kafka.address] };
  return { kafka: { ...address, topics: [topic], group_id: topic, ...BRISK, ...options } };
}

async function reader(topic: string, options: object = {}, once = false) {
  const capture = captureExporter();
  const config = onePipeline(input(topic, options), { capture: {} });
  return { ...(await startHost(config, { components: [capture.definition], once })), ...capture };
}

async function readAll(topic: string, options: object = {}) {
  const { host, events, texts, logs } = await reader(topic, options, true);
  await host.finished();
  return { events, texts, logs, stats: await host.shutdown() };
}

describe("the exporter", () => {
  test("Kafka's console consumer reads every codec, with keys, headers and times", async () => {
    const codecs = ["none", "gzip", "snappy", "lz4"];
    const expected: string[] = [];
    for (const compression of codecs) {
      await kafka.command("create", `codec-${compression}`, 2);
      const events = numberedLines(3000).map((id) => ({
        "@timestamp": new Date(1e12),
        id,
        message: `${compression} ü ${id}`,
      }));
      const format = { "codec.format.string": "%{[message]}", key: "%{[id]}", headers: [{ key: "a", value: "b" }] };
      await write({ topic: `codec-${compression}`, compression, ...format }, events);
      expected.push(...events.map(({ id, message }) => `CreateTime:1000000000000\ta:b\t${id}\t${message}`));
    }
    const printed = await kafka.consoleConsumer("codec-.*", expected.length, ["timestamp", "headers", "key"]);
    expect(printed.sort()).toEqual(expected.sort());
  });

  test("routes by topic rules, key and strategy", async () => {
    const [errors, rest] = [await newTopic(3), await newTopic(3)];
    const topics = [{ topic: errors, "when.contains.message": "ERR" }];
    const events = [..."abab"].map((user) => ({ message: "ERR", user }));
    await write({ topic: rest, topics, key: "%{[user]}" }, events);
    // FNV-1a of "a" is e40c292c, and of "b" e70c2de5.
    const places = (await readAll(errors)).events.map(({ kafka }) => `${kafka.key}${kafka.partition}`);
    const [a, b] = [`a${0x640c292c % 3}`, `b${0x670c2de5 % 3}`];
    expect(places.sort()).toEqual([a, a, b, b]);
    await write({ topic: rest, topics, "partition.round_robin.group_events": 2, required_acks: -1 }, lines(6));
    const read = (await readAll(rest, { encoding: "json", kafka_fields: true })).events;
    const partitions = read.sort((x, y) => x.message.localeCompare(y.message)).map(({ kafka }) => kafka.partition);
    expect(partitions).toEqual([0, 0, 1, 1, 2, 2].map((step) => (partitions[0] + step) % 3));
  });

  test.each(["json", "otlp_proto"])(
    "an oversized %s message is a dead letter by itself, and replays",
    async (encoding) => {
      const [small, large] = [await newTopic(1, "max.message.bytes", 20_000), await newTopic()];
      const events = (size: number) => [...lines(300), { message: "x".repeat(size) }, ...lines(300, 300)];
      const options = { encoding, compression: "none" };
      const byBroker = await write({ ...options, topic: small }, events(30_000));
      expect(byBroker.letters).toMatchObject([{ events: 1, reason: expect.stringContaining("MESSAGE_TOO_LARGE") }]);
      expect(messages((await readAll(small, { encoding })).events)).toEqual(numberedLines(600));

      const { letters, data } = await write({ ...options, topic: large, max_message_bytes: 20_000 }, events(30_000));
      expect(letters).toMatchObject([{ events: 1, reason: expect.stringContaining("max_message_bytes is 20000") }]);
      const config = onePipeline({ embedded: {} }, { kafka: { ...options, hosts: [kafka.address], topic: large } });
      writeFile(data, "replay.yml", JSON.stringify({ ...config, "path.data": data }));
      expect((await runCommand(["dead-letters", "replay", "-c", "replay.yml"], { cwd: data })).status).toBe(0);
      expect(messages((await readAll(large, { encoding })).events)).toEqual([
        ...numberedLines(600),
        "x".repeat(30_000),
      ]);
    },
  );

  test("`stable_ids` gives a line the same id when its file is read again, and the receiver keeps it", async () => {
    const [topic, cwd] = [await newTopic(), tempDirectory()];
    const inputs = [{ type: "filestream", id: "app", paths: [writeFile(cwd, "app.log", "same\n".repeat(300))] }];
    const output = { hosts: [kafka.address], topic, stable_ids: true };
    writeFile(cwd, "c.yml", JSON.stringify({ "filebeat.inputs": inputs, "output.kafka": output }));
    for (const _ of [1, 2]) {
      expect((await runCommand(["-c", "c.yml", "--once"], { cwd })).status).toBe(0);
      rmSync(join(cwd, "data/checkpoints.log"));
    }
    const { events } = await readAll(topic, { encoding: "json", stable_ids: true });
    const ids = events.map((event) => event["@metadata"]._id);
    expect([new Set(ids).size, ids.slice(300)]).toEqual([300, ids.slice(0, 300)]);
  });

  test("a missing topic makes it unhealthy, and nothing is lost or repeated", async () => {
    const present = await newTopic();
    const { host, logs } = await writer({ topic: "%{[to]}", "metadata.retry.max": 0 });
    const safe = host.publish(
      "embedded",
      [present, "late", present].map((to, at) => ({ to, message: `m${at}` })),
    );
    await until(() => logs.some(({ message }) => /unhealthy.*topic late: it does not exist/.test(message)));
    await kafka.command("create", "late", 1);
    await safe;
    expect(messages((await readAll("late", { encoding: "json" })).events)).toEqual(["m1"]);
    expect(messages((await readAll(present, { encoding: "json" })).events)).toEqual(["m0", "m2"]);
  });

  test("without acknowledgements, it still notices that a partition is gone from its broker", async () => {
    const topic = await newTopic();
    const { host, logs } = await writer({ topic, required_acks: 0, "metadata.refresh_frequency": "1h" });
    await host.publish("embedded", lines(1));
    await kafka.command("delete", topic);
    await until(() => {
      host.publish("embedded", lines(1)).catch(() => {});
      return logs.some(({ message }) => message.includes("it does not exist"));
    });
    await kafka.command("create", topic, 1);
    await host.publish("embedded", { message: "after" });
    await until(async () => messages((await readAll(topic, { encoding: "json" })).events).includes("after"));
  });

  test.each([
    ["no acknowledgements", { required_acks: 0 }, {}],
    ["the requests of Kafka 1.0", { version: "1.0.0" }, { version: "1.0.0" }],
  ])("works with %s", async (_, sending, receiving) => {
    const topic = await newTopic();
    const { events, host } = await reader(topic, { encoding: "json", ...receiving });
    await write({ topic, ...sending }, lines(5000));
    await until(() => events.length >= 5000);
    await host.shutdown();
    expect(messages(events)).toEqual(numberedLines(5000));
    expect(await committed(topic)).toBe(5000);
  });
});

describe("security", () => {
  test.each(["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"])("%s over TLS, in both spellings", async (mechanism) => {
    const topic = await newTopic();
    const hosts = [kafka.secureAddress];
    await write(
      { topic, hosts, ...ACCOUNT, sasl: { mechanism }, "ssl.certificate_authorities": [authority.cert] },
      lines(3),
    );
    const login = { brokers: hosts, "auth.sasl": { ...ACCOUNT, mechanism }, "tls.ca_pem": authority.cert };
    const { events } = await readAll(topic, { ...login, encoding: "json", initial_offset: "earliest" });
    expect(messages(events)).toEqual(numberedLines(3));
  });

  test("a login is renewed before it expires", async () => {
    const topic = await newTopic();
    const login = { hosts: [kafka.saslAddress], ...ACCOUNT, "sasl.mechanism": "SCRAM-SHA-256" };
    const [reading, writing] = [await reader(topic, login), await writer({ topic, ...login })];
    for (const event of lines(3)) await Promise.all([writing.host.publish("embedded", event), delay(2100)]);
    await until(() => reading.events.length === 3);
    expect([...reading.logs, ...writing.logs].filter(({ level }) => level === "warn" || level === "error")).toEqual([]);
  });

  test.each(["PLAIN", "SCRAM-SHA-512"])("a wrong %s password makes the exporter unhealthy", async (mechanism) => {
    const login = { hosts: [kafka.saslAddress], ...ACCOUNT, password: "hunter2", sasl: { mechanism } };
    const { host, logs } = await writer({ topic: "any", ...login });
    host.publish("embedded", lines(3)).catch(() => {});
    await until(() => logs.some(({ message }) => /unhealthy.*username or password is wrong/.test(message)));
    expect(await host.shutdown()).toMatchObject({ rejected: 0, delivered: 0, unconfirmed: 3 });
    expect(JSON.stringify(logs)).not.toContain("hunter2");
  });

  test("`test output` names the step that fails", async () => {
    const topic = await newTopic(2);
    const probe = async (options: object) => {
      const cwd = tempDirectory();
      writeFile(cwd, "c.yml", JSON.stringify(onePipeline({ embedded: {} }, { kafka: { topic, ...options } })));
      const { status, stdout, stderr } = await runCommand(["test", "output", "-c", "c.yml"], { cwd });
      return `${status} ${stdout}${stderr}`;
    };
    const secure = { hosts: [kafka.secureAddress], ...ACCOUNT, "tls.ca_pem": authority.cert };
    expect(await probe(secure)).toMatch(/^0 .*logged in with PLAIN.*2 of 2 partitions/s);
    expect(await probe({ ...secure, password: "no" })).toMatch(/^1 .*password is wrong/s);
    expect(await probe({ hosts: [kafka.secureAddress], tls: {} })).toMatch(/^1 .*unknown certificate authority/s);
    expect(await probe({ hosts: [kafka.secureAddress] })).toMatch(/^1 .*speaks TLS/s);
    expect(await probe({ hosts: [kafka.saslAddress] })).toMatch(/^1 .*may want a username/s);
  });
});

describe("the receiver", () => {
  test("reads what Kafka's own producer wrote with each codec, and Filebeat's fields", async () => {
    const topic = await newTopic();
    const codecs = ["none", "gzip", "snappy", "lz4", "zstd"];
    for (const codec of codecs) await kafka.command("produce", topic, codec, codec, 8000, "plain");
    const { events } = await readAll(topic);
    expect(messages(events)).toEqual(codecs.flatMap((codec) => Array.from({ length: 8000 }, (_, at) => codec + at)));
    expect(events[8001].kafka).toEqual({ topic, partition: 0, offset: 8001, key: "key1", headers: ["from: java"] });
    expect((await readAll(topic)).events).toEqual([]);

    const limited = await readAll(topic, { group_id: "limited", max_decompress_batch_bytes: 100 });
    expect(limited.stats.failed).toEqual(["kafka"]);
    expect(limited.stats.receivers.kafka?.counters).toMatchObject({ fetch_errors: 5 });
    expect(JSON.stringify(limited.logs)).toMatch(/offset 8000 of topic\d+\/0 .* raise max_decompress_batch_bytes/);
    expect(await committed("limited")).toBe(8000);
  });

  test("works as an input of a filebeat.yml, and in a thread", async () => {
    const [topic, cwd] = [await newTopic(), tempDirectory()];
    await write({ topic, encoding: "text" }, lines(3));
    const inputs = [{ type: "kafka", ...input(topic).kafka, tags: ["t"] }];
    const threaded = onePipeline(input(topic, { group_id: "threaded", tags: ["t"], thread: true }), { console: {} });
    for (const config of [{ "filebeat.inputs": inputs, "output.console": {} }, threaded]) {
      writeFile(cwd, "c.yml", JSON.stringify(config));
      const { status, events } = await runCommand(["-c", "c.yml", "--once"], { cwd });
      const common = { tags: ["t"], input: { type: "kafka" }, kafka: { topic } };
      expect([status, events()]).toMatchObject([0, lines(3).map((line) => ({ ...line, ...common }))]);
    }
    expect([await committed(topic), await committed("threaded")]).toEqual([3, 3]);
  });

  test("read_committed leaves out aborted transactions", async () => {
    const topic = await newTopic();
    for (const ending of ["commit", "abort", "commit"]) await kafka.command("produce", topic, "lz4", ending, 1, ending);
    expect(messages((await readAll(topic, { isolation_level: "read_committed" })).events)).toEqual([
      "commit0",
      "commit0",
    ]);
    expect(messages((await readAll(topic, { group_id: "all" })).events)).toEqual(["commit0", "abort0", "commit0"]);
  });

  test.each(["json", "otlp_proto", "otlp_json"])(
    "a chain in %s keeps events whole, with ids that stay",
    async (encoding) => {
      const topic = await newTopic();
      const event = {
        "@timestamp": "2020-01-02T03:04:05.123456789Z",
        message: "é\n",
        big: 2n ** 62n + 1n,
        list: [1, "b"],
      };
      await write({ topic, encoding, key: "%{[message]}" }, [event, event]);
      await write({ topic, "codec.format.string": "%{[message]}" }, [{ message: "garbage" }]);
      const [one, other] = [
        await readAll(topic, { encoding, stable_ids: true }),
        await readAll(topic, { encoding, stable_ids: true, group_id: `other-${topic}` }),
      ];
      expect(one.events[0]).toMatchObject({ ...event, big: expect.any(Number) });
      expect(one.texts[0]).toContain("4611686018427387905");
      expect(one.events[2]).toMatchObject({ message: "garbage", error: { type: "kafka" }, kafka: { topic } });
      const [ids, again] = [one, other].map(({ events }) => events.map((read) => read["@metadata"]._id));
      expect(new Set(ids).size).toBe(3);
      expect(again).toEqual(ids);
    },
  );

  test("relays traces and logs from topic to topic unparsed", async () => {
    const [spans, logs, spansOut, logsOut] = [await newTopic(), await newTopic(), await newTopic(), await newTopic()];
    const trace = JSON.stringify({ resourceSpans: [{ scopeSpans: [{ spans: [{ name: "op" }] }] }] });
    await write({ topic: spans, encoding: "text" }, [{ message: "garbage" }, { message: trace }]);
    await write({ brokers: [kafka.address], topic: logs }, lines(3000));
    const brokers = [kafka.address];
    const both = { receivers: ["kafka"], exporters: ["kafka"] };
    const from = { traces: { topic: spans, encoding: "otlp_json" }, "logs.topic": logs, initial_offset: "earliest" };
    const to = { traces: { topic: spansOut, encoding: "otlp_json" }, "logs.topic": logsOut };
    const config = {
      receivers: { kafka: { brokers, group_id: "relay", ...from } },
      exporters: { kafka: { brokers, ...to } },
      service: { pipelines: { logs: both, traces: both } },
    };
    const { host } = await startHost(config, { once: true });
    await host.finished();
    expect((await host.shutdown()).receivers.kafka?.counters).toMatchObject({ undecodable_messages: 1 });
    expect(messages((await readAll(spansOut)).events)).toEqual([trace]);
    expect(messages((await readAll(logsOut, { encoding: "otlp_proto" })).events)).toEqual(numberedLines(3000));
  });

  test("expands lists, and commits no line that a parser still holds", async () => {
    const [lists, traces] = [await newTopic(), await newTopic()];
    await write({ topic: lists, encoding: "text" }, [{ message: '{"records":[{"a":1},{"a":2}]}' }]);
    const expanded = await readAll(lists, {
      expand_event_list_from_field: "records",
      parsers: [{ ndjson: { target: "" } }],
    });
    expect(expanded.events).toMatchObject([{ a: 1 }, { a: 2 }]);

    await write(
      { topic: traces, encoding: "text" },
      ["a", " b", "c", " d"].map((message) => ({ message })),
    );
    const joining = (timeout: string) => ({ parsers: [{ multiline: { pattern: "^ ", match: "after", timeout } }] });
    for (const [timeout, text, offset] of [
      ["1h", "a\n b", 2],
      ["100ms", "c\n d", 4],
    ] as const) {
      const { host, events } = await reader(traces, joining(timeout));
      await until(() => events.length > 0);
      await host.shutdown();
      expect([messages(events), await committed(traces)]).toEqual([[text], offset]);
    }
  });

  test("a full queue pauses it in its group, with nothing committed, also through a rebalance", async () => {
    const topic = await newTopic(2);
    const sending = { topic, encoding: "text", "partition.round_robin": {} };
    await write(sending, lines(20_000));
    const [stuck, door] = [scriptedExporter(), gate()];
    stuck.answer = () => door.opened.then(() => DELIVERED);
    const options = {
      session_timeout: "2s",
      wait_close: "200ms",
      "queue.mem": { events: 1000, "flush.min_events": 100 },
    };
    const { host } = await startHost(onePipeline(input(topic, options), { scripted: {} }), {
      components: [stuck.definition],
    });
    const status = () => JSON.stringify(host.stats().receivers.kafka);
    await until(() => status().includes('"paused"'));
    const before = await members(topic);
    await write(sending, lines(10, 20_000));
    await delay(5000);
    await until(() => status().includes('"lag":20010'));
    expect([before.length, await members(topic), await committed(topic)]).toEqual([1, before, 0]);
    expect(host.stats().published).toBeLessThan(3000);

    const other = await reader(topic);
    await until(() => other.events.length === 10_005);
    door.open();
    await until(async () => (await committed(topic)) === 20_010);
    expect([...new Set([...stuck.received, ...messages(other.events)])].sort()).toEqual(numberedLines(20_010));
    expect(new Set(stuck.received).size).toBe(stuck.received.length);
  });

  test("members that come and go cleanly repeat nothing", async () => {
    const topic = await newTopic(4);
    const { host } = await writer({ topic, encoding: "text", "partition.random": {} });
    let [sent, sending] = [0, true];
    const feeding = (async () => {
      for (; sending; sent += 500) await Promise.all([host.publish("embedded", lines(500, sent)), delay(20)]);
    })();
    const readers = [await reader(topic)];
    for (const strategy of ["range", "roundrobin", "roundrobin"]) {
      const next = await reader(topic, { "rebalance.strategy": strategy });
      await until(() => next.events.length > 0);
      await readers.at(-1)?.host.shutdown();
      readers.push(next);
    }
    sending = false;
    await feeding;
    await until(async () => (await committed(topic)) === sent);
    expect(readers.flatMap(({ events }) => messages(events)).sort()).toEqual(numberedLines(sent));
  });

  test("`newest` skips only what was there at first, and not a new partition's messages", async () => {
    const topic = await newTopic();
    const sending = { topic, encoding: "text", "partition.round_robin": {} };
    await write(sending, lines(5));
    const options = { initial_offset: "newest", "metadata.refresh_frequency": "1s", group_instance_id: "one" };
    expect((await readAll(topic, options)).events).toEqual([]);
    await write(sending, lines(1, 5));
    const { events } = await reader(topic, options);
    await until(() => events.length === 1);
    await kafka.command("grow", topic, 2);
    await write(sending, lines(4, 6));
    await until(() => events.length === 5);
    expect(messages(events).sort()).toEqual(numberedLines(5, 5));
  });

  test("reports messages that Kafka deleted unread, and goes on", async () => {
    const topic = await newTopic();
    await readAll(topic);
    await write({ topic, encoding: "text" }, lines(10));
    await kafka.command("trim", topic, 7);
    const { events, stats } = await readAll(topic);
    expect(messages(events)).toEqual(numberedLines(3, 7));
    expect(stats.receivers.kafka?.counters).toMatchObject({ expired_messages: 7 });
  });

  test("starts at the oldest message if the group's offset is past the end", async () => {
    const topic = await newTopic();
    await write({ topic, encoding: "text" }, lines(10));
    await kafka.command("seek", topic, 500);
    const { events, stats } = await readAll(topic);
    expect([messages(events), await committed(topic)]).toEqual([numberedLines(10), 10]);
    expect(stats.receivers.kafka?.counters).toMatchObject({ offset_resets: 1 });
  });

  test("counts text that is not UTF-8", async () => {
    const topic = await newTopic();
    await write({ topic, encoding: "text" }, [{ message: Buffer.from("caf\xe9", "latin1") }, { message: "\ufffd" }]);
    const { events, stats } = await readAll(topic);
    expect(messages(events)).toEqual(["caf\ufffd", "\ufffd"]);
    expect(stats.receivers.kafka?.counters).toMatchObject({ invalid_encoding_messages: 1 });
  });

  test.each([
    ["at once", false],
    ["later", true],
  ])("a topic that is deleted and made anew %s is read from its start", async (_, later) => {
    const topic = await newTopic();
    const options = { initial_offset: "newest", "rebalance.retry_backoff": later ? "100ms" : "2s" };
    const { events, logs } = await reader(topic, options);
    await until(() => logs.some(({ message }) => message.startsWith("reading")));
    await write({ topic, encoding: "text" }, lines(5));
    await until(async () => (await committed(topic)) === 5);
    await kafka.command("delete", topic);
    if (later) await until(() => logs.some(({ message }) => message.includes("reading no partition")));
    await kafka.command("create", topic, 1);
    await write({ topic, encoding: "text" }, lines(20, 5));
    await until(() => messages(events).includes(numberedLines(25).at(-1) as string));
    expect(messages(events).slice(-20)).toEqual(numberedLines(20, 5));
  });

  test("a static member that returns gets the topics and partitions that are new", async () => {
    const [topic, added] = [await newTopic(2), await newTopic()];
    const leading = await reader(topic, { group_instance_id: "a" });
    await until(async () => (await members(topic).catch(() => [])).length === 1);
    const following = await reader(topic, { group_instance_id: "b" });
    await until(async () => (await members(topic)).length === 2);
    await following.host.shutdown();
    await write({ topic: added, encoding: "text" }, lines(1));
    const returned = await reader(topic, { group_instance_id: "b", topics: [topic, added] });
    await until(() => returned.events.length === 1);

    await leading.host.shutdown();
    await kafka.command("grow", topic, 3);
    await write({ topic, encoding: "text", "partition.round_robin": {} }, lines(3, 1));
    const { events } = await reader(topic, { group_instance_id: "a" });
    await until(() => new Set(messages([...returned.events, ...events])).size === 4);
  });

  test("reads a compacted topic to its end, where a message without a key is a dead letter", async () => {
    const compaction = ["cleanup.policy", "compact", "segment.ms", 100, "min.cleanable.dirty.ratio", 0.001];
    const topic = await newTopic(1, ...compaction);
    await kafka.command("produce", topic, "zstd", "old", 1000, "commit");
    await kafka.command("produce", topic, "lz4", "aborted", 700, "abort");
    await kafka.command("produce", topic, "snappy", "new", 600, "plain");
    await delay(200);
    const last = [{ message: "keyless" }, { message: "last", key: "k" }];
    const { letters } = await write({ topic, encoding: "text", key: "%{[key]}" }, last);
    expect(letters).toMatchObject([{ events: 1, reason: expect.stringContaining("INVALID_RECORD") }]);
    const read = async () =>
      messages((await readAll(topic, { group_id: `g${serial++}`, isolation_level: "read_committed" })).events);
    await until(async () => !(await read()).includes("old0"));
    const named = (prefix: string, from: number, to: number) =>
      Array.from({ length: to - from }, (_, at) => prefix + (from + at));
    expect(await read()).toEqual([...named("old", 600, 1000), ...named("new", 0, 600), "last"]);
  });

  test("the command stops by itself while the broker is frozen, and reads on after a thaw", async () => {
    const [from, to, cwd] = [await newTopic(), await newTopic(), tempDirectory()];
    const exporters = { kafka: { hosts: [kafka.address], topic: to } };
    writeFile(cwd, "c.yml", JSON.stringify(onePipeline(input(from, { timeout: "1h", group_id: "frozen" }), exporters)));
    const command = startCommand(["-c", "c.yml"], { cwd });
    const survivor = await reader(from, {
      timeout: "500ms",
      "rebalance.retry_backoff": "100ms",
      connect_backoff: "100ms",
    });
    await write({ topic: from, encoding: "text" }, lines(1));
    await until(async () => (await committed("frozen")) === 1 && survivor.events.length === 1);
    process.kill(kafka.pid, "SIGSTOP");
    try {
      await until(() => survivor.logs.some(({ message }) => message.includes("cannot read from Kafka")));
      expect(await command.stop()).toBe(0);
    } finally {
      process.kill(kafka.pid, "SIGCONT");
    }
    await write({ topic: from, encoding: "text" }, lines(1, 1));
    await until(() => survivor.events.length >= 2);
    expect(messages(survivor.events)).toEqual(numberedLines(2));
  });
});

test("three processes share six partitions; one is killed and one added; all of a million events arrive", async () => {
  const [total, topic, cwd] = [1_000_000, await newTopic(6), tempDirectory()];
  const start = (name: string, config: object, ...flags: string[]) => {
    writeFile(cwd, `${name}.yml`, JSON.stringify({ ...config, "path.data": name }));
    return startCommand(["-c", `${name}.yml`, ...flags], { cwd });
  };
  const gateway = (name: string) =>
    start(
      name,
      onePipeline(input(topic, { encoding: "json", session_timeout: "4s", "autocommit.interval": "1s" }), {
        console: { "codec.format.string": "%{[message]}" },
      }),
    );
  const edge = async (name: string, first: number, count: number) => {
    const paths = [writeFile(cwd, `${name}.log`, asText(numberedLines(count, first)))];
    const output = { hosts: [kafka.address], topic, compression: "lz4", "partition.round_robin.group_events": 500 };
    const config = { "filebeat.inputs": [{ type: "filestream", id: name, paths }], "output.kafka": output };
    expect(await start(name, config, "--once").exited).toBe(0);
  };
  const [victim, ...gateways] = [gateway("a"), gateway("b"), gateway("c")];
  await until(async () => (await members(topic).catch(() => [])).length === 3);
  const writing = edge("first", 0, total * 0.7);
  await until(() => victim.stdout.length > 13 * 100_000);
  await victim.stop("SIGKILL");
  gateways.push(gateway("d"));
  await writing;
  await until(async () => /reading topic/.test(gateways[2]?.stderr ?? ""));
  await edge("second", total * 0.7, total * 0.3);
  await until(async () => (await committed(topic)) === total, "the last commit", 200_000);
  for (const one of gateways) expect(await one.stop()).toBe(0);

  const seen = new Uint8Array(total);
  let count = 0;
  for (const { stdout } of [victim, ...gateways]) {
    const own = stdout.split("\n").slice(0, -1);
    expect(own.length).toBeGreaterThan(0);
    count += own.length;
    for (const line of own) seen[Number(line.slice(5))] = 1;
  }
  expect(seen.indexOf(0)).toBe(-1);
  // Only what the killed one had sent since its last commit can come again.
  expect(count - total).toBeLessThanOrEqual(victim.stdout.length / 13);
  const [printed = ""] = await kafka.consoleConsumer(topic, 1);
  expect(JSON.parse(printed)).toMatchObject({
    "@metadata": { beat: "filebeat" },
    message: expect.stringMatching(/^line/),
  });
});

test("both sides follow the leaders when one of two brokers is killed", async () => {
  const second = await startKafka({ joins: kafka.controller });
  try {
    await kafka.command("replicate", "replicated", 4);
    const hosts = [second.address, kafka.address];
    const sending = { hosts, topic: "replicated", encoding: "text", required_acks: -1, "partition.round_robin": {} };
    const [{ host }, { events, logs }] = [await writer(sending), await reader("replicated", { hosts })];
    await host.publish("embedded", lines(10_000));
    await until(() => events.length >= 10_000);
    const safe = host.publish("embedded", lines(10_000, 10_000));
    process.kill(second.pid, "SIGKILL");
    await Promise.all([safe, host.publish("embedded", lines(10_000, 20_000))]);
    await until(() => new Set(messages(events)).size === 30_000);
    expect(await host.shutdown()).toMatchObject({ delivered: 30_000, rejected: 0 });
    expect(logs.some(({ message }) => message.includes(second.address))).toBe(true);
  } finally {
    await second.stop();
  }
});
