import { execFileSync } from "node:child_process";
import { afterAll, beforeAll, expect, test } from "vitest";
import { captureExporter, startHost } from "../support/host.js";
import { startRedis } from "./peers/redis.mjs";

const PASSWORD = "myred1sp@ss é";
let redis: Awaited<ReturnType<typeof startRedis>>;

const cli = (...words: string[]) =>
  execFileSync("redis-cli", ["-h", "127.0.0.1", "-p", `${redis.port}`, "--no-auth-warning", "-a", PASSWORD, ...words]);

beforeAll(async () => {
  redis = await startRedis(["--requirepass", PASSWORD, "--maxmemory", "64mb"]);
  cli("set", "a", "1");
  cli("set", "b", "1", "ex", "1000");
  cli("-n", "3", "set", "c", "1");
  cli("acl", "setuser", "watcher", "on", ">p@ss", "+info");
}, 300_000);
afterAll(() => redis?.stop());

async function fetchOnce(options: object) {
  const capture = captureExporter();
  const module = { module: "redis", hosts: `127.0.0.1:${redis.port}`, ...options };
  const config = { "metricbeat.modules": [module], "output.capture": {} };
  const { host } = await startHost(config, { components: [capture.definition], once: true });
  await host.finished();
  return capture.events;
}

test("info and keyspace of a real Redis with a password", async () => {
  const [info, ...keyspaces] = await fetchOnce({ password: PASSWORD });
  expect(info).toMatchObject({
    agent: { type: "metricbeat" },
    event: { module: "redis", dataset: "redis.info" },
    metricset: { name: "info", period: 10_000 },
    service: { type: "redis", address: `127.0.0.1:${redis.port}`, version: expect.stringMatching(/^\d+\.\d+/) },
  });
  expect(info.redis.info).toMatchObject({
    cluster: { enabled: false },
    commandstats: { set: { calls: 3 } },
    memory: { max: { value: 64 * 2 ** 20, policy: "noeviction" } },
    persistence: { rdb: { last_save: { changes_since: 3 } } },
    replication: { role: "master" },
    server: { tcp_port: redis.port, mode: "standalone" },
    slowlog: { count: expect.any(Number) },
  });
  expect(keyspaces.map((event) => event.redis.keyspace)).toMatchObject([
    { id: "db0", keys: 2, expires: 1 },
    { id: "db3", keys: 1, expires: 0, avg_ttl: 0 },
  ]);
});

test("an ACL user in the address, who may not use SLOWLOG", async () => {
  const events = await fetchOnce({ hosts: `redis://watcher:p%40ss@127.0.0.1:${redis.port}`, metricsets: "info" });
  expect(events).toMatchObject([{ redis: { info: { replication: { role: "master" } } } }]);
  expect(events[0].redis.info.slowlog).toBeUndefined();
  expect(JSON.stringify(events)).not.toMatch(/p(@|%40)ss/);
});

test.each([
  [{ password: "not-this" }, "the username or password is wrong"],
  [{}, "NOAUTH"],
])("%j gives an error for each metricset", async (options, message) => {
  const error = { message: expect.stringContaining(message) };
  expect(await fetchOnce(options)).toMatchObject([{ error }, { error }]);
});
