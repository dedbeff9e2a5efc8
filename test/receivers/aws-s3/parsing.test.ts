import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { DamageError, unpacked } from "../../../src/receivers/aws-s3/gunzip.js";
import { objectsIn } from "../../../src/receivers/aws-s3/notices.js";
import { cloudfront } from "../../../src/receivers/aws-s3/parsing/cloudfront.js";
import { JsonSplitter } from "../../../src/receivers/aws-s3/parsing/json-splitter.js";
import { alb, elb, nlb } from "../../../src/receivers/aws-s3/parsing/load-balancers.js";

const SEEDED = { seed: 1, numRuns: 100 };

function pieces(bytes: Buffer, size: number) {
  return Array.from({ length: Math.ceil(bytes.length / size) }, (_, at) => bytes.subarray(at * size, (at + 1) * size));
}

function split(text: string, field?: string, size = 3, maxBytes = 1e6) {
  const found: { text: string; offset: number; fault: string | undefined }[] = [];
  const splitter = new JsonSplitter(field, maxBytes, {
    value: (text, offset, fault) => found.push({ text, offset, fault }),
    invalid: () => expect.unreachable(),
  });
  for (const piece of pieces(Buffer.from(text), size)) splitter.push(piece);
  const whole = splitter.end();
  return { whole, found, texts: found.map((one) => one.text) };
}

test("JSON values come out the same however they are laid out and cut", () => {
  const records = fc.array(
    fc.dictionary(fc.string({ unit: "grapheme" }), fc.jsonValue({ maxDepth: 2 }), { maxKeys: 3 }),
    { maxLength: 4 },
  );
  fc.assert(
    fc.property(records, fc.integer({ min: 1, max: 40 }), fc.constantFrom(0, 2), (list, size, indent) => {
      const write = (value: unknown) => JSON.stringify(value, null, indent);
      const envelope = { Record: [1], note: "Records", inner: { Records: [2] }, Records: list, after: [{}] };
      for (const [text, field] of [
        [list.map(write).join(indent ? "" : "\r\n"), undefined],
        [write(list), undefined],
        [write(list), ".[]"],
        [write(envelope), "Records"],
      ] as const) {
        const { found, whole } = split(text as string, field, size);
        expect([whole, found.map((one) => JSON.parse(one.text))]).toEqual([true, JSON.parse(JSON.stringify(list))]);
        for (const one of found) expect(Buffer.from(text as string).indexOf(one.text, one.offset)).toBe(one.offset);
      }
    }),
    SEEDED,
  );
});

test("a broken or long JSON value takes no other with it", () => {
  expect(split('{"a":{"b":1}\n{"c":"d\n[INFO] text\n{"e":2}\n{"f"').texts).toEqual([
    ...['{"a":{"b":1}', '{"c":"d', "[INFO]", "text", '{"e":2}', '{"f"'],
  ]);
  expect(split('{"Records":[{"a":"ééééé"},1,{"b"', "Records", 2, 9)).toMatchObject({
    whole: false,
    found: [{ text: '{"a":"é', fault: "too long" }, { text: "1" }, { text: '{"b"', fault: "broken" }],
  });
});

test("gunzipping gives all of any number of members, and a prefix and an error if they are cut", async () => {
  const members = fc.array(fc.uint8Array({ maxLength: 200 }), { minLength: 1, maxLength: 3 });
  await fc.assert(
    fc.asyncProperty(members, fc.integer({ min: 1, max: 90 }), fc.nat(12), async (parts, size, cut) => {
      const packed = Buffer.concat(parts.map((part) => gzipSync(part)));
      const source = async function* () {
        yield* pieces(packed.subarray(0, packed.length - cut), size);
      };
      const blocks: Buffer[] = [];
      const reading = (async () => {
        for await (const block of unpacked(source)) blocks.push(block);
      })();
      await (cut > 0 ? expect(reading).rejects.toThrow(DamageError) : reading);
      const read = Buffer.concat(blocks);
      expect(read).toEqual(Buffer.concat(parts).subarray(0, cut > 8 ? read.length : undefined));
    }),
    { ...SEEDED, numRuns: 50 },
  );
});

/** The text, and the error that follows it. Each download gives the next of `downloads`, or else the last. */
async function unpack(...downloads: Buffer[]) {
  let text = "";
  const open = async function* () {
    yield* pieces((downloads.length > 1 ? downloads.shift() : downloads[0]) as Buffer, 50_000);
  };
  try {
    for await (const block of unpacked(open)) text += block;
    return { text };
  } catch (error) {
    return { text, error };
  }
}

