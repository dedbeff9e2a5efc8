import { expect, onTestFinished, test } from "vitest";
import { tempDirectory, writeFile } from "../support/files.js";
import { startMariadb, startMemcached, startPostgres } from "./peers/databases.mjs";
import { debianPackages } from "./peers/debian.mjs";
import { liveCapture } from "./peers/live-capture.js";
import { startRedis } from "./peers/redis.mjs";
import { run } from "./peers/support.mjs";

const SECRET = "hunter2-secret";
const python = (script: string) => run("/usr/bin/python3", ["-c", script]);

/** Captures a server's port. `finish` checks that exactly so many events came, from streams that were understood. */
async function watch(type: string, server: { port: number; stop(): Promise<void> }, body = {}) {
  onTestFinished(() => server.stop());
  const live = await liveCapture([{ type, ports: [server.port], send_request: true, send_response: true }], body);
  return async (count: number) => {
    await live.waitFor(count).catch(() => {});
    const events = await live.stop();
    expect(Object.keys(live.counters()).filter((name) => /bad_|unmatched_responses|gaps/.test(name))).toEqual([]);
    expect(events.filter((event) => event.error).map((event) => [event.query, event.error])).toEqual([]);
    expect(events).toHaveLength(count);
    expect(JSON.stringify(events)).not.toContain(SECRET);
    return events;
  };
}

test("Redis: RESP2 and RESP3, pipelines, transactions and subscriptions", async () => {
  await debianPackages(["python3-redis"]);
  const server = await startRedis(["--requirepass", SECRET]);
  const finish = await watch("redis", server);
  const cli = (...args: string[]) =>
    run("redis-cli", ["-h", "127.0.0.1", "-p", `${server.port}`, "-a", SECRET, ...args]);
  await python(`
import redis
r = redis.Redis("127.0.0.1", ${server.port}, password="${SECRET}")
pipe = r.pipeline(transaction=False)
for i in range(200): pipe.incr("n")
pipe.execute()
r.pipeline().hset("h", "a", "1").get("n").execute()
r.set("big", "x" * 500000); r.get("big")
sub = r.pubsub(); sub.subscribe("a", "b"); sub.get_message(timeout=9); sub.get_message(timeout=9)
r.publish("a", "hello"); assert sub.get_message(timeout=9)["data"] == b"hello"
sub.unsubscribe(); sub.get_message(timeout=9); sub.get_message(timeout=9)
`);
  await cli("-3", "hgetall", "h");
  await cli("llen", "n");
  const events = (await finish(216)).filter(({ method }) => method !== "AUTH" && method !== "HELLO");
  expect(events.slice(0, 200).map(({ redis }) => Number(redis.return_value))).toEqual([...Array(201).keys()].slice(1));
  expect(
    events.slice(200).map(({ method, redis }) => `${method} ${(redis.error ?? redis.return_value).slice(0, 9)}`),
  ).toEqual([
    "MULTI OK",
    "HSET QUEUED",
    "GET QUEUED",
    "EXEC [1, 200]",
    "SET OK",
    "GET xxxxxxxxx",
    "SUBSCRIBE [subscrib",
    "PUBLISH 1",
    "UNSUBSCRIBE [unsubscr",
    "HGETALL {a: 1}",
    "LLEN WRONGTYPE",
  ]);
});

test("memcached: text, binary, meta and UDP", async () => {
  await debianPackages(["python3-pylibmc"]);
  const server = await startMemcached();
  const finish = await watch("memcache", server);
  await python(`
import pylibmc, socket
for binary in (False, True):
    c = pylibmc.Client(["127.0.0.1:${server.port}"], binary=binary)
    c.set("a", b"v" * 5000); c.set("n", 1); c.incr("n", 2); c.get_multi(["a", "none"]); c.delete("n"); c.get_stats()
    c.disconnect_all()
s = socket.create_connection(("127.0.0.1", ${server.port}))
s.sendall(b"ms m 2 q\\r\\nhi\\r\\nmg none v q O1\\r\\nmg m v q O2\\r\\nmn\\r\\n")
f = s.makefile("rb")
while f.readline() != b"MN\\r\\n": pass
u = socket.socket(type=socket.SOCK_DGRAM); u.settimeout(9)
u.sendto(b"\\0\\7\\0\\0\\0\\1\\0\\0get a\\r\\n", ("127.0.0.1", ${server.port}))
while not u.recv(2000).endswith(b"END\\r\\n"): pass
`);
  const events = await finish(21);
  const lines = events.map(({ memcache: { request, response } }) => {
    return `${request.opcode ?? request.command} ${response?.value ?? response?.bytes ?? response?.type ?? "-"}`;
  });
  expect(lines.filter((line) => !/^quit/i.test(line))).toEqual([
    ...["set Success", "set Success", "incr 3", "get 5000", "delete Success", "stats Stats"],
    ...["Set Store", "Set Store", "Increment 3", "GetKQ 5000", "GetKQ -", "NoOp Info", "Delete Delete", "Stat Stats"],
    ...["ms -", "mg -", "mg 2", "mn Success", "get 5000"],
  ]);
  expect(events.at(-1).network.transport).toBe("udp");
});

