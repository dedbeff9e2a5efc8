import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import {
  analyze,
  type Bytes,
  checkMutations,
  checkSegmentation,
  join,
  type Step,
  type TcpOptions,
  tcpCapture,
} from "./kit/index.js";

const HTTP = { type: "http", ports: [80] };
const run = (steps: Step[], options = {}, tcp: Partial<TcpOptions> = {}) =>
  analyze(tcpCapture(steps, { port: 80, ...tcp }), { ...HTTP, ...options });
const get = (target: string, headers = "") => `GET ${target} HTTP/1.1\r\nHost: example.com\r\n${headers}\r\n`;
const withBody = (head: string, body: Bytes) => join(`${head}Content-Length: ${join(body).length}\r\n\r\n`, body);
const ok = (body: Bytes = "", headers = "") =>
  withBody(`HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\n${headers}`, body);
const post = (type: string, body: Bytes, headers = "") =>
  withBody(`POST /login HTTP/1.1\r\nContent-Type: ${type}\r\n${headers}`, body);
const summary = ({ events }: { events: ReturnType<typeof JSON.parse>[] }) =>
  events.map(({ query, http, error }) => [query, http.response?.status_code, error?.message].filter(Boolean).join(" "));

const FRAMINGS: Step[] = [
  { client: `${get("/a")}HEAD /b HTTP/1.1\r\n\r\n\r\n${get("/c")}${get("/d")}` },
  { server: join(ok("première"), "HTTP/1.1 200 OK\r\nContent-Length: 500\r\n\r\n") },
  { server: "HTTP/1.1 304 Not Modified\r\nContent-Length: 9\r\n\r\nHTTP/1.1 103 Early Hints\r\n\r\nHTTP/1.1 204\n\n" },
  {
    client: "PUT /e HTTP/1.1\r\nContent-Type: text/plain\r\nExpect: 100-continue\r\nTransfer-Encoding: chunked\r\n\r\n",
  },
  { server: "HTTP/1.1 100 Continue\r\n\r\n" },
  { client: "3;note=1\r\nabc\r\nA\r\n0123456789\r\n0\r\nChecksum: 1\r\n\r\n" },
  { server: "HTTP/1.0 500 Oops\r\nContent-Type: text/plain\r\n\r\nuntil\r\n\r\nthe end" },
];

test("an event has Packetbeat's fields", async () => {
  const request = "GET /a%20b/c.png?z=1&a=2 HTTP/1.1\r\nHost: example.com:81\r\nUser-Agent: ü\r\nReferer: /r\r\n\r\n";
  const [event] = (await run([{ client: request }, { server: ok("hi") }])).events;
  const client = { ip: "10.1.0.1", port: 40_000, bytes: 88 };
  const server = { ip: "10.1.0.2", port: 80, bytes: 66, domain: "example.com" };
  expect(event).toEqual({
    "@timestamp": "2024-01-01T00:00:00.001Z",
    ...{ type: "http", status: "OK", method: "GET", query: "GET /a b/c.png" },
    ...{ client, source: client, server, destination: server },
    url: {
      ...{ scheme: "http", domain: "example.com", port: 81, path: "/a b/c.png", extension: "png", query: "a=2&z=1" },
      full: "http://example.com:81/a%20b/c.png?a=2&z=1",
    },
    user_agent: { original: "ü" },
    http: {
      version: "1.1",
      request: { method: "GET", referrer: "/r", bytes: 88, headers: { "content-length": 0 } },
      response: {
        ...{ status_code: 200, status_phrase: "ok", bytes: 66, body: { bytes: 2 } },
        headers: { "content-length": 2, "content-type": "text/plain" },
      },
    },
    network: {
      ...{ type: "ipv4", transport: "tcp", protocol: "http", direction: "unknown", bytes: 154 },
      community_id: expect.stringMatching(/^1:.{27}=$/),
    },
    event: {
      ...{ kind: "event", category: ["network"], type: ["connection", "protocol"], dataset: "http" },
      ...{ start: "2024-01-01T00:00:00.001Z", end: "2024-01-01T00:00:00.002Z", duration: 1_000_000 },
    },
    related: { ip: ["10.1.0.1", "10.1.0.2"], hosts: ["example.com"] },
  });
});

