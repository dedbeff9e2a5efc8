import { readdirSync, readFileSync } from "node:fs";
import { createServer as createHttpServer } from "node:http";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { describe, expect, test, vi } from "vitest";
import { z } from "zod";
import { defineExporter, testOutputs } from "../../src/index.js";
import { ackFrame, listen, startBeatsServer } from "../exporters/logstash/server.js";
import { issue, makeCertificates } from "../support/certificates.js";
import { runCommand } from "../support/command.js";
import { reply, startElasticsearch } from "../support/elasticsearch.js";
import { tempDirectory, writeFile } from "../support/files.js";
import { captureExporter, onePipeline } from "../support/host.js";
import { startServer } from "../support/http.js";
import { startGrpcSink, startOtlpSink } from "../support/otlp.js";

// No test asks a real name server.
vi.mock("node:dns/promises", () => ({
  async lookup(host: string) {
    if (host === "localhost") return [{ address: "127.0.0.1", family: 4 }];
    throw Object.assign(new Error(`getaddrinfo ENOTFOUND ${host}`), { code: "ENOTFOUND" });
  },
}));

const SECRET = "hunter2-hunter2";

/** The steps of one exporter, as `step outcome: detail`. */
async function probe(type: string, options: object, timeoutMs?: number) {
  const { exporters } = await testOutputs(onePipeline({ embedded: {} }, { [type]: options }), { timeoutMs });
  const [{ steps, outcome }] = exporters;
  expect(JSON.stringify(steps)).not.toContain(SECRET);
  expect(outcome).toBe(steps.some((step) => step.outcome === "failed") ? "failed" : "ok");
  return steps.map((step) => `${step.step} ${step.outcome}: ${step.detail}`);
}

const last = async (...args: Parameters<typeof probe>) => (await probe(...args)).at(-1);
const heads = (steps: string[]) => steps.map((step) => step.split(":")[0]);

async function closedPort() {
  const server = await listen(createServer());
  await server.close();
  return server.port;
}

type Tls = object | undefined;
const url = (port: number, tls: Tls, host = "127.0.0.1") => `${tls ? "https" : "http"}://${host}:${port}`;

describe.each([
  ["otlphttp", startOtlpSink, (port: number, tls: Tls, host?: string) => ({ endpoint: url(port, tls, host), tls })],
  ["otlp", startGrpcSink, (port: number, tls: Tls, host?: string) => ({ endpoint: url(port, tls, host), tls })],
  [
    "elasticsearch",
    startElasticsearch,
    (port: number, tls: Tls, host?: string) => ({ hosts: url(port, tls, host), tls }),
  ],
  ["logstash", startBeatsServer, (port: number, tls: Tls, host = "127.0.0.1") => ({ hosts: `${host}:${port}`, tls })],
] as const)("%s", (type, start, to) => {
  test("passes each step, and tells of the certificate", async () => {
    const { ca, serverTls } = makeCertificates();
    const { port } = await start({ tls: serverTls });
    const steps = await probe(type, to(port, { ca_file: ca.certFile }, "localhost"));
    const rest = type === "logstash" ? ["server warning"] : ["auth ok", "server ok"];
    expect(heads(steps)).toEqual(["dns ok", "connection ok", "tls warning", ...rest]);
    expect(steps[2]).toMatch(/TLSv1.3, certificate for localhost, 127.0.0.1, issued by Test authority, .* in 1 day/);
  });

  test("names the cause of a failure", async () => {
    const { ca, serverTls, mutualTls } = makeCertificates();
    const trust = { ca_file: ca.certFile };
    const serving = async (tls?: object) => (await start({ tls })).port;
    const showing = (hosts: string[], expired = false) => {
      const { cert, key } = issue("Other", { issuer: ca, hosts, expired });
      return serving({ cert, key });
    };
    const secure = await serving(serverTls);
    const plain = (await startServer((_request, _body, response) => response.end())).port;
    const cases: [object, RegExp][] = [
      [to(plain, undefined, "nowhere.invalid"), /^dns failed: no such host/],
      [to(await closedPort(), undefined), /^connection failed: refused/],
      [to(secure, { min_version: "1.2" }), /^tls failed: unknown certificate authority.*issued by Test authority/],
      [to(await showing(["other.example"]), trust), /^tls failed: wrong host name.*for other.example/],
      [to(await showing(["127.0.0.1"], true), trust), /^tls failed: the certificate has expired.*valid until 20/],
      [to(plain, trust), /^tls failed: the server does not speak TLS/],
      [to(secure, undefined), /^tls failed: the server speaks TLS/],
      [to(await serving(mutualTls), trust), /failed: .*(client certificate|certificate required)/],
    ];
    for (const [options, cause] of cases) expect.soft(await last(type, options)).toMatch(cause);
  });

  test("says which step ran out of time", async () => {
    const { port } = await listen(createServer());
    expect(await last(type, to(port, { min_version: "1.2" }), 300)).toMatch(
      /^(connection|tls) failed: timed out after 0.3s/,
    );
  });
});

