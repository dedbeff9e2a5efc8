import { describe, expect, test } from "vitest";
import { type Bytes, join, le32 } from "../kit/index.js";
import { SECRET, suite } from "./common.js";

type Payload = Bytes | number[];
const packets = (first: number, ...payloads: Payload[]) =>
  join(...payloads.map((payload, index) => join(le32(join(payload).length | ((first + index) << 24)), payload)));
const ask = (request: Payload, ...response: Payload[]) => [
  { client: packets(0, request) },
  { server: packets(1, ...response) },
];
const strings = (...texts: string[]) => join(...texts.map((text) => join([Buffer.byteLength(text)], text)));
const column = (name: string, type = 0xfd, ...extended: string[]) =>
  join(strings("def", "db", "t", "t", name, name, ...extended), [12, 33, 0, 0, 0, 0, 0, type, 0, 0, 0, 0, 0]);
const ok = (marker = 0, status = 0, affected = 0) => [marker, affected, 0, status, 0, 0, 0];
const EOF = [0xfe, 0, 0, 0, 0];
const login = (capabilities: number) => [
  { server: packets(0, join([10], "8.0.36\0", Buffer.alloc(13), [255, 255, 33, 0, 0, 255, 255], Buffer.alloc(24))) },
  { client: packets(1, join(le32(0x200 | capabilities), Buffer.alloc(28), `me\0${SECRET}`)) },
];
const prepared = (id: number, columns: number, parameters: number) =>
  join([0], le32(id), [columns, 0, parameters, 0, 0, 0, 0]);
const execute = (id: number, flags: number, ...rest: Payload[]) => join([0x17], le32(id), [flags], le32(1), ...rest);

describe("mysql", () => {
  const conversation = [
    ...login((1 << 24) | (1 << 27)),
    { server: packets(2, "\u007fswitch") },
    { client: packets(3, SECRET) },
    { server: packets(4, [1, 3], ok()) },
    ...ask(
      join([3, 1, 1, 0, 1, 0xfd, 0], strings("trace", "id"), "/* c */ select a, b from t; delete from t"),
      ...[[2], column("a"), column("b"), strings("x,y", 'q"\n'), join(strings(""), [0xfb]), ok(0xfe, 8), ok(0, 0, 2)],
    ),
    ...ask(join([3, 0, 1], `alter user u identified by '${SECRET}'`), join([255, 0x28, 4], `#42000near '${SECRET}'`)),
    ...ask("\x16select ?, ?, ?, ?", prepared(5, 2, 4), ...["?", "?", "?", "?", "n", "d"].map((name) => column(name))),
    { client: packets(0, join([0x18], le32(5), [3, 0], "long")) },
    ...ask(
      execute(5, 0, [4, 2, 1, 1, 0x80, 0, 6, 0, 0, 12, 0, 0, 0xfc, 0, 0], [200], [4, 0xe1, 7, 7, 28]),
      ...[[2], column("n", 2), column("d", 12), [0, 0, 0xfe, 0xff, 7, 0xe8, 7, 1, 2, 3, 4, 5], ok(0xfe)],
    ),
    ...ask(execute(5, 1, [4, 14, 0, 7]), [2], column("n", 2), column("d", 12), ok(0xfe, 0x40)),
    ...ask(join([0x1c], le32(5), le32(9)), [0, 8, 1, 0], ok(0xfe)),
    ...ask(join([3, 0, 1], "load data local infile 'f' into table t"), [0xfb, 102]),
    { client: packets(255, "1\n", "\x03not a query\n", "") },
    { server: packets(2, ok(0, 0, 2)) },
  ];
  const follow = suite("mysql", conversation, (events) => {
    expect(events).toMatchObject([
      {
        method: "SELECT",
        path: "db.t",
        response: 'a,b\n"x,y","q""\\n"\n,NULL\n',
        mysql: { num_rows: 2, affected_rows: 2 },
      },
      { query: "alter user u identified xxxxx", mysql: { error_code: 1064, error_message: "42000: near xxxxx" } },
      { params: ["200", "NULL", "2017/7/28 0:0:0", "long"], response: "n,d\n-2,2024-01-02 03:04:05\n" },
      { params: ["7", "NULL", "NULL", "NULL"], mysql: { num_rows: 0 } },
      { method: "FETCH", query: "select ?, ?, ?, ?", response: "n,d\n1,NULL\n" },
      { method: "LOAD", status: "OK", mysql: { affected_rows: 2 } },
    ]);
  });

  test("follows MariaDB's pipelined execution and cached metadata from mid-connection, until statement_timeout", async () => {
    const rows = [[1, 0], EOF, [0, 0, 9], EOF];
    const steps = [
      { server: "the rest of a row" },
      { client: join(packets(0, "\x16select ?"), packets(0, execute(-1, 0, [0, 1, 1, 0, 9]))) },
      { server: join(packets(1, prepared(1, 1, 1), column("?"), EOF, column("n", 1, ""), EOF), packets(1, ...rows)) },
      { waitMs: 3000 },
      ...ask(execute(1, 0, [0, 0, 9]), ...rows),
    ];
    const { events } = await follow(steps, { statement_timeout: "2s" }, { handshake: false });
    expect(events).toMatchObject([
      { query: "select ?", params: ["9"], response: "n\n9\n" },
      { method: "STMT_EXECUTE", mysql: { num_rows: 1 }, error: { message: expect.stringContaining("forgotten") } },
    ]);
  });

  test("limits rows, and goes on after a gap with its statements", async () => {
    const row = strings("abcd", "efgh");
    const steps = [
      ...ask("\x16 do 1\r\n", prepared(1, 0, 0)),
      ...ask("\x03select 1", [2], column("a"), column("b"), EOF, row, row),
      { server: packets(7, row), lost: true },
      { server: packets(8, row, EOF) },
      ...ask(execute(1, 0), ok()),
    ];
    expect((await follow(steps, { max_rows: 1, max_row_length: 6 })).events).toMatchObject([
      { status: "OK", response: "a,b\nabcd,ef\n", error: { message: "Packet loss while capturing the response" } },
      { status: "OK", query: "do 1" },
    ]);
  });

  test.each([
    ["encrypted", 0x800],
    ["compressed", 0x20],
  ])("gives up on a connection that is %s", async (kind, flag) => {
    const { events, counters } = await follow([...login(flag), ...ask("\x03select 1", ok())]);
    expect([events, counters[`mysql.${kind}_connections`], counters["mysql.bad_streams"]]).toEqual([[], 1, undefined]);
  });

  test("follows MariaDB's bulk execution, and gives up at replication", async () => {
    const steps = [
      ...ask("\x16insert into t values (?)", prepared(1, 0, 1), column("?"), EOF),
      ...ask(join([0xfa], le32(1), [128, 0, 3, 0], [0], le32(7), [0], le32(8)), ok(0, 0, 2)),
      ...ask(join([0x12], le32(4), [0, 0], le32(2)), [0, 1, 2, 3]),
      ...ask("\x03select 1", ok()),
    ];
    const { events, counters } = await follow(steps);
    expect(events).toMatchObject([{ method: "INSERT", status: "OK", mysql: { affected_rows: 2 } }]);
    expect([counters["mysql.replication_connections"], counters["mysql.bad_streams"]]).toEqual([1, undefined]);
  });
});
