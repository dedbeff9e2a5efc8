import { createSocket } from "node:dgram";
import { once } from "node:events";
import { copyFileSync } from "node:fs";
import { PassThrough } from "node:stream";
import { type ConnectionOptions, connect } from "node:tls";
import fc from "fast-check";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { parseEndpoint } from "../../../src/protocols/listener/endpoint.js";
import { Framer, type Framing } from "../../../src/protocols/listener/framer.js";
import { Transcoder } from "../../../src/protocols/transcoder.js";
import { issue, makeCertificates } from "../../support/certificates.js";
import { asText, numberedLines } from "../../support/files.js";
import { delay, until } from "../../support/wait.js";
import { dial, startReceiver } from "./support.js";

const host = "localhost:0";
const seeded = { seed: 6587, numRuns: 300 };
const cuts = fc.array(fc.integer({ min: 1, max: 24 }), { minLength: 1 });

function pieces(bytes: Buffer, sizes: number[]) {
  const parts: Buffer[] = [];
  for (let at = 0; at < bytes.length; at += (parts.at(-1) as Buffer).length) {
    parts.push(bytes.subarray(at, at + sizes[parts.length % sizes.length]));
  }
  return parts;
}

function frames(framing: Framing, parts: Buffer[]) {
  const found: [string, boolean, number][] = [];
  const framer = new Framer(framing, { frame: (...frame) => void found.push(frame), invalid() {} });
  for (const part of parts) {
    framer.push(part);
    expect(framer.pending).toBeLessThanOrEqual(framing.maxBytes + 1);
  }
  framer.end(true);
  return found;
}

async function sendDatagrams(port: number, messages: (string | Buffer)[]) {
  const socket = createSocket("udp4");
  for (const message of messages) await new Promise((resolve) => socket.send(message, port, "127.0.0.1", resolve));
  socket.close();
}

describe("framing", () => {
  test("gives back the messages, however they are framed and the stream is cut", () => {
    const message = fc.tuple(fc.string({ unit: "grapheme" }), fc.boolean());
    const delimiters = fc.constantFrom("\n", "\r\n", "\0", "\u2028", "\t\t\n");
    const counting = fc.constantFrom("number" as const, "syslog" as const);
    const property = fc.property(fc.array(message), delimiters, counting, cuts, (items, delimiter, counted, sizes) => {
      const texts = items.map(([text, hasCount]) => `<${text}${hasCount ? delimiter : ""}>`);
      const framed = texts.map((text, at) => (items[at][1] ? `${Buffer.byteLength(text)} ${text}` : text + delimiter));
      const found = frames({ delimiter, counted, maxBytes: 1000 }, pieces(Buffer.from(framed.join("")), sizes));
      expect(found).toEqual(texts.map((text, at) => [text, false, Buffer.byteLength(framed.slice(0, at).join(""))]));
    });
    fc.assert(property, seeded);
  });

  test("reads any bytes alike whole and in pieces, within its limit", () => {
    const bytes = fc.array(fc.constantFrom(...Buffer.from("0129 <\r\n\nabé€"), 0xff), { maxLength: 80, size: "max" });
    const framings = fc.record({
      delimiter: fc.constantFrom("\n", "\r\n", "aab"),
      counted: fc.constantFrom("never" as const, "number" as const, "syslog" as const),
      maxBytes: fc.integer({ min: 1, max: 12 }),
    });
    const property = fc.property(bytes, framings, cuts, (codes, framing, sizes) => {
      const whole = frames(framing, [Buffer.from(codes)]);
      expect(frames(framing, pieces(Buffer.from(codes), sizes))).toEqual(whole);
      for (const [text] of whole) expect(text.length).toBeLessThanOrEqual(framing.maxBytes);
    });
    fc.assert(property, { ...seeded, numRuns: 1000 });
  });

  test("joins a message that arrives a byte at a time", () => {
    const text = numberedLines(100).join();
    const parts = pieces(Buffer.from(text), [1]);
    expect(frames({ delimiter: "\n", counted: "never", maxBytes: 2000 }, parts)).toEqual([[text, false, 0]]);
  });

  test("cuts a long message between characters, and finds the next", () => {
    const input = Buffer.from("abcd\r\nabc€d\n8 12345678ok\n999999999 never");
    expect(frames({ delimiter: "\n", counted: "number", maxBytes: 4 }, [input]).map((f) => f.slice(0, 2))).toEqual([
      ["abcd", false],
      ["abc", true],
      ["1234", true],
      ["ok", false],
      ["neve", true],
    ]);
  });
});