test("PostgreSQL: simple, extended, prepared and pipelined queries, and COPY", async () => {
  await debianPackages(["python3-asyncpg"]);
  const server = await startPostgres();
  const finish = await watch("pgsql", server);
  const target = ["-h", "127.0.0.1", "-p", `${server.port}`, "-U", "postgres"];
  const directory = tempDirectory();
  const script = `create table t(a int, b text) \\; create role r password '${SECRET}';
copy t from stdin;\n1\tone\n2\ttwo\n\\.\ncopy t to stdout;\nselect 1/0;\ndo $$ begin raise notice 'a;b'; end $$;\n`;
  await run("psql", [...target, "-X", "-f", writeFile(directory, "setup.sql", script)]);
  const single = writeFile(directory, "single.sql", "\\set a 2\nselect b from t where a = :a;\n");
  const piped = writeFile(directory, "piped.sql", "\\startpipeline\nselect 7;\nselect 8;\n\\endpipeline\n");
  for (const mode of ["simple", "extended", "prepared"]) {
    await run("pgbench", [...target, "-n", "-c", "2", "-t", "20", "-M", mode, "-f", single, "postgres"]);
    if (mode !== "simple") await run("pgbench", [...target, "-n", "-t", "5", "-M", mode, "-f", piped, "postgres"]);
  }
  await python(`
import asyncio, asyncpg
async def main():
    c = await asyncpg.connect(host="127.0.0.1", port=${server.port}, user="postgres")
    for a in (1, 2): await c.fetch("select a, b, 1.5::float8 c from t where a = $1", a)
    try: await c.fetch("select nothing")
    except asyncpg.PostgresError: pass
    await c.executemany("insert into t values ($1, $2)", [(3, "x"), (4, "y")])
    await c.close()
asyncio.run(main())
`);
  const events = await finish(6 + 120 + 20 + 5);
  expect(events.slice(0, 6).map(({ method, status, pgsql }) => `${method} ${status} ${pgsql.num_rows}`)).toEqual([
    ...["CREATE OK 0", "CREATE OK 0", "COPY OK 0", "COPY OK 2", "SELECT Error 0", "DO OK 0"],
  ]);
  const count = (query: string, response: string) =>
    events.filter((event) => event.query === query && event.response === response).length;
  expect(count("select b from t where a = 2", "b\ntwo\n")).toBe(40);
  expect(count("select b from t where a = $1", "b\ntwo\n")).toBe(80);
  expect([count("select 7", "?column?\n7\n"), count("select 8", "?column?\n8\n")]).toEqual([10, 10]);
  expect(events.slice(-5)).toMatchObject([
    { params: ["1"], response: "a,b,c\n1,one,1.5\n" },
    { params: ["2"], response: "a,b,c\n2,two,1.5\n" },
    { query: "select nothing", pgsql: { error_code: "42703", error_severity: "ERROR" } },
    { method: "INSERT", params: ["3", "x"] },
    { method: "INSERT", params: ["4", "y"] },
  ]);
});

test("MariaDB: text and prepared statements, procedures, a local file and a 16 MiB row", async () => {
  await debianPackages(["libdbd-mariadb-perl", "python3-pymysql"]);
  const server = await startMariadb();
  const finish = await watch("mysql", server, { "packetbeat.interfaces.buffer_size_mb": 128 });
  const file = writeFile(tempDirectory(), "rows.tsv", "1\tone\t2024-02-03 04:05:06\n2\ttwo\t\\N\n");
  await python(`
import pymysql
c = pymysql.connect(host="127.0.0.1", port=${server.port}, user="root", database="test", local_infile=True, autocommit=None).cursor()
c.execute("create user u@localhost identified by '${SECRET}'")
c.execute("create table t(a int, b text, c datetime)")
c.execute("load data local infile '${file}' into table t")
c.execute("create procedure p() begin select 1; select a from t; end")
c.execute("call p()")
c.execute("select repeat('x', 17000000) big")
try: c.execute("select * from missing")
except pymysql.Error: pass
`);
  await run("perl", [
    "-MDBI",
    "-e",
    `my $db = DBI->connect("dbi:MariaDB:database=test;host=127.0.0.1;port=${server.port};mariadb_server_prepare=1", "u", "${SECRET}", {RaiseError => 1});
my $s = $db->prepare("select * from t where a = ? or b = ?");
for my $n (1 .. 50) { $s->bind_param(1, 1, DBI::SQL_INTEGER); $s->bind_param(2, "two"); $s->execute; $s->fetchall_arrayref }
$db->disconnect;`,
  ]);
  const events = await finish(7 + 4 + 50);
  expect(events.slice(0, 7)).toMatchObject([
    { query: "create user u@localhost identified xxxxx" },
    { method: "CREATE" },
    { method: "LOAD", mysql: { affected_rows: 2 } },
    { method: "CREATE" },
    { method: "CALL", response: "1\n1\na\n1\n2\n", mysql: { num_rows: 3 } },
    { response: `big\n${"x".repeat(1024)}\n`, mysql: { num_rows: 1 } },
    { status: "Error", mysql: { error_code: 1146 } },
  ]);
  // The driver sets its character sets on connecting.
  expect(events.slice(7, -50).map(({ method }) => method)).toEqual(["SET", "SET", "SET", "SET"]);
  for (const event of events.slice(-50)) {
    expect(event).toMatchObject({
      query: "select * from t where a = ? or b = ?",
      params: ["1", "two"],
      path: "test.t",
      response: "a,b,c\n1,one,2024-02-03 04:05:06\n2,two,NULL\n",
    });
  }
});
