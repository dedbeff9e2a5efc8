// What container metadata costs: `npm run build && node bench/enrichment.mjs [--events N --rounds N --gzip]`. Needs Linux.
// Files of 20 containers go to a loopback sink with and without enrichment, against a loopback server. A run counts
// only if every line arrived once, and each kind of run is first checked for the metadata on every line.
import { execFile } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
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
    from: { type: "string", multiple: true, default: ["kubernetes", "docker"] },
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
const containers = pods.map(({ metadata, spec }, at) => ({
  Id: hash(`container ${at}`),
  Names: [`/${metadata.name}`],
  Image: spec.containers[0].image,
  State: "running",
  Labels: {
    "com.docker.compose.project": "shop",
    "com.docker.compose.service": "checkout",
    "com.docker.compose.config-hash": hash("config"),
    "org.opencontainers.image.version": "2.4.1",
  },
}));

/** Both APIs, with lists that never change. */
async function startApi() {
  const server = createServer((request, response) => {
    const url = new URL(request.url, "http://api");
    const items = objects[url.pathname.split("/").at(-1)];
    if (url.searchParams.has("watch") || url.pathname === "/events") response.flushHeaders();
    else if (url.pathname === "/containers/json") response.end(JSON.stringify(containers));
    else response.end(JSON.stringify({ metadata: { resourceVersion: "1" }, items }));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return server;
}

function platforms(root, port) {
  const kube_config = join(root, "kubeconfig");
  writeFileSync(
    kube_config,
    JSON.stringify({
      "current-context": "bench",
      contexts: [{ name: "bench", context: { cluster: "bench" } }],
      clusters: [{ name: "bench", cluster: { server: `http://127.0.0.1:${port}` } }],
    }),
  );
  const match_source_index = root.split("/").filter(Boolean).length + 2;
  return {
    kubernetes: {
      title: "Kubernetes",
      processor: { add_kubernetes_metadata: { kube_config, node: "node-1" } },
      file: (name, id) => `${name}_shop_app-${id}.log`,
      line: (time, text) => `${time} stdout F ${text}`,
      isRight: ({ log, kubernetes }) => log.file.path.includes(`/${kubernetes?.pod.name}_`) && kubernetes.node.labels,
    },
    docker: {
      title: "Docker",
      processor: { add_docker_metadata: { host: `tcp://127.0.0.1:${port}`, match_source_index } },
      file: (_name, id) => `${id}/${id}-json.log`,
      line: (time, text) => JSON.stringify({ log: `${text}\n`, stream: "stdout", time }),
      isRight: ({ log, container }) => log.file.path.includes(`/${container?.id}/`) && container.labels,
    },
  };
}

function writeLogs(platform, directory, count, lines) {
  rmSync(directory, { recursive: true, force: true });
  for (const [index, { metadata }] of pods.entries()) {
    const text = Array.from({ length: count }, (_, at) => {
      const time = `2026-01-31T12:00:${String(at % 60).padStart(2, "0")}.${String(at).padStart(9, "0")}Z`;
      return `${platform.line(time, eventText(lines, index * count + at))}\n`;
    });
    const file = join(directory, "containers", platform.file(metadata.name, containers[index].Id));
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, text.join(""));
  }
  return join(directory, "containers", platform.file("*", "*"));
}

const reading = (glob, processors) => ({ filestream: { paths: [glob], parsers: [{ container: {} }], processors } });

/** Reads a sample through the same processor, and looks at each event. */
async function checkEnriched(platform, root, lines) {
  const receivers = reading(writeLogs(platform, join(root, "sample"), 100, lines), [platform.processor]);
  const pipelines = { logs: { receivers: ["filestream"], exporters: ["console"] } };
  const config = { receivers, exporters: { console: {} }, service: { pipelines } };
  const cwd = mkdtempSync(join(root, "check-"));
  const [node, ...args] = bulkheadCommand(cwd, config, "--once");
  const { stdout } = await promisify(execFile)(node, args, { cwd, maxBuffer: 2 ** 28 });
  const right = stdout
    .trim()
    .split("\n")
    .filter((line) => platform.isRight(JSON.parse(line)));
  if (right.length !== PODS * 100) throw new Error(`only ${right.length} of ${PODS * 100} lines had their metadata`);
}

/** Prints two rows, and returns the percentage of throughput lost. */
async function compare(bench, title, to, glob, processor) {
  const [plain, enriched] = [
    { label: "without", processors: [], runs: [] },
    { label: "with", processors: [processor], runs: [] },
  ];
  for (let round = 0; round < Number(values.rounds); round++) {
    for (const { processors, runs } of round % 2 === 0 ? [plain, enriched] : [enriched, plain]) {
      const config = bulkheadConfig(reading(glob, processors), { to, gzip: values.gzip, port: bench.sink.port });
      runs.push(await measure(bench, events, (directory) => bulkheadCommand(directory, config)));
    }
  }
  for (const { label, runs } of [plain, enriched]) {
    const [rate, cpu, memory, bytes] = ["rate", "cpu", "memory", "bytes"].map((key) =>
      median(runs.map((run) => run[key])),
    );
    console.log(
      `| ${title} | ${label} | ${(rate / 1000).toFixed(0)} | ${cpu.toFixed(2)} | ${memory.toFixed(0)} | ${bytes.toFixed(0)} |`,
    );
  }
  if (!values.gzip && enriched.runs.some(({ bytes }, at) => bytes <= plain.runs[at].bytes)) {
    throw new Error("the measured runs carried no metadata");
  }
  // Runs next to each other meet the same machine, so each round is compared by itself.
  return median(enriched.runs.map(({ rate }, at) => 100 * (1 - rate / plain.runs[at].rate)));
}

const root = mkdtempSync(join(tmpdir(), "bulkhead-bench-"));
const [api, sink] = [await startApi(), await startSink()];
try {
  const { name, lines } = sampleLines();
  for (const from of values.from) {
    const platform = platforms(root, api.address().port)[from];
    await checkEnriched(platform, root, lines);
    const glob = writeLogs(platform, join(root, "input"), perPod, lines);
    console.log(`\n### ${platform.title} metadata\n`);
    console.log(`${events.toLocaleString("en")} container lines from ${name}, in ${PODS} files.\n`);
    console.log("| Output | Metadata | 1,000 events per CPU-second | CPU seconds | Peak MiB | Bytes sent per event |");
    console.log("| --- | --- | --- | --- | --- | --- |");
    const costs = [];
    for (const to of values.to) {
      const title = `${to === "bulk" ? "_bulk" : "OTLP"}${values.gzip ? " with gzip" : ""}`;
      costs.push([title, await compare({ sink, root }, title, to, glob, platform.processor)]);
    }
    console.log();
    for (const [title, cost] of costs) verdict(`Throughput lost to enrichment, ${title}`, cost, "at most", 15, "%");
  }
} finally {
  sink.stop();
  api.close();
  api.closeAllConnections();
  rmSync(root, { recursive: true });
}