test("an endpoint is on loopback unless it names a host", () => {
  for (const text of [":9", "9", "localhost:9"]) expect(parseEndpoint(text)).toEqual({ host: "127.0.0.1", port: 9 });
  expect(parseEndpoint("[::]:0")).toEqual({ host: "::", port: 0 });
  for (const text of ["tcp://a:1", "a", "::1:9", "a:65536"]) expect(() => parseEndpoint(text)).toThrow(/port/);
});

describe("tcp", () => {
  test("reads lines with the sender's address, and a last one without an end", async () => {
    const tcp = await startReceiver("tcp", { host, max_message_size: 8 });
    const { socket } = await dial(tcp.port);
    const source = { address: `127.0.0.1:${socket.localPort}` };
    socket.end(Buffer.from("3 a\r\n\nfar too long\n\xff\nlast", "latin1"));
    await until(() => tcp.events.length === 4);
    expect(tcp.events.map(({ message, log }) => [message, log])).toEqual([
      ["3 a", { source }],
      ["far too ", { source, flags: ["truncated"] }],
      ["\ufffd", { source }],
      ["last", { source }],
    ]);
    expect(tcp.stats().counters).toEqual({ blank_lines: 1, truncated_messages: 1, invalid_encoding_lines: 1 });
  });

  test("stops reading while the queue is full, without timing the sender out or losing a line", async () => {
    const tcp = await startReceiver("tcp", { host, timeout: "500ms", "queue.mem.events": 64 });
    tcp.block();
    const lines = numberedLines(2000, 0, "x".repeat(1000));
    (await dial(tcp.port)).socket.end(asText(lines));
    await until(() => tcp.stats().published > 0);
    await delay(700);
    expect(tcp.stats().published).toBeLessThan(400);
    tcp.unblock();
    await until(() => tcp.events.length >= lines.length);
    expect(tcp.messages()).toEqual(lines);
  });

  test("a stop publishes what was sent, also on connections that stay open", async () => {
    const tcp = await startReceiver("tcp", { host, "queue.mem.events": 64 }, { shutdown_timeout: "40s" });
    tcp.block();
    const lines = numberedLines(300, 0, "x".repeat(200));
    const [first, second] = [await dial(tcp.port), await dial(tcp.port)];
    await first.write(asText(lines.slice(0, 100)));
    await until(() => tcp.stats().published > 0);
    await second.write(asText(lines.slice(100)));
    await first.write("unfinished");
    const stopped = tcp.host.shutdown();
    tcp.unblock();
    expect(await stopped).toMatchObject({ delivered: 301, unconfirmed: 0, failed: [] });
    expect(tcp.messages().sort()).toEqual(["unfinished", ...lines]);
  });

  test("a stop during an outage ends, and counts what it could not take", async () => {
    const tcp = await startReceiver("tcp", { host, "queue.mem.events": 64 }, { shutdown_timeout: "300ms" });
    tcp.block();
    const peer = await dial(tcp.port);
    peer.socket.write(asText(numberedLines(2000, 0, "x".repeat(1000))));
    await until(() => tcp.stats().published > 0);
    const { receivers } = await tcp.host.shutdown();
    await peer.closed;
    expect(receivers.tcp.unconfirmed).toBeGreaterThan(0);
    expect(receivers.tcp.counters.bytes_dropped_at_stop).toBeGreaterThan(0);
  });

  test("long messages take turns within the budget, and all arrive whole", async () => {
    const tcp = await startReceiver("tcp", { host, max_in_flight_bytes: "64KiB" });
    const lines = [..."abcd"].map((letter) => letter.repeat(1_000_000));
    const peers = await Promise.all(lines.map(() => dial(tcp.port)));
    for (const [index, peer] of peers.entries()) peer.socket.write(lines[index]);
    await until(() => tcp.status().in_flight_bytes >= 1_000_000);
    (await dial(tcp.port)).socket.end("short\n");
    await until(() => tcp.events.length === 1);
    expect(tcp.status().in_flight_bytes).toBeLessThan(1_600_000);
    for (const peer of peers) peer.socket.write("\n");
    await until(() => tcp.events.length === 5);
    expect(tcp.messages().sort().join() === [...lines, "short"].join()).toBe(true);
    expect(tcp.status().in_flight_bytes).toBe(0);
  });

  test("closes surplus connections, and one that never ends its message", async () => {
    const tcp = await startReceiver("tcp", { host, max_connections: 1, timeout: "500ms" });
    const [slow, surplus] = await Promise.all([dial(tcp.port), dial(tcp.port)]);
    const dripping = setInterval(() => slow.socket.write("x"), 20);
    await Promise.all([slow.closed, surplus.closed]).finally(() => clearInterval(dripping));
    await until(() => tcp.events.length === 1);
    expect(tcp.events[0].log.flags).toEqual(["truncated"]);
    expect(tcp.stats().counters).toMatchObject({ connections_refused: 1, connections_timed_out: 1 });
  });

  test("names an address that is taken, and warns that a bare port is loopback", async () => {
    const { port, logs } = await startReceiver("tcp", { host: ":0" });
    expect(JSON.stringify(logs)).toContain("loopback only");
    await expect(startReceiver("tcp", { host: `localhost:${port}` })).rejects.toThrow(/cannot listen on.*EADDRINUSE/);
  });
});

