import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { testOutputs } from "../../src/index.js";
import { makeCertificates } from "../support/certificates.js";
import { tempDirectory } from "../support/files.js";
import { onePipeline } from "../support/host.js";
import { startCollector } from "./peers/collector.mjs";
import { startLumber } from "./peers/logstash.mjs";
import { startSearchNode } from "./peers/search.mjs";
import { freePort } from "./peers/support.mjs";

/** The last step of each exporter, by id. */
async function verdictsOf(exporters: object) {
  const result = await testOutputs(onePipeline({ embedded: {} }, exporters), { timeoutMs: 30_000 });
  const lastOf = ({ step, outcome, detail }: (typeof result.exporters)[0]["steps"][0]) =>
    `${step} ${outcome}: ${detail}`;
  return Object.fromEntries(result.exporters.map(({ id, steps }) => [id, steps.map(lastOf).at(-1)]));
}

const like = (pattern: RegExp) => expect.stringMatching(pattern);

test("a Collector passes, and stores nothing", async () => {
  const { server } = makeCertificates();
  const address = async () => `127.0.0.1:${await freePort()}`;
  const [http, grpc, secure] = [await address(), await address(), await address()];
  const path = join(tempDirectory(), "received.json");
  const tls = { cert_file: server.certFile, key_file: server.keyFile };
  const receivers = {
    otlp: { protocols: { http: { endpoint: http }, grpc: { endpoint: grpc } } },
    "otlp/secure": { protocols: { http: { endpoint: secure, tls } } },
  };
  const peer = await startCollector(onePipeline(receivers, { file: { path } }));
  onTestFinished(peer.stop);
  expect(
    await verdictsOf({
      otlphttp: { endpoint: `http://${http}` },
      "otlphttp/json": { endpoint: `http://${http}`, encoding: "json", compression: "none" },
      otlp: { endpoint: `http://${grpc}` },
      "otlphttp/path": { endpoint: `http://${http}/wrong` },
      "otlphttp/grpc": { endpoint: `http://${grpc}` },
      "otlphttp/plain": { endpoint: `http://${secure}` },
      "otlp/http": { endpoint: `http://${http}` },
      elasticsearch: { hosts: http },
      logstash: { hosts: http },
    }),
  ).toEqual({
    otlphttp: like(/^server ok/),
    "otlphttp/json": like(/^server ok/),
    otlp: like(/^server ok/),
    "otlphttp/path": like(/^server failed: .*404/),
    "otlphttp/grpc": like(/^server failed: .*gRPC/),
    "otlphttp/plain": like(/^tls failed: the server speaks TLS/),
    "otlp/http": like(/^server failed/),
    elasticsearch: like(/^server failed: HTTP 404/),
    logstash: like(/^server warning: .*unconfirmed/),
  });
  await peer.stop();
  expect(readFileSync(path, "utf8")).toBe("");
});

test("a Beats server passes, and takes no event", async () => {
  const peer = await startLumber();
  onTestFinished(peer.stop);
  expect(await verdictsOf({ logstash: { hosts: peer.host } })).toEqual({ logstash: like(/^server (ok|warning)/) });
  expect(peer.documents()).toEqual([]);
});

test("a search node passes, and gets no index or template", async () => {
  const node = await startSearchNode();
  onTestFinished(node.stop);
  expect(
    await verdictsOf({
      elasticsearch: { hosts: node.url, template: { enabled: true } },
      otlphttp: { endpoint: node.url },
    }),
  ).toEqual({
    elasticsearch: like(new RegExp(`^server ok: OpenSearch ${node.version}`)),
    otlphttp: like(/^server failed/),
  });
  const get = async (path: string) => (await fetch(node.url + path)).json();
  expect(await get("/_cat/indices?format=json")).toEqual([]);
  expect(await get("/_index_template")).toEqual({ index_templates: [] });
});
