import { describe, expect, test } from "vitest";
import { splitStatements } from "../../../src/receivers/packetbeat/analyzers/pgsql/split.js";
import { type Bytes, be16, be32, join } from "../kit/index.js";
import { SECRET, suite } from "./common.js";

const message = (type: string, ...parts: (Bytes | number[])[]) => join(type, be32(4 + join(...parts).length), ...parts);
const values = (...items: Bytes[]) => join(be16(items.length), ...items.flatMap((item) => [be32(item.length), item]));
const query = (text: string) => ({ client: message("Q", `${text}\0`) });
const parse = (name: string, text: string) => message("P", `${name}\0${text}\0\0\0`);
const bind = (portal: string, name: string, ...items: string[]) =>
  message("B", `${portal}\0${name}\0\0\0`, values(...items), [0, 1, 0, 1]);
const execute = (portal = "") => message("E", `${portal}\0`, be32(0));
const columns = message("T", be16(1), "n\0", Buffer.alloc(6), be32(23), Buffer.alloc(8));
const row = (value: Bytes) => message("D", values(value));
const error = (code: string) => message("E", `SFEHLER\0VERROR\0C${code}\0Mfailed\0\0`);
const [SYNC, READY, DONE, PARSED, BOUND] = [
  message("S"),
  message("Z", "T"),
  message("C", "X\0"),
  message("1"),
  message("2"),
];
const SSL = { client: join(be32(8), be32(80877103)) };

describe("pgsql", () => {
  const conversation = [
    { client: join(be32(8), be32(80877104)) },
    { server: "N" },
    SSL,
    { server: "N" },
    { client: message("", be32(3 << 16), "user\0me\0\0") },
    { server: message("R", be32(3)) },
    { client: message("p", `${SECRET}\0`) },
    { server: join(message("R", be32(0)), message("S", "a\0b\0"), READY) },
    query(`select ';'; alter role r password '${SECRET}'; drop table t; never`),
    { server: join(columns, row(";"), DONE, message("N", "Mnote\0\0"), DONE, error("42P01"), READY) },
    { client: join(parse("s", "select $1"), message("D", "Ss\0"), SYNC) },
    { server: join(PARSED, message("t", be16(1), be32(23)), columns, READY) },
    { client: join(bind("p", "s", "5"), execute("p"), execute("p"), SYNC) },
    { client: join(parse("", "oops"), bind("", ""), execute(), bind("", "s", "6"), execute(), SYNC) },
    {
      server: join(
        BOUND,
        row(be32(5)),
        message("s"),
        message("A", be32(1), "c\0\0"),
        DONE,
        READY,
        error("42601"),
        READY,
      ),
    },
    { client: join(parse("", "copy t from stdin"), bind("", ""), execute(), SYNC) },
    { server: join(PARSED, BOUND, message("G", [0, 0, 0])) },
    { client: join(message("d", "1\n"), message("c"), SYNC) },
    { server: join(DONE, READY) },
    { client: join(parse("", "insert"), bind("", ""), execute(), SYNC) },
    { server: join(PARSED, BOUND, DONE, error("23503"), READY) },
    query("select 1; selec"),
    { server: join(error("42601"), READY) },
  ];
  const follow = suite("pgsql", conversation, (events) => {
    expect(events).toMatchObject([
      { query: "select ';'", response: "n\n;\n", pgsql: { num_rows: 1, num_fields: 1 } },
      { query: "alter role r password xxxxx", status: "OK" },
      { method: "DROP", pgsql: { error_code: "42P01", error_severity: "ERROR", error_message: "failed" } },
      { query: "select $1", params: ["5"], response: "n\n5\n" },
      { query: "select $1", pgsql: { num_rows: 0 } },
      { query: "oops", pgsql: { error_code: "42601" } },
      { params: ["6"], status: "Error", error: { message: "Skipped after an earlier error" } },
      { method: "COPY", status: "OK" },
      { method: "INSERT", status: "OK", source: { bytes: 15 + 15 + 10 + 5 }, destination: { bytes: 5 + 5 + 7 } },
      { method: "SYNC", pgsql: { error_code: "23503" } },
      { query: "select 1; selec", status: "Error" },
    ]);
  });

  test.each([
    ["a; ; b -- c;\n; /* d /* ; */ ; */", ["a", "b -- c;"]],
    [String.raw`a e'\';'; b '\'; c "x;"`, [String.raw`a e'\';'`, String.raw`b '\'`, 'c "x;"']],
    ["do $x$ ; $$ ; $x$; a$b$ (c; d); e $1", ["do $x$ ; $$ ; $x$", "a$b$ (c; d)", "e $1"]],
    ["begin; f begin atomic case end; g; end; end", ["begin", "f begin atomic case end; g; end", "end"]],
  ])("splits %j", (text, statements) => expect(splitStatements(text)).toEqual(statements));

  test("keeps its place after a timeout and after gaps", async () => {
    const long = row("x".repeat(100));
    const steps = [
      ...[{ server: "the rest of a row" }, query("slow"), { waitMs: 11_000 }, { server: join(DONE, READY) }],
      ...[
        query("holed"),
        { server: join(columns, long.subarray(0, 14)) },
        { server: long.subarray(14, 50), lost: true },
      ],
      { server: join(long.subarray(50), row("y"), DONE, READY) },
      ...[query("torn"), { server: columns }, { server: long, lost: true }, { server: join(DONE, READY) }],
      ...[query("whole"), { server: join(DONE, READY) }],
    ];
    const loss = { message: "Packet loss while capturing the response" };
    expect((await follow(steps, {}, { handshake: false })).events).toMatchObject([
      { query: "slow", error: { message: "Unmatched request" } },
      { query: "holed", response: "n\nxxx\ny\n", error: loss },
      { query: "torn", error: loss },
      { query: "whole", status: "OK" },
    ]);
  });

  test("takes a query that is sent before the login has ended, and counts a failed login", async () => {
    const startup = { client: message("", be32(3 << 16), "\0") };
    const eager = await follow([startup, query("a"), { server: join(message("R", be32(0)), READY, DONE, READY) }]);
    expect(eager.events).toMatchObject([{ query: "a", status: "OK" }]);
    const { events, counters } = await follow([startup, { server: error("28P01") }], {}, { handshake: false });
    expect([events, counters["pgsql.failed_logins"]]).toEqual([[], 1]);
  });

  test("gives up at TLS", async () => {
    const { events, counters } = await follow([SSL, { server: "S" }, query("select 1")]);
    expect([events, counters["pgsql.encrypted_connections"], counters["pgsql.bad_streams"]]).toEqual([
      [],
      1,
      undefined,
    ]);
  });

  test("gives up at replication", async () => {
    const log = { server: join(message("W", [0, 0, 0]), message("d", "w"), "no message") };
    const { events, counters } = await follow([query("START_REPLICATION 0/0"), log, query("select 1")]);
    expect(events).toMatchObject([{ method: "START_REPLICATION", status: "OK" }]);
    expect([counters["pgsql.replication_connections"], counters["pgsql.bad_streams"]]).toEqual([1, undefined]);
  });
});
