import { dirname } from "node:path";
import { describe, expect, test } from "vitest";
import { loadSignatures } from "../../../src/receivers/packetbeat/analyzers/thrift/idl.js";
import { parseIdl } from "../../../src/receivers/packetbeat/analyzers/thrift/idl-parser.js";
import { thrift } from "../../../src/receivers/packetbeat/analyzers/thrift/index.js";
import { tempDirectory, writeFile } from "../../support/files.js";
import {
  analyze,
  type Bytes,
  be16,
  be32,
  checkCases,
  checkMutations,
  checkSegmentation,
  join,
  type Step,
  tcpCapture,
} from "../kit/index.js";

const THRIFT = { type: "thrift", ports: [9090] };
const run = (steps: Step[], options = {}) => analyze(tcpCapture(steps, { port: 9090 }), { ...THRIFT, ...options });

type Part = Bytes | number[];
const [CALL, REPLY, EXCEPTION, ONEWAY] = [1, 2, 3, 4];
const [I32, STRING, STRUCT, LIST] = [8, 11, 12, 15];
const sized = (...parts: Part[]) => join(be32(join(...parts).length), ...parts);
const field = (id: number, type: number, ...parts: Part[]) => join([type], be16(id), ...parts);
const strict = (kind: number, name: string, sequence: number, ...fields: Part[]) =>
  join([0x80, 1, 0, kind], sized(name), be32(sequence), ...fields, [0]);
const old = (kind: number, name: string, sequence: number, ...fields: Part[]) =>
  join(sized(name), [kind], be32(sequence), ...fields, [0]);
const UUID = "00112233445566778899aabbccddeeff";

const EVERY_TYPE = join(
  field(1, 2, [1]),
  field(2, 3, [254]),
  field(3, 6, be16(-300)),
  field(40, I32, be32(-(2 ** 31))),
  field(-1, 10, be32(2 ** 31 - 1), be32(-1)),
  field(5, 4, be32(0xbff80000), be32(0)),
  field(6, STRING, sized('é"')),
  field(7, LIST, [2], be32(16), "\x01\x00".repeat(8)),
  field(8, 13, [STRING, 14], be32(1), sized("k"), [I32], be32(2), be32(1), be32(-1)),
  field(9, 13, [I32, I32], be32(0)),
  field(10, STRUCT, field(1, STRING, sized([255, 0])), [0]),
  field(11, 16, Buffer.from(UUID, "hex")),
);
const EXCHANGES = {
  strict: [strict(CALL, "Svc:all", 300, EVERY_TYPE), strict(REPLY, "all", 300, field(0, 2, [0]))],
  old: [old(CALL, "Svc:all", 300, EVERY_TYPE), old(REPLY, "all", 300, field(0, 2, [0]))],
  // As Apache Thrift's library for Python writes the same.
  compact: [
    `8221ac02075376633a616c6c1113fe14d7040550ffffffff0f0601feffffffffffffffff0167000000000000f8bf1803c3a92219f110${"0102".repeat(8)}1b018a016b2502011b001c1802ff00001d${UUID}00`,
    "8241ac0203616c6c020000",
  ].map((hex) => Buffer.from(hex, "hex")),
};
const FORMS = (["strict", "old", "compact"] as const).flatMap((form) =>
  ["socket", "framed"].map((transport_type) => {
    const [client, server] = EXCHANGES[form].map((bytes) => (transport_type === "framed" ? sized(bytes) : bytes));
    const options = { ...THRIFT, transport_type, protocol_type: form === "compact" ? form : "binary" };
    return {
      form,
      transport_type,
      options,
      steps: [{ client }, { server }, { client }, { server }],
      size: client.length,
    };
  }),
);