test("OTLP over HTTP tells a refusal from a wrong address, and sends no record", async () => {
  const sink = await startOtlpSink();
  const options = { endpoint: sink.url, headers: { authorization: `Bearer ${SECRET}` } };
  const answers = [
    [{}, /^server ok/],
    [{ status: 401, message: `bad token ${SECRET}` }, /^auth failed: .*401.*bad token \*\*\*/],
    [{ status: 403 }, /^auth failed: .*403/],
    [{ status: 404 }, /^server failed: .*404.*check endpoint/],
    [{ status: 503 }, /^server failed: .*503/],
    [{ status: 422, message: "no streams" }, /^server warning: .*no streams/],
    [{ body: "<html>", headers: { "content-type": "text/html" } }, /^server failed: .*not as an OTLP server/],
  ] as const;
  for (const [answer, verdict] of answers) {
    sink.answer = () => answer;
    for (const encoding of ["proto", "json"]) expect(await last("otlphttp", { ...options, encoding })).toMatch(verdict);
  }
  expect(sink.requests.flatMap(({ records }) => records)).toEqual([]);
});

test("OTLP is asked only for the signals of its pipelines", async () => {
  const sink = await startOtlpSink();
  await testOutputs({
    receivers: { otlp: { protocols: { http: {} } } },
    exporters: { otlphttp: { endpoint: sink.url } },
    service: { pipelines: { traces: { receivers: ["otlp"], exporters: ["otlphttp"] } } },
  });
  expect(sink.requests.map((request) => request.url)).toEqual(["/v1/traces"]);
});

test("OTLP over gRPC tells a refusal from another service", async () => {
  const at = async (code: number) => {
    const { port } = await startGrpcSink({ answer: () => ({ code, message: SECRET }) });
    return last("otlp", { endpoint: url(port, undefined), headers: { key: SECRET } });
  };
  expect(await at(16)).toMatch(/^auth failed: .*UNAUTHENTICATED/i);
  expect(await at(12)).toMatch(/^server failed: .*UNIMPLEMENTED/i);
  const { port } = await startOtlpSink();
  expect(await last("otlp", { endpoint: url(port, undefined) })).toMatch(/^server failed: .*does not speak gRPC/);
});

test("Elasticsearch is recognised with and without the right to read its version, and gets no template", async () => {
  let version: [number, unknown] = [200, { version: { number: "2.19.0", distribution: "opensearch" } }];
  let bulk: [number, unknown] = [400, { error: { type: "parse_exception", reason: "request body is required" } }];
  const node = await startElasticsearch({
    intercept: ({ method }, response) => reply(response, ...(method === "GET" ? version : bulk)),
  });
  const options = { hosts: node.url, username: "ann", password: SECRET, template: { enabled: true } };
  expect(await last("elasticsearch", options)).toMatch(/^server ok: OpenSearch 2.19.0/);
  version = [403, {}];
  expect(await last("elasticsearch", options)).toMatch(/^server ok: .*does not tell its version/);
  const refusals = [
    [401, { error: `wrong: ${SECRET}` }, /^auth failed: HTTP 401/],
    [403, {}, /^auth failed: HTTP 403/],
    [404, "", /^server failed: HTTP 404/],
    [200, "<html>", /^server failed: .*not from Elasticsearch/],
  ] as const;
  for (const [status, body, verdict] of refusals) {
    bulk = [status, body];
    expect(await last("elasticsearch", options)).toMatch(verdict);
  }
  expect(node.requests.filter(({ body, method }) => body.length > 0 || method === "PUT")).toEqual([]);
});