test("every framing gives the same events however the stream is cut", async () => {
  const events = await checkSegmentation(FRAMINGS, { ...HTTP, include_body_for: ["text/"], send_request: true });
  expect(summary({ events })).toEqual(["GET /a 200", "HEAD /b 200", "GET /c 304", "GET /d 204", "PUT /e 500"]);
  expect(events[0].http.response.body).toEqual({ bytes: 9, content: "première" });
  expect(events[4].http.request.body).toEqual({ bytes: 13, content: "abc0123456789" });
  expect(events[4].http.response.body.content).toBe("until\r\n\r\nthe end");
  expect(events[4].status).toBe("Error");
});

test("damaged captures are survived", async () => {
  const zipped = [{ client: get("/?pass=1") }, { server: ok(gzipSync("pass=2"), "Content-Encoding: gzip\r\n") }];
  const options = { include_body_for: ["text/"], hide_keywords: ["pass"], send_all_headers: true, send_response: true };
  await checkMutations(tcpCapture([...zipped, ...FRAMINGS], { port: 80 }), [
    { ...HTTP, ...options },
    { type: "flows" },
  ]);
});

test.for([
  ["an upgrade", get("/ws", "Upgrade: websocket\r\n"), "HTTP/1.1 101 Switching\r\n\r\n\x81\x00", "GET /ws 101"],
  ["a tunnel", "CONNECT a.example:443 HTTP/1.1\r\n\r\n", "HTTP/1.1 200 OK\r\n\r\n", "CONNECT a.example:443 200"],
])("what follows %s is passed over", async ([, client, server, expected]) => {
  const result = await run([{ client }, { server }, { client: "\x16\x03\x01" }, { client: get("/inner") }]);
  expect(summary(result)).toEqual([expected]);
  expect(result.counters["http.bad_streams"]).toBeUndefined();
});

test("a refused upload does not swallow the next request", async () => {
  const client = "PUT /big HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 9999\r\n\r\n";
  const refusal = withBody("HTTP/1.1 417 No\r\n", "");
  const result = await run([{ client }, { server: refusal }, { client: get("/next") }, { server: ok() }]);
  expect(summary(result)).toEqual(["PUT /big 417", "GET /next 200"]);
});

test("a request that times out keeps its place, and a slow download does not time out", async () => {
  const late = await run([
    { client: get("/1") },
    { waitMs: 11_000 },
    { client: get("/2") },
    { server: join(ok(), ok()) },
  ]);
  expect(summary(late)).toEqual(["GET /1 Unmatched request", "200 Unmatched response", "GET /2 200"]);
  const response = ok("ab");
  const halves = [{ server: response.subarray(0, -1) }, { waitMs: 60_000 }, { server: response.subarray(-1) }];
  expect(summary(await run([{ client: get("/1") }, ...halves]))).toEqual(["GET /1 200"]);
});

test("lost packets cost only the messages that they were in", async () => {
  const next = [{ client: get("/2") }, { server: ok() }];
  const head = "HTTP/1.1 200 OK\r\nContent-Length: 6\r\n\r\nab";
  const inBody = await run([{ client: get("/1") }, { server: head }, { server: "cdef", lost: true }, ...next]);
  expect(summary(inBody)).toEqual(["GET /1 200 Packet loss while capturing the response", "GET /2 200"]);
  expect(inBody.counters).toMatchObject({ "http.gaps": 1, "http.gap_bytes": 4 });
  const response = await run([{ client: get("/1") }, { server: head, lost: true }, { server: "cdef" }, ...next]);
  expect(summary(response)).toEqual(["GET /1 Unmatched request", "GET /2 200"]);
  const request = await run([{ client: get("/1"), lost: true }, { server: ok() }, ...next]);
  expect(summary(request)).toEqual(["200 Unmatched response", "GET /2 200"]);
});

