import { describe, expect, test } from "vitest";
import {
  analyze,
  type Bytes,
  be16,
  be32,
  checkCases,
  checkMutations,
  checkSegmentation,
  type Event,
  join,
  type Step,
  tcpCapture,
} from "../kit/index.js";

const AMQP = { type: "amqp", ports: [5672], send_request: true, send_response: true };
const run = (steps: Step[], options = {}) => analyze(tcpCapture(steps, { port: 5672 }), { ...AMQP, ...options });
const summary = (events: Event[]) => events.map(({ method, status }) => `${method} ${status}`);

type Part = Bytes | number[];
const short = (text: string) => join([text.length], text);
const long = (...parts: Part[]) => join(be32(join(...parts).length), ...parts);
const be64 = (value: number) => join(be32(0), be32(value));
const table = (values: Record<string, Part>) =>
  long(...Object.entries(values).flatMap(([name, value]) => [short(name), value]));
const frame = (type: number, channel: number, ...parts: Part[]) => join([type], be16(channel), long(...parts), [0xce]);
const method = (channel: number, classId: number, id: number, ...parts: Part[]) =>
  frame(1, channel, be16(classId), be16(id), ...parts);
const header = (channel: number, size: number, flags = 0, ...parts: Part[]) =>
  frame(2, channel, be16(60), be16(0), be64(size), be16(flags), ...parts);
const publish = (channel: number) => method(channel, 60, 40, be16(0), short("x"), short("key"), [1]);
const declare = (channel: number, name: string, bits = 0, args = table({})) =>
  method(channel, 50, 10, be16(0), short(name), [bits], args);
const declared = (channel: number, name: string) => method(channel, 50, 11, short(name), be32(7), be32(1));
const get = method(1, 60, 70, be16(0), short("q"), [1]);

const TYPES = table({
  t: "t\x01",
  b: join("b", [255]),
  B: join("B", [255]),
  s: join("s", be16(-2)),
  u: join("u", be16(65_535)),
  I: join("I", be32(-3)),
  i: join("i", be32(2 ** 32 - 1)),
  l: join("l", be32(-1), be32(-4)),
  f: join("f", be32(0x3dcccccd)),
  d: join("d", be32(0x3ff80000), be32(0)),
  D: join("D", [2], be32(125)),
  S: join("S", long("é")),
  x: join("x", long([0, 255])),
  T: join("T", be64(86_400)),
  V: "V",
  A: join("A", long("t\x00", "V")),
  F: join("F", table({ ["__proto__"]: "t\x01" })),
});

const CONVERSATION: Step[] = [
  { client: "AMQP\x00\x00\x09\x01" },
  { server: method(0, 10, 10, [0, 9], table({}), long("PLAIN"), long("en_US")) },
  { client: method(0, 10, 11, table({}), short("PLAIN"), long("\0guest\0hunter2"), short("en_US")) },
  { server: method(0, 10, 20, long("hunter2")) },
  { client: join(method(0, 10, 21, long("hunter2")), method(0, 10, 70, long("hunter2"), short("renewal"))) },
  { server: method(0, 10, 71) },
  { client: join(declare(1, "", 2, TYPES), declare(1, "second"), declare(2, "other"), declare(3, "quiet", 16)) },
  { server: join(declared(2, "other"), frame(8, 0), declared(1, "amq.gen"), declared(1, "second")) },
  {
    client: join(
      publish(1),
      publish(2),
      header(1, 6, 0xb000, short("text/plain"), table({ a: "t\x01" }), [2]),
      frame(3, 1, "abc"),
      header(2, 0),
      frame(8, 0),
      frame(3, 1, "def"),
    ),
  },
  {
    server: join(
      method(1, 60, 60, short("tag"), be64(9), [1], short("x"), short("key")),
      header(1, 2),
      frame(3, 1, [255, 0]),
    ),
  },
  { client: join(method(1, 60, 90, be64(9), [1]), get, get) },
  {
    server: join(
      method(1, 60, 71, be64(10), [0], short("x"), short("key"), be32(0)),
      header(1, 2),
      frame(3, 1, "hi"),
      method(1, 60, 72, [0]),
    ),
  },
  { client: declare(2, "missing", 1) },
  { server: method(2, 20, 40, be16(404), short("NOT_FOUND"), be16(50), be16(10)) },
  { client: join(method(2, 20, 41), method(0, 10, 50, be16(200), short("bye"), be32(0))) },
  { server: method(0, 10, 51) },
];