describe("damaged gzip data", () => {
  const text = `${"0123456789".repeat(900_000)}last\n`;
  const packed = gzipSync(text);
  const wrongSum = Buffer.concat([packed.subarray(0, -8), Buffer.alloc(4), packed.subarray(-4)]);

  test.for([
    ["a newline after it", Buffer.concat([packed, Buffer.from("\n")])],
    ["text after it", Buffer.concat([packed, Buffer.from("more text")])],
    ["zeros and text after it", Buffer.concat([packed, Buffer.from("\0\0x")])],
    ["a wrong checksum", wrongSum],
  ] as const)("with %s is read whole, and reported", async ([, stored]) => {
    const read = await unpack(stored);
    expect([read.text === text, read.error]).toEqual([true, expect.any(DamageError)]);
  });

  test("is not blamed for a fault of one download", async () => {
    for (const first of [wrongSum, packed.subarray(0, 100)]) {
      const { error } = await unpack(first, packed);
      expect(String(error)).toMatch(/^Error: two downloads of it differ/);
    }
  });

  test("is never taken for such a fault, wherever it is", async () => {
    const small = gzipSync(Array.from({ length: 40 }, (_, at) => `line ${at * at}\n`).join(""));
    await fc.assert(
      fc.asyncProperty(fc.integer({ min: 10, max: small.length - 1 }), fc.nat(255), async (at, byte) => {
        const { error } = await unpack(Buffer.from(small).fill(byte, at, at + 1));
        if (error !== undefined) expect(error).toBeInstanceOf(DamageError);
      }),
      { ...SEEDED, numRuns: 20 },
    );
  });
});

test("alb keeps newer columns, odd requests and IPv6 clients", () => {
  const line =
    'h2 2026-01-31T12:00:00.000001Z app/x 2001:db8::1:443 - -1 -1 -1 460 - 34 0 "GET https://a/b c HTTP/2.0" ' +
    '"say \\"hi\\" twice" - - - "Root=1" "a" "-" 0 2026-01-31T11:59:59Z "waf,forward" "-" "-" "-" "-" "-" "-" TID_1 ' +
    '"-" "-" "-" "unheard of"';
  expect(alb().decoder()(line)).toEqual({
    time: { seconds: 1769860800, nanos: 1000 },
    fields: {
      ...{ type: "h2", elb: "app/x", client_ip: "2001:db8::1", client_port: 443, elb_status_code: 460 },
      ...{ request_processing_time: -1, target_processing_time: -1, response_processing_time: -1 },
      ...{ received_bytes: 34, sent_bytes: 0, user_agent: 'say "hi" twice', trace_id: "Root=1" },
      ...{ request_verb: "GET", request_url: "https://a/b c", request_proto: "HTTP/2.0" },
      aws: {
        elb: {
          ...{ domain_name: "a", matched_rule_priority: "0", request_creation_time: "2026-01-31T11:59:59Z" },
          ...{ actions_executed: "waf,forward", conn_trace_id: "TID_1", extra: ["unheard of"] },
        },
      },
    },
  });
  expect(alb().decoder()(line.replace("460", "0x10"))).toBe("field 9, elb_status_code, is not a number");
  expect(elb().decoder()(line)).toBe("field 1 is not a time");
});

test("cloudfront follows its header", () => {
  const decode = cloudfront().decoder();
  expect(decode("#Fields: sc-status time cs(User-Agent) date x-new")).toBeUndefined();
  expect(decode("200\t12:00:00\ta%2520b%\t2026-01-31\tz")).toEqual({
    time: { seconds: 1769860800, nanos: 0 },
    fields: { sc_status: 200, cs_user_agent: "a b%", x_new: "z" },
  });
  expect(decode("#Version: 1.0\r200")).toBe("its lines end in a carriage return alone");
  expect(decode("200\t12:00:00")).toBe("it has 2 fields between tabs instead of 5");
});

test("any text gives a reason, and is no notice", () => {
  const decoders = [elb(), alb(), nlb(), cloudfront()].map((format) => format.decoder());
  fc.assert(
    fc.property(fc.string({ unit: fc.constantFrom(...' \t"\\-:1a'), size: "medium" }), fc.json(), (text, json) => {
      for (const decode of decoders) expect(decode(text)).toSatisfy((result) => typeof result === "string");
      expect([objectsIn(text), objectsIn(json)]).toEqual([undefined, undefined]);
    }),
    SEEDED,
  );
  expect(objectsIn('{"Records":[{"s3":{"bucket":{"name":"a/b"},"object":{"key":"k"}}}]}')).toBeUndefined();
  expect(objectsIn('{"s3Bucket":"b","s3ObjectKey":["a+b"]}')).toMatchObject([{ bucket: "b", key: "a+b" }]);
});