describe("TLS", () => {
  function sendSecurely(port: number, line: string, options: ConnectionOptions) {
    const socket = connect({ port, host: "127.0.0.1", ...options }, () => socket.end(`${line}\n`));
    return new Promise((resolve) =>
      socket
        .on("error", () => {})
        .on("close", resolve)
        .resume(),
    );
  }

  test.each([
    ["none", ["anonymous", "stranger", "known"]],
    ["optional", ["anonymous", "known"]],
    ["required", ["known"]],
    [undefined, ["known"]],
  ])("client_authentication %s admits %j", async (client_authentication, admitted) => {
    const { ca, server, client } = makeCertificates();
    const ssl = { certificate: server.certFile, key: server.keyFile, certificate_authorities: [ca.certFile] };
    const tcp = await startReceiver("tcp", { host, ssl: { ...ssl, client_authentication } });
    const stranger = issue("Stranger", { issuer: issue("Other authority") });
    await sendSecurely(tcp.port, "anonymous", { ca: ca.cert });
    await sendSecurely(tcp.port, "stranger", { ca: ca.cert, cert: stranger.cert, key: stranger.key });
    await sendSecurely(tcp.port, "known", { ca: ca.cert, cert: client.cert, key: client.key });
    const { receivers } = await tcp.host.shutdown();
    expect(tcp.messages()).toEqual(admitted);
    expect(receivers.tcp.counters.tls_handshakes_failed ?? 0).toBe(3 - admitted.length);
  });

  test("the Collector's names set the oldest version and reload the certificate", async () => {
    const [old, renewed] = [makeCertificates(), makeCertificates()];
    const { certFile, keyFile } = old.server;
    const tls = { cert_file: certFile, key_file: keyFile, min_version: "1.3", reload_interval: "20ms" };
    const tcp = await startReceiver("tcp", { host, tls });
    await sendSecurely(tcp.port, "too old", { ca: old.ca.cert, maxVersion: "TLSv1.2" });
    copyFileSync(renewed.server.certFile, certFile);
    copyFileSync(renewed.server.keyFile, keyFile);
    await until(async () => (await sendSecurely(tcp.port, "renewed", { ca: renewed.ca.cert })) === false);
    await tcp.host.shutdown();
    expect(tcp.messages()).toEqual(["renewed"]);
  });

  test("refuses options that cannot work", async () => {
    const { server } = makeCertificates();
    const ssl = { certificate: server.certFile, client_authentication: "required" };
    await expect(startReceiver("tcp", { host, ssl })).rejects.toThrow(/its key[\s\S]*needs certificate_authorities/);
  });
});

