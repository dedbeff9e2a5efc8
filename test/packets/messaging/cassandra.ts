import fc from "fast-check";
import { compressSync as lz4 } from "lz4-napi";
import { compressSync as snappy } from "snappy";
import { describe, expect, test } from "vitest";
import { unlz4, unsnappy } from "../../../src/receivers/packetbeat/analyzers/cassandra/compression.js";
import {
  analyze,
  type Bytes,
  be16,
  be32,
  checkCases,
  checkMutations,
  checkSegmentation,
  join,
  pcap,
  type Step,
  tcpCapture,
  tcpFrames,
} from "../kit/index.js";

const CASSANDRA = { type: "cassandra", ports: [9042] };
const run = (steps: Step[], options = {}, tcp = {}) =>
  analyze(tcpCapture(steps, { port: 9042, ...tcp }), { ...CASSANDRA, ...options });

type Part = Bytes | number[];
const [ERROR, STARTUP, READY, AUTHENTICATE, OPTIONS, SUPPORTED, QUERY, RESULT, PREPARE, EXECUTE] = [
  0, 1, 2, 3, 5, 6, 7, 8, 9, 10,
];
const [EVENT, BATCH, AUTH_RESPONSE, AUTH_SUCCESS] = [12, 13, 15, 16];
const str = (...texts: string[]) => join(...texts.flatMap((text) => [be16(text.length), text]));
const long = (...parts: Part[]) => join(be32(join(...parts).length), ...parts);
const envelope = (first: number, flags: number, id: number, op: number, ...parts: Part[]) =>
  join([first, flags], be16(id), [op], long(...parts));
const ask = (id: number, op: number, ...parts: Part[]) => envelope(4, 0, id, op, ...parts);
const answer = (id: number, op: number, ...parts: Part[]) => envelope(0x84, 0, id, op, ...parts);
const query = (text: string) => join(long(text), be16(1), [0]);
/** A map of texts to tuples that hold a user's type and a custom one. */
const NESTED = join(
  be16(0x21),
  be16(13),
  be16(0x31),
  be16(2),
  be16(0x30),
  str("ks", "udt"),
  be16(1),
  str("f"),
  be16(0x20),
  be16(9),
  be16(0),
  str("Class"),
);
const ROWS = join(be32(2), be32(3), be32(1), long("pg"), str("ks", "t", "c"), NESTED, be32(42));

function segment(payload: Buffer, compressed: boolean) {
  const stored = compressed ? lz4(payload).subarray(4) : payload;
  const head = Buffer.alloc(compressed ? 8 : 6);
  head.writeUIntLE(stored.length + (compressed ? payload.length * 2 ** 17 : 0), 0, head.length - 3);
  let crc = 0x875060;
  for (const byte of head.subarray(0, -3)) {
    crc ^= byte << 16;
    for (let bit = 0; bit < 8; bit++) crc = (crc << 1) ^ (crc & 0x800000 ? 0x1974f0b : 0);
  }
  head.writeUIntLE(crc, head.length - 3, 3);
  return join(head, stored, be32(0));
}

function conversation(version: number, compressor?: "snappy" | "lz4"): Step[] {
  const wrap =
    (first: number) =>
    (id: number, op: number, ...parts: Part[]) => {
      const body = join(...parts);
      if (version === 5) {
        const whole = envelope(first, 0, id, op, body);
        return join(segment(whole.subarray(0, 5), !!compressor), segment(whole.subarray(5), !!compressor));
      }
      if (compressor === undefined) return envelope(first, 0, id, op, body);
      return envelope(
        first,
        1,
        id,
        op,
        compressor === "lz4" ? join(be32(body.length), lz4(body).subarray(4)) : snappy(body),
      );
    };
  const [client, server] = [wrap(version), wrap(0x80 + version)];
  const metadataId = version === 5 ? str("m") : "";
  const keys = version > 3 ? join(be32(1), be16(0)) : "";
  return [
    { client: envelope(version, 0, 0, STARTUP, compressor ? join(be16(1), str("COMPRESSION", compressor)) : be16(0)) },
    { server: envelope(0x80 + version, 0, 0, AUTHENTICATE, str("Password")) },
    { client: client(0, AUTH_RESPONSE, long("\0me\0hunter2")) },
    { server: server(0, AUTH_SUCCESS, long("hunter2")) },
    { client: join(client(1, QUERY, query("SELECT c FROM t")), client(2, PREPARE, long("INSERT ?"))) },
    {
      server: join(
        server(
          2,
          RESULT,
          be32(4),
          str("id"),
          metadataId,
          be32(0),
          be32(1),
          keys,
          str("ks", "t", "c"),
          be16(9),
          be32(4),
          be32(0),
        ),
        server(1, RESULT, ROWS),
      ),
    },
    { server: server(-1, EVENT, str("STATUS_CHANGE", "UP"), [4, 10, 0, 0, 9], be32(9042)) },
    {
      client: join(
        client(1, EXECUTE, str("id"), metadataId, be16(4), [0]),
        client(
          2,
          BATCH,
          [1],
          be16(2),
          [0],
          long("DELETE"),
          be16(2),
          long("v"),
          be32(-1),
          [1],
          str("id"),
          be16(0),
          be16(6),
        ),
      ),
    },
    {
      server: join(
        server(1, RESULT, be32(1)),
        server(
          2,
          ERROR,
          be32(0x1500),
          str("failed"),
          be16(6),
          be32(1),
          be32(2),
          be32(1),
          version === 5 ? [4, 10, 0, 0, 9, 0, 0] : "",
          str("BATCH"),
        ),
      ),
    },
  ];
}