test("a stream is picked up in the middle, and after a bad message", async () => {
  const next = [{ client: get("/2") }, { server: ok() }];
  expect(summary(await run([{ server: "the end of a body" }, ...next], {}, { handshake: false }))).toEqual([
    "GET /2 200",
  ]);
  const bad = await run([{ client: get("/1", "Content-Length: 1\r\nContent-Length: 2\r\n") }, ...next]);
  expect(summary(bad)).toEqual(["GET /2 200"]);
  expect(bad.counters["http.bad_streams"]).toBe(1);
  expect(bad.logs[0].message).toMatch(/bad http stream between 10.1.0.1 port 40000 .*Content-Length is not one number/);
});

test("headers, cookies and the real address", async () => {
  const headers =
    'Cookie: A=1; b="2"\r\nX-Real: 192.0.2.1, 10.0.0.1\r\nVia: a\r\n b\r\nVia: c\r\n__proto__: x\r\nKey: k\r\n';
  const steps = [{ client: get("/", headers) }, { server: ok("", "Set-Cookie: s=1; Path=/\r\nSet-Cookie: t=2\r\n") }];
  const options = { send_all_headers: true, split_cookie: true, real_ip_header: "X-Real", redact_headers: ["KEY"] };
  const [{ http, network }] = (await run(steps, options)).events;
  expect(http.request.headers).toMatchObject({ cookie: { a: "1", b: "2" }, via: "a b, c", key: "REDACTED" });
  expect(Object.keys(http.request.headers)).toContain("__proto__");
  expect(http.response.headers["set-cookie"]).toEqual({ s: "1", path: "/", t: "2" });
  expect(network.forwarded_ip).toBe("192.0.2.1");
  const [chosen] = (await run(steps, { send_headers: ["Via"] })).events;
  expect(chosen.http.request.headers).toEqual({ "content-length": 0, via: "a b, c" });
});

test("bodies are decoded, and kept within max_message_size", async () => {
  const bodyOf = async (body: Bytes, coding: string, options = {}) => {
    const steps = [{ client: get("/") }, { server: ok(body, `Content-Encoding: ${coding}\r\n`) }];
    const [{ http, error }] = (await run(steps, { include_response_body_for: ["text/plain"], ...options })).events;
    return http.response.body.content ?? error.message;
  };
  expect(await bodyOf(brotliCompressSync(gzipSync("text")), "gzip, br")).toBe("text");
  expect(await bodyOf(deflateSync("text"), "deflate")).toBe("text");
  expect(await bodyOf(deflateRawSync("text"), "deflate")).toBe("text");
  expect(await bodyOf("as is", "gzip", { decode_body: false })).toBe("as is");
  expect(await bodyOf(gzipSync(Buffer.alloc(99_999)), "gzip", { max_message_size: 999 })).toMatch(
    /over max_message_size/,
  );
  expect(await bodyOf("x".repeat(5000), "identity", { max_message_size: 100 })).toBe("xxxxx");
});