describe("udp", () => {
  test("makes one event of each datagram, and a stop publishes those that have arrived", async () => {
    const udp = await startReceiver("udp", { host, max_message_size: 12 });
    const lines = numberedLines(100);
    await sendDatagrams(udp.port, ["two\nlines", "12345678901€", ...lines]);
    await udp.host.shutdown();
    expect(udp.messages()).toEqual(["two\nlines", "12345678901", ...lines]);
    expect(udp.events[1].log).toEqual({
      source: { address: expect.stringMatching(/^127.0.0.1:/) },
      flags: ["truncated"],
    });
  });

  test("drops and counts what exceeds its buffer while the queue is full", async () => {
    const udp = await startReceiver("udp", { host, max_in_flight_bytes: "16KiB", "queue.mem.events": 32 });
    udp.block();
    for (let sent = 20; sent <= 200; sent += 20) {
      await sendDatagrams(udp.port, numberedLines(20, sent));
      await until(() => udp.status().received_events_total === sent);
    }
    expect(udp.status().in_flight_bytes).toBeLessThanOrEqual(16 * 1024);
    udp.unblock();
    const { delivered, receivers } = await udp.host.shutdown();
    expect(receivers.udp.counters.datagrams_dropped).toBeGreaterThan(0);
    expect(delivered + receivers.udp.counters.datagrams_dropped).toBe(200);
  });
});

describe("syslog", () => {
  const modern = '<165>1 2003-10-11T22:14:15.003Z box app 77 ID47 [a@1 k="v\\]"] two\nlines';

  test("gives Filebeat's fields for both formats and both framings, and keeps what is not syslog", async () => {
    const input = { type: "syslog", timezone: "+0200", "protocol.tcp.host": host };
    const syslog = await startReceiver("filebeatreceiver", { "filebeat.inputs": [input] });
    const lines = `<34>Oct 11 22:14:15 box su[12]: failed\n${modern.length + 1} ${modern}\n404 not syslog\n`;
    (await dial(syslog.port)).socket.end(lines);
    await until(() => syslog.events.length === 3);
    expect(syslog.events).toMatchObject([
      {
        "@timestamp": expect.stringMatching(/-10-11T20:14:15.000Z$/),
        message: "failed",
        hostname: "box",
        process: { program: "su", pid: 12 },
        event: { severity: 2 },
        syslog: { priority: 34, facility: 4, facility_label: "security/authorization", severity_label: "Critical" },
        input: { type: "syslog" },
      },
      {
        "@timestamp": "2003-10-11T22:14:15.003Z",
        message: "two\nlines",
        process: { name: "app", entity_id: "77" },
        syslog: { priority: 165, version: 1, msgid: "ID47", data: { "a@1": { k: "v]" } } },
      },
      { message: "404 not syslog", error: { message: "not valid syslog: no RFC 3164 header" } },
    ]);
    expect(syslog.stats().counters).toEqual({ syslog_errors: 1 });
  });

  test("takes the Collector's spelling, with TCP and UDP at once", async () => {
    const options = { protocol: "rfc5424", non_transparent_framing_trailer: "NUL" };
    const address = { listen_address: host };
    const syslog = await startReceiver("syslog/edge", { ...options, tcp: address, udp: address });
    await sendDatagrams(Number(syslog.status().udp.bind_address.split(":")[1]), [`${modern}\n`]);
    const { socket } = await dial(syslog.port);
    await once(socket.end(`${modern}\0`), "close");
    await syslog.host.shutdown();
    const event = { message: "two\nlines", log: { level: "Notice" } };
    expect(syslog.events).toMatchObject([event, event]);
  });

  test("needs an address, in one spelling", async () => {
    await expect(startReceiver("syslog", {})).rejects.toThrow("needs protocol.tcp.host");
    const both = { "protocol.udp.host": host, "udp.listen_address": host };
    await expect(startReceiver("syslog", both)).rejects.toThrow("two spellings");
    await expect(startReceiver("syslog", { "protocol.udp.host": "a" })).rejects.toThrow(/protocol.udp.host: expected/);
  });
});

