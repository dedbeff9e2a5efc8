import { deflateSync } from "node:zlib";
import { Decimal128, Long, serialize } from "bson";
import fc from "fast-check";
import { compressSync } from "snappy";
import { describe, expect, test } from "vitest";
import { toJson } from "../../../src/receivers/packetbeat/analyzers/mongodb/bson.js";
import { type Bytes, join, le32 } from "../kit/index.js";
import { SECRET, suite } from "./common.js";

type Part = Bytes | number[];
const message = (id: number, to: number, opcode: number, ...parts: Part[]) =>
  join(le32(16 + join(...parts).length), le32(id), le32(to), le32(opcode), ...parts);
const msg = (id: number, to: number, body: object, flags = 0, ...rest: Part[]) =>
  message(id, to, 2013, le32(flags), [0], serialize(body), ...rest);
const reply = (to: number, flags: number, ...documents: object[]) =>
  message(
    0,
    to,
    1,
    le32(flags),
    Buffer.alloc(12),
    le32(documents.length),
    ...documents.map((document) => serialize(document)),
  );
const compressed = (plain: Buffer, codec: number, compress: (bytes: Buffer) => Buffer) =>
  message(
    plain.readInt32LE(4),
    plain.readInt32LE(8),
    2012,
    plain.subarray(12, 16),
    le32(plain.length - 16),
    [codec],
    compress(plain.subarray(16)),
  );
/** A zstd frame of one raw block. */
const zstd = (bytes: Buffer) =>
  join(le32(0xfd2fb528), [0x20, bytes.length], le32((bytes.length << 3) | 1).subarray(0, 3), bytes);
const found = (...firstBatch: object[]) => ({ cursor: { firstBatch, id: Long.fromNumber(7) }, ok: 1 });

describe("mongodb", () => {
  const sequence = join("documents\0", serialize({ a: 1 }), serialize({ a: 2 }));
  const payload = Buffer.from(SECRET);
  const conversation = [
    {
      client: message(
        1,
        0,
        2004,
        le32(0),
        "admin.$cmd\0",
        le32(0),
        le32(-1),
        serialize({ isMaster: 1, speculativeAuthenticate: { payload } }),
      ),
    },
    { server: reply(1, 0, { speculativeAuthenticate: { payload }, ok: 1 }) },
    { client: msg(2, 0, { saslStart: 1, payload, $db: "admin" }) },
    { server: msg(0, 2, { payload, ok: 1 }) },
    { client: msg(3, 0, { createUser: "u", pwd: SECRET, $db: "d" }, 2) },
    { client: msg(4, 0, { insert: "c", $db: "d" }, 1, [1], le32(4 + sequence.length), sequence, le32(0x01020304)) },
    { client: compressed(msg(5, 0, { find: "c", filter: { a: /x/i }, lsid: {}, $db: "d" }), 1, compressSync) },
    { server: compressed(msg(0, 5, found({ a: Decimal128.fromString("-0.05") }, { b: new Date(0) })), 2, deflateSync) },
    { server: compressed(msg(0, 4, { writeErrors: [{ errmsg: "duplicate" }], ok: 1 }), 3, zstd) },
    { client: msg(6, 0, { hello: 1, $db: "admin" }, 0x10000) },
    { server: join(msg(60, 6, { ok: 1 }, 2), msg(61, 60, { ok: 0, errmsg: "stepped down" })) },
    { client: message(7, 0, 2001, le32(0), "d.c\0", le32(0), serialize({ a: 1 }), serialize({ b: 2 })) },
    { client: message(8, 0, 2004, le32(0), "d.c\0", le32(2), le32(3), serialize({ a: 1 })) },
    { server: reply(8, 2, { $err: "bad" }) },
  ];
  const follow = suite("mongodb", conversation, (events) => {
    expect(events).toMatchObject([
      { method: "isMaster", resource: "admin.$cmd", status: "OK" },
      { query: "admin.$cmd.saslStart(xxxxx)" },
      { query: 'd.u.createUser({"pwd":"xxxxx"})', status: "OK" },
      {
        query: 'd.c.find({"filter":{"a":"/x/i"}})',
        response: '{"a":"-0.05"}\n{"b":"1970-01-01T00:00:00.000Z"}',
        mongodb: { numberReturned: 2, cursorId: "7" },
      },
      { request: 'd.c.insert({}, {"documents":[{"a":1},{"a":2}]})', status: "Error", mongodb: { error: "duplicate" } },
      { method: "hello", status: "OK" },
      { method: "hello", mongodb: { error: "stepped down" } },
      { method: "update", mongodb: { selector: '{"a":1}', update: '{"b":2}' } },
      { query: 'd.c.find({"a":1}).skip(2).limit(3)', mongodb: { error: "bad" } },
    ]);
  });

  test("limits documents, and stores only the start of a large reply", async () => {
    const documents = [{ a: 1 }, { b: "x".repeat(50) }, { c: "x".repeat(4_000_000) }];
    const steps = [{ client: msg(1, 0, { find: "c", $db: "d" }) }, { server: msg(0, 1, found(...documents)) }];
    const { events, status } = await follow(steps, { max_docs: 2, max_doc_length: 10 }, { cut: () => 30_000 });
    expect(events).toMatchObject([{ status: "OK", response: '{"a":1}\n{"b":"xxxx ...\n[...]' }]);
    expect(status.peak_memory_bytes).toBeLessThan(3_500_000);
  });

  test("pairs a reply that was captured before its request", async () => {
    const steps = [
      { server: "the rest of another reply" },
      { server: msg(0, 1, { ok: 1 }) },
      { client: msg(1, 0, { ping: 1 }) },
    ];
    expect((await follow(steps, {}, { handshake: false })).events).toMatchObject([{ method: "ping", status: "OK" }]);
  });

  test("shows any document as its JSON, and any start of one as a start of that", () => {
    const documents = fc.dictionary(fc.stringMatching(/^[a-z]{1,2}$/), fc.jsonValue({ maxDepth: 3 }));
    const property = fc.property(documents, fc.nat(), (document, cut) => {
      const [bytes, json] = [Buffer.from(serialize(document)), JSON.stringify(document)];
      expect(toJson(bytes, 1e6)).toBe(json);
      const start = toJson(bytes.subarray(0, cut % bytes.length), 1e6);
      expect(start.endsWith(" ...") && json.startsWith(start.slice(0, -4).replace(/"$/, ""))).toBe(true);
    });
    fc.assert(property, { seed: 11, numRuns: 100 });
  });
});