describe("cassandra", () => {
  test("the public captures", (context) => checkCases(context, "cassandra"));

  test.for([[3], [4], [4, "snappy"], [4, "lz4"], [5], [5, "lz4"]] as const)(
    "version and compression %j, however it is cut",
    async ([version, compressor]) => {
      const events = await checkSegmentation(conversation(version, compressor), CASSANDRA, { runs: 4 });
      expect(JSON.stringify(events)).not.toMatch(/hunter2|"message"/);
      expect(events.map(({ status }) => status)).toEqual([...Array(6).fill("OK"), "Error"]);
      expect(events.map(({ cassandra }) => cassandra)).toMatchObject([
        {
          request: { headers: { op: "STARTUP", version: String(version) } },
          response: { authentication: { class: "Password" } },
        },
        { response: { headers: { op: "AUTH_SUCCESS" } } },
        {
          response: {
            result: {
              prepared: {
                prepared_id: "6964",
                req_meta: { table: "t", col_count: 1 },
                resp_meta: { flags: "NoMetaData" },
              },
            },
          },
        },
        {
          request: { query: "SELECT c FROM t" },
          response: { result: { rows: { num_rows: 42, meta: { keyspace: "ks", paging_state: "7067" } } } },
        },
        {
          no_request: true,
          response: {
            headers: { stream: -1 },
            event: { type: "STATUS_CHANGE", change: "UP", host: "10.0.0.9", port: 9042 },
          },
        },
        { request: { query: "INSERT ?", consistency: "QUORUM" }, response: { result: { type: "void" } } },
        {
          request: { query: "DELETE; INSERT ?", batch: { type: "UNLOGGED", size: 2 }, consistency: "LOCAL_QUORUM" },
          response: {
            error: {
              type: "errWriteFailure",
              msg: "failed",
              details: { received: 1, blockfor: 2, num_failures: 1, write_type: "BATCH" },
            },
          },
        },
      ]);
    },
  );

  test("in mid-stream, segments are recognized, and other compression needs the option", async () => {
    const ops = async (steps: Step[], options = {}) =>
      (await run(steps, options, { handshake: false })).events.map(
        ({ cassandra, error }) => error?.message ?? cassandra.request.headers.op,
      );
    // As the DataStax driver for Python writes OPTIONS.
    for (const hex of ["0900000004c2b895050000010500000000b5557486", "090002a4c8c1050000010500000000b5557486"]) {
      expect(
        await ops([
          { client: Buffer.from(hex, "hex") },
          { server: segment(envelope(0x85, 0, 1, SUPPORTED, be16(0)), hex.length > 40) },
        ]),
      ).toEqual(["OPTIONS"]);
    }
    const steps = conversation(4, "snappy").slice(4, 6);
    expect(await ops(steps, { compressor: "snappy" })).toEqual(["PREPARE", "QUERY"]);
    expect((await ops(steps))[0][0]).toMatch(/set compressor$/);
  });

  test("a statement is known on other connections", async () => {
    const steps = conversation(4);
    const frames = [
      ...tcpFrames(steps.slice(4, 6), { port: 9042 }),
      ...tcpFrames(steps.slice(7), { port: 9042, clientPort: 7, startMs: 50 }),
    ];
    expect((await analyze(pcap(frames), CASSANDRA)).events[2].cassandra.request.query).toBe("INSERT ?");
  });

  test.for<[Buffer, object]>([
    [answer(1, RESULT, be32(3), str("ks")), { result: { type: "set_keyspace", keyspace: "ks" } }],
    [answer(1, RESULT, be32(5), str("CREATED", "TABLE", "ks", "t")), { result: { schema_change: { table: "t" } } }],
    [
      answer(1, RESULT, be32(5), str("DROPPED", "FUNCTION", "ks", "f"), be16(1), str("int")),
      { result: { schema_change: { name: "f", args: ["int"] } } },
    ],
    [answer(1, SUPPORTED, be16(1), str("COMPRESSION"), be16(1), str("lz4")), { supported: { COMPRESSION: ["lz4"] } }],
    [
      answer(1, ERROR, be32(0x1000), str(""), be16(4), be32(2), be32(1)),
      { error: { details: { read_consistency: "QUORUM", required: 2, alive: 1 } } },
    ],
    [
      answer(1, ERROR, be32(0x1200), str(""), be16(1), be32(0), be32(1), [1]),
      { error: { type: "errReadTimeout", details: { data_present: true } } },
    ],
    [
      answer(1, ERROR, be32(0x1400), str("", "ks", "f"), be16(1), str("int")),
      { error: { details: { function: "f", arg_types: ["int"] } } },
    ],
    [answer(1, ERROR, be32(0x2500), str("", "id")), { error: { code: 9472, details: { stmt_id: "6964" } } }],
    [
      join([0x82, 0, 1, ERROR], long(be32(10), str("too new"))),
      { headers: { version: "2" }, error: { type: "errProtocol" } },
    ],
    [
      envelope(0x84, 14, 1, RESULT, Buffer.alloc(16), be16(1), str("slow"), be16(1), str("k"), long("v"), be32(1)),
      {
        headers: { flags: "Tracing,CustomPayload,Warning" },
        tracing_id: "00000000-0000-0000-0000-000000000000",
        warnings: ["slow"],
        result: { type: "void" },
      },
    ],
  ])("response %#", async ([server, response]) => {
    const { events } = await run([{ client: ask(1, QUERY, query("Q")) }, { server }]);
    expect(events).toMatchObject([{ cassandra: { response } }]);
    expect(events[0].error).toBeUndefined();
  });

  test("the options", async () => {
    const steps = [
      { client: join(ask(1, OPTIONS), ask(2, QUERY, query("Q")), ask(3, STARTUP, be16(0))) },
      { server: join(answer(1, SUPPORTED, be16(0)), answer(2, RESULT, be32(1)), answer(3, READY)) },
    ];
    const { events } = await run(steps, {
      ignored_ops: ["options", "READY"],
      send_request_header: false,
      send_response: false,
    });
    expect(events.map(({ cassandra }) => cassandra)).toEqual([{ request: { query: "Q", consistency: "ONE" } }]);
  });

  test("the password of a role is hidden, also from a syntax error", async () => {
    const texts = [
      "create role a with password = 'hunter2'",
      "ALTER /**/ USER a WITH PASSWORD $$hunter2",
      "CREATE TABLE user (password text)",
      "/* new password */ ALTER ROLE a WITH PASSWORD = 'hunter2'",
      "-- alter the password\nALTER ROLE a WITH PASSWORD = 'hunter2'",
    ];
    const { events } = await run(
      texts.flatMap((text) => [
        { client: ask(1, QUERY, query(text)) },
        { server: answer(1, ERROR, be32(0x2000), str(text)) },
      ]),
    );
    expect(events.map(({ cassandra }) => cassandra.request.query)).toEqual([
      "create role a with password xxxxx",
      "ALTER /**/ USER a WITH PASSWORD xxxxx",
      texts[2],
      "/* new password */ ALTER ROLE a WITH PASSWORD xxxxx",
      "-- alter the password\nALTER ROLE a WITH PASSWORD xxxxx",
    ]);
    expect(JSON.stringify(events)).not.toContain("hunter2");
  });

  test("rows are not stored, a gap is noted, and a bad body spoils only itself", async () => {
    const client = ask(1, QUERY, query("Q"));
    const large = answer(1, RESULT, ROWS, Buffer.alloc(2_000_000));
    const { events, status } = await run([
      { client },
      { server: large },
      { client },
      { server: answer(1, RESULT, be32(2)) },
      { client },
      { server: large.subarray(0, 200) },
      { server: "lost", lost: true },
    ]);
    expect(events.map(({ cassandra, error }) => [cassandra.response.result.rows?.num_rows, error?.message])).toEqual([
      [42, undefined],
      [undefined, "The RESULT message could not be decoded: a message ends too early"],
      [42, "Packet loss while capturing the response"],
    ]);
    expect(status.peak_memory_bytes).toBeLessThan(600_000);
  });

  test("any start of a compressed block gives a start of its content", () => {
    const pieces = fc.array(
      fc.tuple(fc.uint8Array({ minLength: 1, maxLength: 300, size: "max" }), fc.integer({ min: 1, max: 20 })),
      { minLength: 1 },
    );
    const property = fc.property(pieces, fc.nat(5000), fc.nat(500), (list, limit, stored) => {
      const plain = join(...list.flatMap(([bytes, times]) => Array(times).fill(bytes)));
      const expand = (cut?: number) => [
        unsnappy(snappy(plain).subarray(0, cut && cut + 5), limit),
        unlz4(lz4(plain).subarray(4).subarray(0, cut), plain.length, limit),
      ];
      for (const { bytes } of expand()) expect(bytes.equals(plain.subarray(0, limit))).toBe(true);
      for (const { bytes } of expand(stored + 1)) expect(bytes.equals(plain.subarray(0, bytes.length))).toBe(true);
    });
    fc.assert(property, { seed: 1, numRuns: 60 });
  });

  test.for([[4], [4, "snappy"], [5, "lz4"]] as const)("survives damage %j", ([version, compressor]) =>
    checkMutations(tcpCapture(conversation(version, compressor), { port: 9042 }), CASSANDRA, { runs: 70 }),
  );
});