describe("stdin", () => {
  function fakeStdin() {
    const stream = new PassThrough();
    const spy = vi.spyOn(process, "stdin", "get").mockReturnValue(stream as never);
    onTestFinished(() => spy.mockRestore());
    return stream;
  }

  test("reads UTF-8 and UTF-16 with a mark alike, however the stream is cut", async () => {
    const encoders = fc.constantFrom(
      (text: string) => Buffer.from(text),
      (text: string) => Buffer.from(`\ufeff${text}`),
      (text: string) => Buffer.from(`\ufeff${text}`, "utf16le"),
      (text: string) => Buffer.from(`\ufeff${text}`, "utf16le").swap16(),
    );
    const property = fc.asyncProperty(fc.string({ unit: "grapheme" }), encoders, cuts, async (text, encode, sizes) => {
      const transcoder = new Transcoder(undefined);
      const output: Buffer[] = [];
      for (const part of pieces(encode(`${text}😀`), sizes)) output.push(await transcoder.convert(part, false));
      output.push(await transcoder.convert(Buffer.alloc(0), true));
      expect(Buffer.concat(output).toString()).toBe(`${text}😀`);
    });
    await fc.assert(property, seeded);
  });

  test.each([
    ["UTF-16 without a mark", undefined, Buffer.from("café\r\n\r\nlast", "utf16le")],
    ["a named encoding", "windows1252", Buffer.from("café\r\nlast", "latin1")],
  ])("reads %s, and ends with its input", async (_name, encoding, bytes) => {
    fakeStdin().end(bytes);
    const stdin = await startReceiver("stdin", { encoding });
    await stdin.host.finished();
    expect(stdin.messages()).toEqual(["café", "last"]);
  });

  test("warns once of text that is not UTF-8, with its place and the remedy", async () => {
    fakeStdin().end(Buffer.from("plain\ncafé\nnaïve\n", "latin1"));
    const stdin = await startReceiver("stdin", {});
    await stdin.host.finished();
    expect(stdin.messages()).toEqual(["plain", "caf\ufffd", "na\ufffdve"]);
    expect(stdin.logs.filter(({ level }) => level === "warn")).toMatchObject([
      { message: expect.stringMatching(/offset 6 is not valid utf-8.*"encoding"/) },
    ]);
  });

  test("cannot be moved to a thread, which has no standard input", async () => {
    await expect(startReceiver("stdin", { thread: true })).rejects.toThrow('"stdin" cannot run in a thread');
  });

  test("joins and filters lines, sends a record after a quiet time, and a stop takes the rest", async () => {
    const stream = fakeStdin();
    const multiline = { pattern: "^ ", match: "after", timeout: "20ms" };
    const stdin = await startReceiver("stdin", { multiline, exclude_lines: ["^debug"] });
    stream.write("debug\nerror\n at a\nunfin");
    await until(() => stdin.events.length === 1);
    await expect(startReceiver("stdin", {})).rejects.toThrow("already has a reader");
    await stdin.host.shutdown();
    expect(stdin.events).toMatchObject([
      { message: "error\n at a", log: { offset: 6 } },
      { message: "unfin", log: { flags: ["truncated"] } },
    ]);
    expect(stream.isPaused()).toBe(true);
  });
});
