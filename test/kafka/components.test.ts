import { once } from "node:events";
import { readFileSync } from "node:fs";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import * as exporter from "../../src/exporters/kafka/options.js";
import { createHost } from "../../src/index.js";
import { clientSettings } from "../../src/protocols/kafka/options.js";
import * as receiver from "../../src/receivers/kafka/options.js";
import { runCommand } from "../support/command.js";
import { QUICK } from "../support/components.js";
import { tempDirectory, writeFile } from "../support/files.js";
import { deadLetters, memoryLogger, onePipeline, startHost } from "../support/host.js";
import { until } from "../support/wait.js";

/** A server that is no broker. Without `reply` it stays silent. */
async function impostor(reply?: string) {
  const sockets = new Set<Socket>();
  const server = createServer((socket) => {
    sockets.add(socket.on("close", () => sockets.delete(socket)).on("error", () => {}));
    socket.on("data", () => reply && socket.write(reply));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return { hosts: [`127.0.0.1:${(server.address() as AddressInfo).port}`], sockets };
}

test("`hosts` selects Filebeat's defaults, and otherwise they are the Collector's", () => {
  const defaults = (written: object) => {
    const [out, from] = [exporter.kafkaOptions().parse(written), receiver.kafkaOptions().parse(written)];
    const { seeds, clientId } = clientSettings(out, "beats");
    const { codec, acks, maxBytes } = exporter.sendingOf(out);
    const [[topic, content] = []] = receiver.contentsOf(from, ["logs"]);
    const reading = [topic, content?.encoding, receiver.settingsOf(from).fromOldest];
    return [seeds, clientId, exporter.encodingOf(out, "logs"), codec, acks, maxBytes, ...reading];
  };
  const [named, local] = [[{ host: "::1", port: 9092 }], [{ host: "localhost", port: 9092 }]];
  expect(defaults({ hosts: ["[::1]"], topic: "t" })).toEqual([
    named,
    "beats",
    "json",
    "gzip",
    1,
    1e6,
    "t",
    "text",
    true,
  ]);
  expect(defaults({})).toEqual([
    local,
    "otel-collector",
    "otlp_proto",
    "none",
    1,
    1e6,
    "otlp_logs",
    "otlp_proto",
    false,
  ]);
});

test.each([
  ["exporter", { hosts: ["a"] }, "needs `topic` or `topics`"],
  ["exporter", { topic: "a b" }, "a topic's name has"],
  ["exporter", { hosts: ["kafka://u:secret@a"], topic: "t" }, "without a scheme"],
  ["exporter", { compression: "lz4", "producer.compression": "gzip" }, "cannot be combined with compression"],
  ["exporter", { "partition.hash": {}, "partition.random": {} }, "cannot be combined with partition.hash"],
  ["exporter", { username: "u" }, "needs a password"],
  ["exporter", { required_acks: 2 }, "expected 1, 0, or -1"],
  ["exporter", { "kerberos.auth_type": "password" }, "Kerberos is not supported"],
  ["receiver", { hosts: ["a"], topics: ["t"] }, "needs `group_id`"],
  ["receiver", { topics: ["^logs.*"] }, "patterns are not supported"],
  ["receiver", { parsers: [{ ndjson: {} }] }, "needs the text encoding"],
  ["receiver", { heartbeat_interval: "10s" }, "less than session_timeout"],
])("the %s refuses %j", async (kind, kafka, problem) => {
  const config =
    kind === "exporter" ? onePipeline({ embedded: {} }, { kafka }) : onePipeline({ kafka }, { console: {} });
  await expect(createHost(config, { logger: memoryLogger() })).rejects.toThrow(problem);
});

test("an event without a legal topic or a hash, or too large, is a dead letter with the reason", async () => {
  const { hosts } = await impostor();
  const kafka = {
    hosts,
    topic: "%{[to]}",
    key: "k",
    max_message_bytes: 1000,
    "partition.hash": { hash: "id", random: false },
  };
  const { host, data } = await startHost(onePipeline({ embedded: {} }, { kafka }));
  await host.publish("embedded", [
    { id: 1 },
    { id: 1, to: "a/b" },
    { to: "t" },
    { id: 1, to: "t", message: "x".repeat(1000) },
  ]);
  const letters = deadLetters(join(data, "embedded"));
  const reasons = [
    'the field "to" is missing',
    '"a/b" is not legal',
    'the field "id" is missing',
    "max_message_bytes is 1000",
  ];
  expect(letters.map(({ reason }) => reason)).toEqual(reasons.map((reason) => expect.stringContaining(reason)));
  expect(JSON.parse(letters[3].payload)).toMatchObject({ topic: "t", key: "k", value: expect.stringContaining("xxx") });
});

test("a stored dead letter is read as the message that it was", async () => {
  const { letterOf, messagesOfLetter } = await import("../../src/exporters/kafka/messages.js");
  const stored = readFileSync(join(import.meta.dirname, "../fixtures/kafka-messages-v1.ndjson"));
  const messages = messagesOfLetter(stored);
  expect(messages.map(({ data, hash }) => [data.toString("latin1"), hash])).toEqual([
    ["k{}", 7],
    ["\xff", -1],
  ]);
  expect(Buffer.concat(messages.map(letterOf))).toEqual(stored);
});

test("a server that is no broker is named as the cause, and `--once` fails", async () => {
  const { hosts } = await impostor("HTTP/1.1 400 Bad Request\r\n\r\n");
  const kafka = { hosts, topics: ["t"], group_id: "g", "rebalance.retry_backoff": "1ms" };
  const { host, logs } = await startHost(onePipeline({ kafka }, { console: {} }), { once: true });
  await host.finished();
  expect((await host.shutdown()).failed).toEqual(["kafka"]);
  expect(logs.find(({ level }) => level === "error")?.message).toContain(`${hosts[0]}: the answer is not Kafka's`);
});

test("a stop with a silent broker leaves no connection, and loses nothing", async () => {
  const { hosts, sockets } = await impostor();
  const common = { hosts, topic: "t", timeout: "1h" };
  const config = onePipeline({ embedded: {}, kafka: { ...common, group_id: "g" } }, { kafka: { ...common, ...QUICK } });
  const { host } = await startHost({ ...config, shutdown_timeout: "300ms" });
  const safe = host.publish("embedded", { message: "m" }).catch(() => "not safe");
  await until(() => sockets.size === 2);
  expect(await host.shutdown()).toMatchObject({ unconfirmed: 1, rejected: 0 });
  expect(await safe).toBe("not safe");
  await until(() => sockets.size === 0);
});

test("only a config that uses Kafka loads its client", async () => {
  const cwd = tempDirectory();
  const spy = `import { Session } from "node:inspector";
    const session = new Session();
    session.connect();
    process.on("exit", () => {
      const scripts = [];
      session.on("Debugger.scriptParsed", ({ params }) => params.url.includes("spy.mjs") || scripts.push(params));
      session.post("Debugger.enable");
      for (const { scriptId, url } of scripts) {
        if (/node_modules.(snappy|lz4|fzstd)/.test(url)) console.log("codec");
        session.post("Debugger.searchInContent", { scriptId, query: "FindCoordinator" }, (_, found) => {
          if (found?.result.length) console.log("client");
        });
      }
    });`;
  const env = { NODE_OPTIONS: `--import=${writeFile(cwd, "spy.mjs", spy)}` };
  const filestream = { paths: [writeFile(cwd, "empty.log", "")] };
  const loaded = async (exporters: object) => {
    writeFile(cwd, "c.yml", JSON.stringify(onePipeline({ filestream }, exporters)));
    const { status, stdout } = await runCommand(["-c", "c.yml", "--once"], { cwd, env });
    return [status, stdout];
  };
  expect(await loaded({ console: {} })).toEqual([0, ""]);
  expect(await loaded({ kafka: { hosts: (await impostor()).hosts, topic: "t" } })).toEqual([0, "client\n"]);
});
