import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { compressFrameSync, decompressFrameSync } from "lz4-napi";
import { compressSync } from "snappy";
import { describe, expect, test } from "vitest";
import { BufferPool } from "../../src/component/buffer-pool.js";
import { LogEvent } from "../../src/component/event.js";
import { FieldPath } from "../../src/component/field-path.js";
import { hashOfFields, hashOfKey } from "../../src/exporters/kafka/partitioning.js";
import { batchesOf, RecordCursor } from "../../src/protocols/kafka/batch-reader.js";
import { encodeHeaders, recordBound, writeBatch } from "../../src/protocols/kafka/batch-writer.js";
import { CODECS, loadCompressor, loadDecompressor } from "../../src/protocols/kafka/compression.js";
import { crc32c } from "../../src/protocols/kafka/crc32c.js";
import { logIn } from "../../src/protocols/kafka/sasl.js";
import { assign, readShare, writeShare } from "../../src/receivers/kafka/assignment.js";

const RUNS = { seed: 10, numRuns: 40 };
const WRITTEN = ["none", "gzip", "snappy", "lz4"] as const;
const HEADERS = encodeHeaders([{ key: "é", value: "b" }]);

async function batchOf(messages: { key: string; value: string; time: number }[], codec: (typeof WRITTEN)[number]) {
  const records = messages.map(({ key, value, time }) => {
    const data = Buffer.from(key + value);
    return { data, start: 0, keyLength: Buffer.byteLength(key) || -1, end: data.length, time };
  });
  const room = Buffer.alloc(records.reduce((sum, record) => sum + recordBound(record, HEADERS), 0));
  return Buffer.concat(await writeBatch(records, HEADERS, room, await loadCompressor(codec, 1, new BufferPool())));
}

describe("record batches", () => {
  test("the checksum has the values of RFC 3720, however the bytes are cut", () => {
    expect(crc32c(Buffer.alloc(32)) >>> 0).toBe(0x8a9136aa);
    expect(crc32c(Buffer.from(Array.from({ length: 32 }, (_, at) => at))) >>> 0).toBe(0x46dd794e);
    const whole = (a: Uint8Array, b: Uint8Array) => crc32c(Buffer.concat([a, b])) === crc32c(b, crc32c(a));
    fc.assert(fc.property(fc.uint8Array({ maxLength: 70, size: "max" }), fc.uint8Array(), whole), RUNS);
  });

  test.each(WRITTEN)("what is written with %s is read back", async (codec) => {
    const text = (maxLength: number) => fc.string({ unit: "grapheme-ascii", maxLength, size: "max" });
    const message = fc.record({
      key: fc.constantFrom("", "ü", "k".repeat(70)),
      value: text(200),
      time: fc.nat().map((n) => n * 999),
    });
    const decompress = await loadDecompressor(codec);
    const property = fc.asyncProperty(fc.array(message, { minLength: 1 }), async (messages) => {
      const bytes = await batchOf(messages, codec);
      const read = [];
      // A fetch may end in the middle of a batch.
      for (const batch of batchesOf(Buffer.concat([bytes, bytes.subarray(0, -1)]))) {
        for (const record = new RecordCursor(batch, decompress(batch.body, 1e6)); record.next(); ) {
          expect([record.offset, record.headers()]).toEqual([read.length, ["é: b"]]);
          read.push({ key: record.key(), value: record.text(), time: record.time });
        }
      }
      expect(read).toEqual(messages);
    });
    await fc.assert(property, RUNS);
  });

  test("damage is noticed", async () => {
    const bytes = await batchOf([{ key: "k", value: "value", time: 1 }], "none");
    const [batch] = batchesOf(bytes);
    if (batch === undefined) throw new Error("no batch");
    for (let size = 0; size < batch.body.length; size++) {
      expect(() => new RecordCursor(batch, batch.body.subarray(0, size)).next()).toThrow("runs past its end");
    }
    for (let at = 17; at < bytes.length; at++) {
      const damaged = Buffer.from(bytes);
      damaged[at] = ~(bytes[at] as number);
      expect(() => [...batchesOf(damaged)]).toThrow("checksum");
    }
  });
});

