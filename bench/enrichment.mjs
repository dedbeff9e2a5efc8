// What container metadata costs: `npm run build && node bench/enrichment.mjs [--events N --rounds N --gzip]`. Needs Linux.
// CRI files of 20 pods go to a loopback sink with and without enrichment, against a loopback API server. A run counts
// only if every line arrived once, and each kind of run is first checked for the metadata on every line.
import { execFile } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs, promisify } from "node:util";
import { bulkheadCommand, bulkheadConfig } from "./lib/collectors.mjs";
import { measure, verdict } from "./lib/contest.mjs";
import { eventText, sampleLines } from "./lib/input.mjs";
import { median } from "./lib/process.mjs";
import { startSink } from "./lib/sink.mjs";

const PODS = 20;
const { values } = parseArgs({
  options: {
    events: { type: "string", default: "2000000" },
    rounds: { type: "string", default: "5" },
    to: { type: "string", multiple: true, default: ["otlp", "bulk"] },
    gzip: { type: "boolean", default: false },
  },
});
const perPod = Math.ceil(Number(values.events) / PODS);
const events = perPod * PODS;
const hash = (text) => createHash("sha256").update(text).digest("hex");
const uid = (text) => hash(text).replace(/^(.{8})(.{4})(.{4})(.{4})(.{12}).*/, "$1-$2-$3-$4-$5");

const pods = Array.from({ length: PODS }, (_, at) => ({
  metadata: {
    name: `checkout-7d9f8b6c5-${hash(`${at}`).slice(0, 5)}`,
    namespace: "shop",
    uid: uid(`pod ${at}`),
    labels: {
      "app.kubernetes.io/name": "checkout",
      "app.kubernetes.io/version": "2.4.1",
      "pod-template-hash": "7d9f8b6c5",
    },
    ownerReferences: [{ kind: "ReplicaSet", name: "checkout-7d9f8b6c5", controller: true }],
  },
  spec: { nodeName: "node-1", containers: [{ name: "app", image: "registry.example.com/shop/checkout:2.4.1" }] },
  status: {
    podIP: `10.244.1.${at}`,
    containerStatuses: [
      { name: "app", containerID: `containerd://${hash(`container ${at}`)}`, state: { running: {} } },
    ],
  },
}));
const nodeLabels = { "kubernetes.io/hostname": "node-1", "kubernetes.io/arch": "amd64", "kubernetes.io/os": "linux" };
const objects = {
  pods,
  nodes: [{ metadata: { name: "node-1", uid: uid("node"), labels: nodeLabels } }],
  namespaces: [{ metadata: { name: "shop", uid: uid("shop"), labels: { "kubernetes.io/metadata.name": "shop" } } }],
};

/** Lists that never change. */
async function startApi() {
  const server = createServer((request, response) => {
    const url = new URL(request.url, "http://api");
    const items = objects[url.pathname.split("/").at(-1)];
    if (url.searchParams.has("watch")) response.flushHeaders();
    else response.end(JSON.stringify({ metadata: { resourceVersion: "1" }, items }));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return server;
}

function writeLogs(directory, count, lines) {
  mkdirSync(directory, { recursive: true });
  for (const [index, { metadata }] of pods.entries()) {
    const text = Array.from({ length: count }, (_, at) => {
      const time = `2026-01-31T12:00:${String(at % 60).padStart(2, "0")}.${String(at).padStart(9, "0")}Z`;
      return `${time} stdout F ${eventText(lines, index * count + at)}\n`;
    });
    writeFileSync(join(directory, `${metadata.name}_shop_app-${hash(`container ${index}`)}.log`), text.join(""));
  }
  return join(directory, "*.log");
}

/** Reads a sample through the same processors, and looks at each event. */
async function checkEnriched(root, receivers) {
  const pipelines = { logs: { receivers: ["filestream"], exporters: ["console"] } };
  const config = { receivers, exporters: { console: {} }, service: { pipelines } };
  const [node, ...args] = bulkheadCommand(root, config, "--once");
  const { stdout } = await promisify(execFile)(node, args, { cwd: root, maxBuffer: 2 ** 28 });
  const right = stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line))
    .filter(({ log, kubernetes }) => log.file.path.includes(`/${kubernetes?.pod.name}_`) && kubernetes.node.labels);
  if (right.length !== PODS * 100) throw new Error(`only ${right.length} of ${PODS * 100} lines had their metadata`);
}

const root = mkdtempSync(join(tmpdir(), "bulkhead-bench-"));
const [api, sink] = [await startApi(), await startSink()];
try {
  const { name, lines } = sampleLines();
  const kube_config = join(root, "kubeconfig");
  writeFileSync(
    kube_config,
    JSON.stringify({
      "current-context": "bench",
      contexts: [{ name: "bench", context: { cluster: "bench" } }],
      clusters: [{ name: "bench", cluster: { server: `http://127.0.0.1:${api.address().port}` } }],
    }),
  );
  const enrichment = [{ add_kubernetes_metadata: { kube_config, node: "node-1" } }];
  const reading = (glob, processors) => ({ filestream: { paths: [glob], parsers: [{ container: {} }], processors } });
  await checkEnriched(root, reading(writeLogs(join(root, "sample/containers"), 100, lines), enrichment));
  const glob = writeLogs(join(root, "containers"), perPod, lines);

  console.log(
    `\n### Kubernetes metadata\n\n${events.toLocaleString("en")} CRI lines from ${name}, in ${PODS} files.\n`,
  );
  console.log("| Output | Metadata | 1,000 events per CPU-second | CPU seconds | Peak MiB | Bytes sent per event |");
  console.log("| --- | --- | --- | --- | --- | --- |");
  const costs = [];
  for (const to of values.to) {
    const title = `${to === "bulk" ? "_bulk" : "OTLP"}${values.gzip ? " with gzip" : ""}`;
    const variants = [
      { label: "without", processors: [], runs: [] },
      { label: "with", processors: enrichment, runs: [] },
    ];
    for (let round = 0; round < Number(values.rounds); round++) {
      for (const { processors, runs } of variants) {
        const config = bulkheadConfig(reading(glob, processors), { to, gzip: values.gzip, port: sink.port });
        runs.push(await measure({ sink, root }, events, (directory) => bulkheadCommand(directory, config)));
      }
    }
    const [plain, enriched] = variants.map(({ label, runs }) => {
      const [rate, cpu, memory, bytes] = ["rate", "cpu", "memory", "bytes"].map((key) =>
        median(runs.map((run) => run[key])),
      );
      console.log(
        `| ${title} | ${label} | ${(rate / 1000).toFixed(0)} | ${cpu.toFixed(2)} | ${memory.toFixed(0)} | ${bytes.toFixed(0)} |`,
      );
      return { rate, bytes };
    });
    if (!values.gzip && enriched.bytes <= plain.bytes) throw new Error("the measured runs carried no metadata");
    costs.push([title, 100 * (1 - enriched.rate / plain.rate)]);
  }
  console.log();
  for (const [title, cost] of costs) verdict(`Throughput lost to enrichment, ${title}`, cost, "at most", 15, "%");
} finally {
  sink.stop();
  api.close();
  api.closeAllConnections();
  rmSync(root, { recursive: true });
}