describe("secrets are in no field", () => {
  const FORM = "application/x-www-form-urlencoded";
  const basic = Buffer.from("me:s3cr3t").toString("base64");
  const everything = { send_request: true, send_response: true, send_all_headers: true, include_body_for: ["/"] };
  const hiding = { ...everything, hide_keywords: ["Pass"], redact_authorization: true };
  const chunked = `POST / HTTP/1.1\r\nContent-Type: ${FORM}\r\nTransfer-Encoding: chunked\r\n\r\n`;
  const part = 'Content-Disposition: form-data; name="pass"\r\nContent-Type: text/plain';

  test.for<[string, Bytes, Bytes?]>([
    ["a query", get("/?a=1&PASS=s3cr3t&pass=s3cr3t2")],
    ["an encoded name", get("/?%70a%53s%5B0%5D=s3cr3t")],
    ["a URL in a parameter", get("/?next=%2Fin%3Fpass%3Ds3cr3t")],
    ["a path", get("/in;pass=s3cr3t")],
    ["a referrer", get("/", "Referer: http://a/?pass=s3cr3t\r\n")],
    ["a cookie", get("/", "Cookie: a=1; pass=s3cr3t; b=2\r\n")],
    ["JSON in a cookie", get("/", `Cookie: a={"pass":"s3cr3t"}; b=${encodeURIComponent('{"pass":"s3cr3t2"}')}\r\n`)],
    ["a script's object", post("text/plain", "{'pass': 's3cr3t', a: {pass: \"s3cr3t2\"}}")],
    ["spaces around the sign", post("text/plain", "pass = s3cr3t")],
    ["a nested name", get("/?pass[new]=s3cr3t&a%5Bpass%5D%5Bold%5D=s3cr3t2")],
    ["a filled-in page", get("/"), ok(`<input name="pass" value="s3cr3t"><input value='s3cr3t2' name=pass>`)],
    ["a quoted cookie, repeated bare", get("/", 'Cookie: pass="s3cr3t"\r\n'), ok("wrong: s3cr3t")],
    ["an escaped value, repeated bare", post("application/json", '{"pass":"s3cr3t\\u00e9"}'), ok("wrong: s3cr3té")],
    [
      "a token, repeated with other escapes",
      get("/", "Authorization: Bearer s3cr3t/a==\r\n"),
      ok("s3cr3t\\/a\\u003d\\u003d s3cr3t%2fa"),
    ],
    ["a value, repeated as a number in HTML", get("/?pass=s3cr3t%27"), ok("s3cr3t&#39; s3cr3t&#x27;")],
    ["a redirect", get("/"), ok("", "Location: /?pass=s3cr3t\r\n")],
    ["a form", post(FORM, "user=me&pass=my s3cr3t")],
    ["chunks", `${chunked}3\r\npas\r\n5\r\ns=s3c\r\n3\r\nr3t\r\n0\r\n\r\n`],
    ["a compressed form", post(FORM, gzipSync("pass=s3cr3t"), "Content-Encoding: gzip\r\n")],
    ["JSON", post("application/json", '{"a": {"p\\u0061ss" : "\\"s3cr3t"}, "pass": ["s3cr3t2"]}')],
    ["JSON in JSON", post("application/json", JSON.stringify({ a: JSON.stringify({ pass: "s3cr3t" }) }))],
    ["JSON in a query", get(`/?q=${encodeURIComponent('{"pass":"s3cr3t"}')}`)],
    ["XML", post("text/xml", "<a><pass kind='x'><![CDATA[<s3cr3t]]></pass></a>")],
    ["a multipart form", post("multipart/form-data; boundary=b", `--b\r\n${part}\r\n\r\n1\r\n-- s3cr3t\r\n--b--`)],
    ["a response that repeats it", get("/?pass=s3cr3t%21"), ok("wrong: s3cr3t!")],
    ["credentials", get("/", `authorization: Basic\r\n ${basic}\r\n`), ok(`${basic} s3cr3t`)],
    ["a proxy's", "GET http://me:s3cr3t@a/ HTTP/1.1\r\nProxy-Authorization: Bearer s3cr3t2\r\n\r\n"],
  ])("%s", async ([, client, server = ok()]) => {
    const textWith = async (options: object) => JSON.stringify((await run([{ client }, { server }], options)).events);
    expect(await textWith(everything)).toMatch(/s3cr3t/);
    expect(await textWith(hiding)).not.toMatch(new RegExp(`s3c|r3t|${basic}`));
  });

  test("the rest stays, and what cannot be searched is left out", async () => {
    const client = post(FORM, "user=me&pass=s3cr3t&bypass=1", "Authorization: Bearer abcd\r\n");
    const [event] = (await run([{ client }, { server: ok(Buffer.from("pass=x", "utf16le")) }], hiding)).events;
    expect(event.url.query).toBe("bypass=1&pass=xxxxx&user=me");
    expect(event.http.request.headers.authorization).toBe("*");
    expect(event.request).toMatch(/Authorization:\*\r\n.*\r\n\r\nuser=me&pass=xxxxx&bypass=1$/);
    expect(event.http.response.body).toEqual({ bytes: 12 });
    expect(event.error.message).toMatch(/cannot be searched/);
  });
});