describe("amqp", () => {
  test("the public captures", (context) => checkCases(context, "amqp"));

  test("a conversation on several channels, however it is cut", async () => {
    const events = await checkSegmentation(CONVERSATION, AMQP, { runs: 12 });
    expect(summary(events)).toEqual([
      ...Array(4).fill("queue.declare OK"),
      "basic.publish OK",
      "basic.publish OK",
      "basic.deliver OK",
      "basic.reject Error",
      "basic.get OK",
      "basic.get-empty OK",
      "channel.close Error",
    ]);
    expect(events.slice(0, 4).map(({ amqp }) => amqp.queue)).toEqual(["quiet", "other", "amq.gen", "second"]);
    expect(events[2].amqp).toMatchObject({ durable: true, passive: false, "message-count": 7, "consumer-count": 1 });
    expect(events[2].amqp.arguments).toEqual({
      t: true,
      b: -1,
      B: 255,
      s: -2,
      u: 65_535,
      I: -3,
      i: 2 ** 32 - 1,
      l: -4,
      f: 0.1,
      d: 1.5,
      D: 1.25,
      S: "é",
      x: "00ff",
      T: "1970-01-02T00:00:00.000Z",
      V: null,
      A: [false, null],
      F: { ["__proto__"]: true },
    });
    expect(events[5]).toMatchObject({
      request: "abcdef",
      amqp: {
        channel: 1,
        mandatory: true,
        "content-type": "text/plain",
        headers: { a: true },
        "delivery-mode": "persistent",
      },
    });
    expect(events[6]).toMatchObject({
      response: "ff 00",
      source: { port: 5672 },
      server: { port: 5672 },
      amqp: { "delivery-tag": 9, redelivered: true },
    });
    expect(events[8]).toMatchObject({ request: "basic.get q", response: "hi" });
    expect(events[10].amqp).toMatchObject({
      "reply-code": 404,
      cause: { method: "queue.declare", queue: "missing", passive: true },
    });
  });

  test("the options, none of which shows a password", async () => {
    const { events } = await run(CONVERSATION, {
      hide_connection_information: false,
      parse_headers: false,
      parse_arguments: false,
      max_body_length: 4,
    });
    expect(summary(events.filter(({ method }) => method.startsWith("connection")))).toEqual(
      ["start", "secure", "update-secret", "close"].map((name) => `connection.${name} OK`),
    );
    expect(events.map(({ request }) => request)).toContain("abcd [...]");
    expect(JSON.stringify(events)).not.toMatch(/hunter2|arguments|content-type/);
  });

  test("a large body is not stored, and may have gaps", async () => {
    const body = frame(3, 1, "é".repeat(500_000));
    const steps = [
      { client: join(publish(1), header(1, 1e6), body.subarray(0, 9000)) },
      { client: body.subarray(9000, 20_000), lost: true },
      { client: join(body.subarray(20_000), declare(1, "q", 16)) },
    ];
    const { events, status } = await run(steps, { max_body_length: 5 });
    expect(events).toMatchObject([
      { request: "éé [...]", error: { message: "Packet loss while capturing the request" } },
      { method: "queue.declare" },
    ]);
    expect(status.peak_memory_bytes).toBeLessThan(1_500_000);
    expect((await run([{ client: join(publish(1), header(1, 1e6), body) }])).status.peak_memory_bytes).toBeLessThan(
      20_000,
    );
  });

  test("what is missing or malformed", async () => {
    let deep = table({});
    for (let depth = 0; depth < 40; depth++) deep = table({ a: join("F", deep) });
    const { events, counters } = await run([
      {
        client: join(
          declare(1, "deep", 16, deep),
          declare(1, "big", 16, table({ a: join("S", long("x".repeat(300_000))) })),
          method(1, 99, 1),
          declare(1, "slow"),
        ),
      },
      { waitMs: 11_000 },
      { server: declared(1, "slow") },
      { client: join(publish(1), header(1, 5), frame(3, 1, "a")) },
      { client: "GET / HTTP/1.1\r\n" },
    ]);
    expect(events.map(({ error }) => error.message)).toEqual([
      "A table was left out: it nests too deeply",
      "A table was left out: its frame is too large",
      "Unmatched request",
      "Unmatched response",
      "The message is incomplete",
    ]);
    expect(counters).toMatchObject({ "amqp.bad_streams": 1, "amqp.unknown_methods": 1 });
    expect((await run([{ client: "AMQP\x03\x01\x00\x00" }, { server: "other frames" }])).counters).toMatchObject({
      "amqp.unsupported_connections": 1,
    });
  });

  test("a close with an error needs no answer, and takes its cause from any channel", async () => {
    const close = { server: method(0, 10, 50, be16(503), short("COMMAND_INVALID"), be16(50), be16(10)) };
    const { events, counters } = await run([{ client: declare(1, "bad") }, close]);
    expect(events).toMatchObject([{ status: "Error", amqp: { cause: { method: "queue.declare", queue: "bad" } } }]);
    expect([events[0].error, counters["amqp.unmatched_requests"]]).toEqual([undefined, undefined]);
    const unclear = await run([
      { client: join(declare(1, "a"), declare(2, "b")) },
      close,
      { client: method(0, 10, 51) },
    ]);
    expect(unclear.events.map(({ amqp }) => amqp.queue ?? amqp.cause)).toEqual(["a", "b", { method: "queue.declare" }]);
    expect(unclear.counters["amqp.unmatched_responses"]).toBeUndefined();
  });

  test("a stray reply leaves the waiting methods alone", async () => {
    const { events } = await run([
      { client: join(method(1, 60, 120, be64(1), [0]), declare(1, "q")) },
      { server: join(method(1, 50, 21), declared(1, "q")) },
    ]);
    expect(summary(events)).toEqual(["basic.nack OK", "queue.bind Error", "queue.declare OK"]);
  });

  test("survives damage", () =>
    checkMutations(tcpCapture(CONVERSATION, { port: 5672 }), { ...AMQP, hide_connection_information: false }));
});
