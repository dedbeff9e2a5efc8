import { describe, expect, test } from "vitest";
import { analyze, be16, be32, checkMutations, type Event, join, udpCapture } from "../kit/index.js";
import { SECRET, suite } from "./common.js";

function packet(magic: number, opcode: number, opaque: number, { key = "", value = "", extras = 0, status = 0 } = {}) {
  const sizes = join(be16(key.length), [extras, 0], be16(status), be32(extras + key.length + value.length));
  return join([magic, opcode], sizes, be32(opaque), Buffer.alloc(8 + extras), key, value);
}
const brief = ({ memcache: { request, response }, status }: Event) =>
  `${request?.opcode ?? request?.command} ${request?.keys ?? "-"} ${response?.status ?? response?.type ?? "-"} ${status}`;

describe("memcache", () => {
  const conversation = [
    { client: "set a 1 60 5 noreply\r\nEND\r\n\r\ncas a 0 0 1 18446744073709551615\r\nx\r\ngets a b\r\nincr n 2\r\n" },
    { server: "EXISTS\r\nVALUE a 1 5 9\r\nEND\r\n\r\nVALUE b 0 0 10\r\n\r\nEND\r\nCLIENT_ERROR not a number\r\n" },
    { client: "stats items\r\nmg x v q k\r\nmg a v q k\r\nms a 1 q T5\r\ny\r\nmn\r\n" },
    { server: "STAT pid 1\r\nEND\r\nVA 1 ka\r\nx\r\nMN\r\n" },
    { client: packet(0x80, 0x21, 1, { key: "PLAIN", value: `\0me\0${SECRET}` }) },
    { server: packet(0x81, 0x21, 1) },
    { client: join(packet(0x80, 0x11, 2, { key: "a", value: "v", extras: 8 }), packet(0x80, 13, 3, { key: "x" })) },
    { client: join(packet(0x80, 13, 3, { key: "a" }), packet(0x80, 0, 4, { key: "x" })) },
    {
      server: join(
        packet(0x81, 13, 3, { key: "a", value: "v", extras: 4 }),
        packet(0x81, 0, 4, { status: 1, value: "no" }),
      ),
    },
  ];
  const follow = suite("memcache", conversation, (events) => {
    expect(events.map(brief)).toEqual([
      ...["set a - OK", "cas a Fail OK", "gets a,b Load OK", "incr n Fail Error", "stats - Stats OK"],
      ...["mg x - OK", "mg a Load OK", "ms a - OK", "mn - Success OK", "SaslAuth - Success OK"],
      ...["SetQ a - OK", "GetKQ x - OK", "GetKQ a Success OK", "Get x KeyNotFound OK"],
    ]);
    expect(events[2].memcache.response).toMatchObject({ keys: ["a", "b"], count_values: 2, bytes: 5, cas_unique: 10 });
    expect(events[4].memcache).toMatchObject({
      request: { raw_args: "items" },
      response: { stats: [{ name: "pid", value: "1" }] },
    });
  });

  test("stores values as told, and never those of SASL", async () => {
    const values = async (options: object) =>
      (await follow(conversation, options)).events.flatMap(({ memcache }) =>
        [memcache.request.values, memcache.response?.values]
          .flat()
          .filter((value) => value !== undefined)
          .map(atob),
      );
    expect(await values({ maxvalues: -1 })).toEqual(["END\r\n", "x", "END\r\n", "", "x", "y", "v", "v"]);
    expect(await values({ maxvalues: 1, maxbytespervalue: 2 })).toEqual(["EN", "x", "EN", "x", "y", "v", "v"]);
  });

  test("takes unknown commands only with parseunknown", async () => {
    const steps = [{ client: "frob a\r\n" }, { server: "ERROR\r\n" }];
    expect((await follow(steps)).counters["memcache.bad_streams"]).toBe(1);
    expect((await follow(steps, { parseunknown: true })).events).toMatchObject([
      { status: "Error", memcache: { request: { line: "frob a" } } },
    ]);
  });

  test("joins datagrams in any order, and times out in milliseconds", async () => {
    const datagram = (id: number, index: number, count: number, text: string) =>
      join(be16(id), be16(index), be16(count), [0, 0], text);
    const steps = [
      { client: datagram(1, 0, 1, "get a\r\n") },
      { client: datagram(2, 0, 1, "get b\r\n") },
      { server: datagram(1, 1, 2, "cd\r\nEND\r\n") },
      { server: datagram(1, 0, 2, "VALUE a 0 4\r\nab") },
      { waitMs: 300 },
      { server: datagram(2, 0, 1, "END\r\n") },
    ];
    const [capture, protocol] = [
      udpCapture(steps, { port: 11211 }),
      { type: "memcache", maxvalues: 1, udptransactiontimeout: 200 },
    ];
    const { events } = await analyze(capture, protocol);
    expect(events.map(brief)).toEqual(["get a Load OK", "get b - Error", "undefined - Load Error"]);
    expect(events[0].memcache.response.values).toEqual([btoa("abcd")]);
    await checkMutations(capture, protocol, { runs: 40 });
  });
});