describe("decompression", () => {
  const zeros = Buffer.alloc(100_000);
  // One frame with a window of 128 KiB, and one block that repeats a zero.
  const zstd = Buffer.from("28b52ffd003803350c00", "hex");

  test.each(CODECS.slice(1))("%s stops exactly at the limit", async (codec) => {
    const compressor = codec === "zstd" ? undefined : await loadCompressor(codec, 1, new BufferPool());
    const data = compressor === undefined ? zstd : Buffer.concat(await compressor.compress(zeros));
    const decompress = await loadDecompressor(codec);
    expect(decompress(data, zeros.length).equals(zeros)).toBe(true);
    expect(() => decompress(data, zeros.length - 1)).toThrow("raise max_decompress_batch_bytes");
  });

  test("LZ4 frames agree with the library's both ways, and damaged ones stay within the limit", async () => {
    const [decompress, { compress }] = [
      await loadDecompressor("lz4"),
      await loadCompressor("lz4", 0, new BufferPool()),
    ];
    const agrees = async (data: Buffer, checksums = false) => {
      const theirs = compressFrameSync(data, { contentChecksum: checksums, blockChecksums: checksums });
      expect(decompress(theirs, data.length + 1).equals(data)).toBe(true);
      expect(decompressFrameSync(Buffer.concat(await compress(data))).equals(data)).toBe(true);
      return theirs;
    };
    await agrees(Buffer.alloc(5_000_000, "two blocks"));
    const runs = fc.array(fc.tuple(fc.uint8Array({ minLength: 1, maxLength: 300 }), fc.nat(600)), { minLength: 1 });
    const property = fc.asyncProperty(runs, fc.boolean(), fc.nat(), async (parts, checksums, place) => {
      const data = Buffer.concat(parts.map(([pattern, extra]) => Buffer.alloc(pattern.length + extra, pattern)));
      const frame = await agrees(data, checksums);
      frame[place % frame.length] = place;
      const size = await (async () => decompress(frame, data.length).length)().catch(() => 0);
      expect(size).toBeLessThanOrEqual(data.length);
    });
    await fc.assert(property, { ...RUNS, numRuns: 300 });
  });

  test("reads raw snappy, and does not trust the sizes that data claims", async () => {
    expect((await loadDecompressor("snappy"))(compressSync(zeros), 1e6).equals(zeros)).toBe(true);
    const gzip = gzipSync(zeros);
    gzip.writeUInt32LE(1, gzip.length - 4);
    const claims = {
      gzip,
      snappy: Buffer.from("ffffffff0f00", "hex"),
      zstd: Buffer.from("28b52ffd00a00b000000", "hex"),
    };
    for (const codec of ["gzip", "snappy", "zstd"] as const) {
      const decompress = await loadDecompressor(codec);
      expect(() => decompress(claims[codec], 1000)).toThrow("needs more than 1000 bytes");
    }
  });
});

test("keys and fields hash as in Filebeat", () => {
  const ofKey = (key: string) => hashOfKey(Buffer.from(key), 0, key.length);
  // The last two hash to 2^31, which once gave Filebeat a negative partition.
  expect(["a", "foobar", "16000002EFEBA11E", "2304669687"].map(ofKey)).toEqual([0x640c292c, 0x3f9cf968, 0, 0]);
  const event = LogEvent.from({ a: "foo", b: "bar", n: 1 });
  const ofFields = (...names: string[]) =>
    hashOfFields(
      event,
      names.map((name) => new FieldPath(name)),
    );
  expect([ofFields("a", "b"), ofFields("n")]).toEqual([ofKey("foobar"), ofKey("\x01\0\0\0\0\0\0\0")]);
  expect(ofFields("a", "z")).toBe('the field "z" is missing');
});

test("SCRAM follows the example of RFC 7677, and refuses a broker that lacks the password", async () => {
  const nonces = "r=rOprNGfwEbeRWgbNEkqO%hvYDpWUa2RaTCAfuxFIlj)hNlF$k0";
  const login = async (verdict: string, iterations = 4096) => {
    const [sent, replies] = [[] as string[], [`${nonces},s=W22ZaJ0SNY7soEsUEjb6gQ==,i=${iterations}`, verdict]];
    const account = { mechanism: "SCRAM-SHA-256", username: "user", password: "pencil" } as const;
    await logIn(account, async (message) => replies[sent.push(message) - 1] ?? "", "rOprNGfwEbeRWgbNEkqO");
    return sent[1];
  };
  expect(await login("v=6rriTRBi23WpRR/wtup+mMhUZUn/dB5nLTJRsjl95G4=")).toBe(
    `c=biws,${nonces},p=dHzbZapWIk4jUhN+Ute9ytag9zjfMHgsqmmiz7AndVQ=`,
  );
  await expect(login(`v=${"A".repeat(43)}=`)).rejects.toThrow("did not prove");
  await expect(login("", 1)).rejects.toThrow("challenge is not valid");
});

test("every partition goes to one member that reads its topic, and shares are even", () => {
  const property = fc.property(fc.integer({ min: 1, max: 7 }), fc.nat(20), fc.boolean(), (size, count, roundRobin) => {
    const members = Array.from({ length: size }, (_, at) => ({
      id: `m${at}`,
      rank: `m${at}`,
      topics: at ? ["a"] : ["a", "b"],
    }));
    const dealt = assign(members, new Map(Object.entries({ a: count, b: 2 })), roundRobin);
    const shares = [...dealt.values()].map((places) => readShare(Buffer.concat(writeShare(places))));
    const of = (name: string) =>
      shares.map((places) => places.filter(({ topic }) => topic === name).map((one) => one.partition));
    expect(
      of("a")
        .flat()
        .sort((x, y) => x - y),
    ).toEqual([...Array(count).keys()]);
    expect(of("a").every(({ length }) => Math.abs(length - count / size) < 1)).toBe(true);
    expect(of("b")).toEqual(members.map((_, at) => (at ? [] : [0, 1])));
  });
  fc.assert(property, RUNS);
});