test("Logstash is told from an HTTP server", async () => {
  const beats = await listen(createServer((socket) => socket.once("data", () => socket.write(ackFrame(0)))));
  expect(await last("logstash", { hosts: beats.host })).toBe("server ok: speaks the Beats protocol");
  const { port } = await startOtlpSink();
  expect(await last("logstash", { hosts: `127.0.0.1:${port}` })).toMatch(/^server failed: .*answers with HTTP/);
});

test("a proxy is a step of its own", async () => {
  const { ca, serverTls } = makeCertificates();
  const sink = await startOtlpSink({ tls: serverTls });
  const proxy = await listen(
    createHttpServer().on("connect", ({ headers }, socket) => {
      if (headers["proxy-authorization"] === undefined) return void socket.end("HTTP/1.1 407 Who\r\n\r\n");
      socket.write("HTTP/1.1 200 OK\r\n\r\n");
      socket.pipe(connect(sink.port, "127.0.0.1").on("error", () => {})).pipe(socket);
    }),
  );
  const via = (address: string) => ({ endpoint: sink.url, tls: { ca_file: ca.certFile }, proxy_url: address });
  const steps = heads(await probe("otlphttp", via(`ann:${SECRET}@${proxy.host}`)));
  expect(steps).toEqual(["dns ok", "connection ok", "proxy ok", "tls warning", "auth ok", "server ok"]);
  expect(await last("otlphttp", via(proxy.host))).toMatch(/^proxy failed: .*407/);
  expect(await last("otlphttp", via(`127.0.0.1:${await closedPort()}`))).toMatch(
    /^connection failed: the proxy .*refused/,
  );
});

test("the file exporter makes and rotates nothing", async () => {
  const directory = tempDirectory();
  const file = writeFile(directory, "out.ndjson", "kept");
  expect(heads(await probe("file", { path: file, rotate_on_startup: true }))).toEqual([
    "directory ok",
    "file ok",
    "space ok",
  ]);
  expect((await probe("file", { path: join(directory, "a/b"), filename: "x" }))[0]).toMatch(/ok: .*will be made/);
  expect(await last("file", { path: file, filename: "x" })).toMatch(/^directory failed: .*not a directory/);
  expect(readdirSync(directory)).toEqual(["out.ndjson"]);
  expect(readFileSync(file, "utf8")).toBe("kept");
});

test("an exporter of one's own is untested without a probe, and one that hangs or throws fails", async () => {
  const own = (type: string, run: () => Promise<void>) =>
    defineExporter({ type, schema: z.strictObject({}), create: () => ({ encode() {}, send: vi.fn(), probe: run }) });
  const hangs = own("hangs", () => new Promise(() => {}));
  const components = [captureExporter().definition, hangs, own("throws", () => Promise.reject(new Error("boom")))];
  const config = onePipeline({ embedded: {} }, { capture: {}, hangs: {}, throws: {} });
  expect((await testOutputs(config, { components, timeoutMs: 10 })).exporters).toMatchObject([
    { outcome: "untested", steps: [] },
    { outcome: "failed", steps: [{ detail: "timed out after 0.01s" }] },
    { outcome: "failed", steps: [{ detail: "boom" }] },
  ]);
  await expect(testOutputs(config, { components, exporters: ["hang"] })).rejects.toThrow('did you mean "hangs"');
});

test("the command exits with 1 if one of the chosen exporters fails, and leaves no state", async () => {
  const cwd = tempDirectory();
  const exporters = {
    console: {},
    "otlphttp/down": { endpoint: `http://ann:${SECRET}@127.0.0.1:${await closedPort()}` },
  };
  writeFile(cwd, "bulkhead.yml", JSON.stringify(onePipeline({ stdin: {} }, exporters)));
  const all = await runCommand(["test", "output"], { cwd });
  expect(all).toMatchObject({ status: 1, stderr: "" });
  expect(all.stdout).toMatch(
    /otlphttp\/down\n {2}http:\/\/127.*\n.*\n {4}connection {2}FAILED {3}refused.*\n\n2 exporters: 1 ok, 1 failed/,
  );
  expect(await runCommand(["test", "output", "console"], { cwd })).toMatchObject({ status: 0 });
  expect(readdirSync(cwd)).toEqual(["bulkhead.yml"]);
});
