import { describe, expect, test } from "vitest";
import { SECRET, suite } from "./common.js";

const bulk = (text: string) => `$${Buffer.byteLength(text)}\r\n${text}\r\n`;
const list = (line: string, type = "*") => `${type}${line.split(" ").length}\r\n${line.split(" ").map(bulk).join("")}`;
const confirmed = (kind: string, channel: string, count: number) => `*3\r\n${bulk(kind)}${bulk(channel)}:${count}\r\n`;
const ask = (line: string, server: string) => [{ client: list(line) }, { server }];

describe("redis", () => {
  const conversation = [
    ...ask(`auth ${SECRET}`, "+OK\r\n"),
    ...ask(`HELLO 3 AUTH me ${SECRET}`, `-ERR unknown command 'HELLO', with args beginning with: '${SECRET}'\r\n`),
    ...ask("config get requirepass", list(`requirepass ${SECRET}`)),
    { client: `PING\r\n\r\n"auth" ${SECRET}\n${list("get é")}${list("hgetall h")}${list("lrange l")}` },
    {
      server: `+PONG\r\n+OK\r\n$-1\r\n${list("invalidate k", ">")}|1\r\n+ttl\r\n:3\r\n%2\r\n+a\r\n#t\r\n+b\r\n~2\r\n_\r\n*0\r\n`,
    },
    { server: "*?\r\n$?\r\n;2\r\nab\r\n;1\r\nc\r\n;0\r\n=6\r\ntxt:hi\r\n.\r\n" },
    { client: `${list("client reply skip")}${list("incr n")}` },
    ...ask("subscribe a b", confirmed("subscribe", "a", 1) + confirmed("subscribe", "b", 2)),
    ...ask("unsubscribe", list("message a hi") + confirmed("unsubscribe", "a", 1) + confirmed("unsubscribe", "b", 0)),
    ...ask("lrange l", list("message a hi")),
  ];
  const follow = suite("redis", conversation, (events) => {
    expect(events.map(({ query, response, status }) => `${query} | ${response} | ${status}`)).toEqual([
      "auth xxxxx | OK | OK",
      "HELLO 3 AUTH xxxxx | ERR unknown command xxxxx | Error",
      "config get requirepass | xxxxx | OK",
      "PING | PONG | OK",
      "auth xxxxx | OK | OK",
      "get é | nil | OK",
      "hgetall h | {a: true, b: [nil, []]} | OK",
      "lrange l | [abc, hi] | OK",
      "client reply skip | undefined | OK",
      "incr n | undefined | OK",
      "subscribe a b | [subscribe, b, 2] | OK",
      "unsubscribe | [unsubscribe, b, 0] | OK",
      "lrange l | [message, a, hi] | OK",
    ]);
  });

  test("passes over a large value, and a gap in it", async () => {
    const part = "v".repeat(1_000_000);
    const steps = [...ask("get k", `$3000000\r\n${part}`), { server: part, lost: true }, { server: `${part}\r\n` }];
    const { events } = await follow([...steps, ...ask("ping", "+PONG\r\n")]);
    expect(events).toMatchObject([
      { response: `${part.slice(0, 65_536)}...`, error: { message: "Packet loss while capturing the response" } },
      { response: "PONG" },
    ]);
    expect((await follow([...ask("get k", bulk(part + part))])).status.peak_memory_bytes).toBeLessThan(300_000);
  });

  test("does not take a published message for the reply to a ping", async () => {
    const { events } = await follow(ask("ping", list("message a hi") + list("pong x")), {}, { handshake: false });
    expect(events).toMatchObject([{ response: "[pong, x]" }]);
  });

  test("finds the next command in mid-stream, and refuses deep nesting", async () => {
    const steps = [
      { client: `${SECRET}\r\n` },
      { server: "+OK\r\n" },
      ...ask("get a", "*1\r\n".repeat(100)),
      ...ask("get b", ":1\r\n"),
    ];
    const { events, counters } = await follow(steps, {}, { handshake: false });
    expect(events).toMatchObject([
      { query: "get a", error: { message: "Unmatched request" } },
      { query: "get b", response: "1" },
    ]);
    expect(counters["redis.bad_streams"]).toBe(1);
  });

  test("does not take what MONITOR shows for replies, and gives up at replication", async () => {
    const shown = `+1700000000.000001 [0 10.1.0.9:1] "auth" "${SECRET}"\r\n`;
    const steps = [
      ...ask("monitor", `+OK\r\n${shown}`),
      ...ask("reset", `${shown}+RESET\r\n`),
      ...ask("psync ? -1", "$9\r\nREDIS0011\0"),
    ];
    const { events, counters } = await follow(steps);
    expect(events.map(({ method, response }) => [method, response])).toEqual([
      ["MONITOR", "OK"],
      ["RESET", "RESET"],
      ["PSYNC", undefined],
    ]);
    expect(counters).toEqual({ "packets.read": 11, "redis.pushes": 2, "redis.replication_connections": 1 });
  });
});