function idlFiles() {
  const directory = tempDirectory();
  const base = writeFile(
    directory,
    "base.thrift",
    'include "main.thrift"\nservice Base { oneway void log(string text) }',
  );
  const main = writeFile(
    directory,
    "main.thrift",
    `\ufeffinclude "base.thrift"; cpp_include "<x>"\r
    namespace * app /**/ typedef map<string, list<i32>> (a = "}") Table; const Table T = {'a': [1, +2]} const double D = .5e-3
    # service Commented {}
    struct S { 1: optional S & next } (final) exception Oops {} enum E { A = -1; B }
    service Main extends base.Base { Table get(1: required string key = "service", 0x2: set cpp_type "x" <E> of = []) throws (1: Oops oops) (x = "y"); }
    service Other { void get(1: i32 id) }`,
  );
  return { base, main };
}

describe("thrift", () => {
  test("the public captures", (context) => checkCases(context, "thrift"));

  test.for(FORMS)("every type: $form, $transport_type", async ({ options, steps, size }) => {
    const params =
      `(1: true, 2: -2, 3: -300, 40: -2147483648, -1: 9223372036854775807, 5: -1.5, 6: "é\\"", 7: [${"true, false, ".repeat(7)}true, ...], ` +
      '8: {"k": {1, -1}}, 9: {}, 10: (1: ff00), 11: 00112233-4455-6677-8899-aabbccddeeff)';
    const event = {
      method: "all",
      status: "OK",
      source: { bytes: size },
      thrift: { service: "Svc", params, return_value: "false" },
    };
    expect(await checkSegmentation(steps, options, { runs: 4 })).toMatchObject([event, event]);
    await checkMutations(tcpCapture(steps, { port: 9090, cut: () => 60 }), options, { runs: 40 });
  });

  test("pipelining, oneway calls, exceptions and timeouts", async () => {
    const { events } = await run(
      [
        {
          client: join(
            strict(ONEWAY, "a", 0),
            strict(CALL, "old", 0),
            strict(CALL, "b", 0),
            strict(CALL, "b", 0),
            strict(CALL, "c", 1),
            strict(CALL, "slow", 2),
          ),
        },
        {
          server: join(
            strict(EXCEPTION, "c", 1, field(1, STRING, sized("no"))),
            strict(REPLY, "b", 0),
            strict(REPLY, "b", 0, field(1, STRUCT, [0])),
          ),
        },
        { waitMs: 11_000 },
        { server: strict(REPLY, "slow", 2) },
      ],
      { send_response: true },
    );
    expect(events.map(({ method, status, response, error }) => [method, status, error?.message ?? response])).toEqual([
      ["a", "OK", undefined],
      ["c", "Error", 'Exceptions: (1: "no")'],
      ["old", "OK", undefined],
      ["b", "OK", ""],
      ["b", "Error", "Exceptions: (1: ())"],
      ["slow", "Error", "Unmatched request"],
      ["slow", "Error", "Unmatched response"],
    ]);
  });

  test("a stray reply does not make a waiting call look oneway", async () => {
    const { events } = await run([
      { client: strict(CALL, "f", 0) },
      { server: join(strict(REPLY, "earlier", 0), strict(REPLY, "f", 0, field(0, I32, be32(1)))) },
    ]);
    expect(events).toMatchObject([
      { method: "earlier", error: { message: "Unmatched response" } },
      { method: "f", status: "OK", thrift: { return_value: "1" } },
    ]);
  });

  test("the limits and the options", async () => {
    const steps = [
      {
        client: strict(
          CALL,
          "f",
          0,
          field(1, STRING, sized("aéé")),
          field(2, LIST, [STRING], be32(3), sized("x"), sized([255, 1, 2, 3, 4]), sized("z")),
          field(3, I32, be32(1)),
        ),
      },
      { server: strict(REPLY, "f", 0, field(1, STRUCT, field(1, STRING, sized("why")), [0])) },
    ];
    expect((await run(steps, { string_max_size: 4, collection_max_size: 2 })).events[0].thrift.params).toBe(
      '(1: "aé...", 2: ["x", ff010203..., ...], ...)',
    );
    expect((await run(steps, { obfuscate_strings: true })).events[0].thrift).toEqual({
      params: '(1: "*", 2: ["*", "*", "*"], 3: 1)',
      exceptions: '(1: (1: "*"))',
    });
    const [quiet] = (await run(steps, { capture_reply: false, send_response: true })).events;
    expect([quiet.status, quiet.response, Object.keys(quiet.thrift)]).toEqual(["Error", undefined, ["params"]]);
    expect(await run(steps, { drop_after_n_struct_fields: 2 })).toMatchObject({
      events: [],
      counters: { "thrift.dropped_transactions": 1 },
    });
  });

  test("large values are not stored, and deep ones are refused", async () => {
    const large = strict(
      ONEWAY,
      "f",
      0,
      field(1, STRING, sized(Buffer.alloc(1e6, 97))),
      field(2, LIST, [I32], be32(1e5), Buffer.alloc(4e5)),
      field(3, LIST, [STRUCT], be32(2e4), Buffer.alloc(2e4)),
    );
    const deep = strict(CALL, "f", 0, ...Array(100).fill(field(1, STRUCT)));
    const { events, status, logs } = await run([{ client: large }, { client: deep }]);
    expect(events).toMatchObject([{ source: { bytes: large.length } }]);
    expect(status.peak_memory_bytes).toBeLessThan(20_000);
    expect(JSON.stringify(logs)).toContain("nests too deeply");
  });

  test("a gap in a reply is noted", async () => {
    const server = strict(REPLY, "f", 0, field(0, I32, be32(1)));
    const { events } = await run([
      { client: strict(CALL, "f", 0) },
      { server: server.subarray(0, 16) },
      { server: server.subarray(16), lost: true },
    ]);
    expect(events).toMatchObject([{ method: "f", error: { message: "Packet loss while capturing the response" } }]);
  });

  test.for([
    [0, 1],
    [1, 0],
    [4, 0],
  ])("the wrong transport or protocol is named (%i as %i)", async ([sent, configured]) => {
    const { events, logs } = await run(FORMS[sent].steps, FORMS[configured].options);
    expect(events).toEqual([]);
    expect(JSON.stringify(logs)).toContain("check transport_type and protocol_type");
  });

  test("IDL files name services, parameters and exceptions", async () => {
    const { main, base } = idlFiles();
    const one = field(1, I32, be32(1));
    const { events } = await run(
      [
        {
          client: join(
            strict(CALL, "Main:log", 0, field(-1, STRING, sized("x"))),
            strict(CALL, "get", 0, one, field(2, I32, be32(2))),
            strict(CALL, "Other:get", 0, one),
          ),
        },
        { server: join(strict(REPLY, "get", 0, field(1, STRUCT, [0])), strict(REPLY, "get", 0)) },
      ],
      { idl_files: [main] },
    );
    expect(events.map((event) => event.thrift)).toEqual([
      { service: "Main", params: '(text: "x")' },
      { service: "Main", params: "(key: 1, of: 2)", exceptions: "(oops: ())" },
      { service: "Other", params: "(id: 1)", return_value: "" },
    ]);
    const read: string[] = [];
    await thrift.check?.(
      { idl_files: ["main.thrift"] } as never,
      {
        configDirectory: dirname(main),
        reads: (file) => read.push(file),
        warn: expect.fail,
        error: expect.fail,
      } as never,
    );
    expect(read).toEqual([main, base]);
  });

  test("a bad IDL file is refused with its line", () => {
    expect(() => parseIdl("service S {\n void f(1 i32 a) }")).toThrow('line 2: expected ":", found "i32"');
    expect(() => parseIdl("struct S {\n")).toThrow('line 2: expected "}", found the end of the file');
    expect(() => parseIdl("\n\n/* service S {}")).toThrow("line 3: expected a comment or a string that ends");
    const load = (text: string) => () => loadSignatures([writeFile(tempDirectory(), "a.thrift", text)]);
    expect(load("<html>")).toThrow(/a\.thrift: line 1: expected a definition/);
    expect(load('include "b.thrift"')).toThrow("includes b.thrift, which is missing");
    expect(load("service A extends B {}")).toThrow("extends B, which no IDL file declares");
    expect(load("service A extends A { void f() }")().size).toBe(2);
  });
});
