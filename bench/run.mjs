// npm run bench [-- --events N --rounds N --alone --chart FILE NAME...]. Needs Linux. The method is in docs/performance.md.
import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { cpus, tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { backlog } from "./lib/backlog.mjs";
import { chartOf } from "./lib/chart.mjs";
import { bulkhead, fluentBit, otelCollector } from "./lib/collectors.mjs";
import { contest, verdict } from "./lib/contest.mjs";
import { manyReceivers, memory, startUp, threads } from "./lib/footprint.mjs";
import { sampleLines } from "./lib/input.mjs";
import { startSink } from "./lib/sink.mjs";

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    events: { type: "string", default: "1000000" },
    rounds: { type: "string", default: "3" },
    gigabytes: { type: "string", default: "5" },
    chart: { type: "string" },
    alone: { type: "boolean" },
  },
});

/** Bulkhead against the peers. `targets` is the least ratio of events per CPU-second for each. */
function against(title, job, targets) {
  return async (bench) => {
    const peers = bench.peers.filter(({ peer, lean }) => peer in targets && (!lean || job.alsoLean));
    const [own, ...all] = await contest(bench, title, job, [bulkhead(), ...peers]);
    const others = all.filter(({ lean }) => !lean);
    for (const { name, peer, rate } of others) {
      verdict(`Events per CPU-second against ${name}`, own.rate / rate, "at least", targets[peer]);
    }
    const fastest = Math.min(...others.map(({ wall }) => wall));
    if (others.length > 0) verdict("Wall time against the fastest peer", own.wall / fastest, "at most", 1);
    bench.results.push({ title, rates: [own, ...others] });
    if (job.format === "lines") verdict("Peak memory", own.memory, "at most", 130, " MiB");
  };
}

async function queues(bench) {
  const disks = {
    "Disk queue": {},
    "Disk queue, compressed": { compression: true },
    "Disk queue, encrypted": { encryption_key: "bench" },
    "Disk queue, compressed and encrypted": { compression: true, encryption_key: "bench" },
  };
  const variants = [
    bulkhead("Memory queue"),
    ...Object.entries(disks).map(([name, disk]) => bulkhead(name, { "queue.disk": disk })),
  ];
  for (const gzip of [false, true]) {
    const title = `The queues, lines to OTLP ${gzip ? "with gzip" : "uncompressed"}`;
    const [memory, ...others] = await contest(bench, title, { format: "lines", gzip }, variants);
    for (const { name, wall } of others)
      verdict(`${name}, events per second against memory`, memory.wall / wall, "at least", 0.5);
  }
}

/** A benchmark that is a program of its own, with its own peers and flags. */
function apart(title, file) {
  return () => {
    console.log(`\n### ${title}\n`);
    execFileSync(process.execPath, [join(import.meta.dirname, file)], { stdio: "inherit" });
  };
}

const BENCHMARKS = {
  lines: against("Lines to OTLP", { format: "lines", alsoLean: true }, { "fluent-bit": 1.5, collector: 3 }),
  gzip: against("Lines to OTLP with gzip", { format: "lines", gzip: true }, { "fluent-bit": 1 }),
  json: against("JSON lines, two field edits, to OTLP", { format: "json" }, { "fluent-bit": 1.5, collector: 3 }),
  bulk: against("JSON lines, two field edits, to _bulk", { format: "json", to: "bulk" }, { "fluent-bit": 1 }),
  cri: against("CRI lines with multiline, to OTLP", { format: "cri" }, { "fluent-bit": 1.5 }),
  relay: against("OTLP in, OTLP out", { format: "otlp" }, { collector: 1 }),
  threads,
  memory,
  receivers: manyReceivers,
  start: startUp,
  queues,
  files: apart("Tailing files", "files.mjs"),
  enrichment: apart("Container metadata", "enrichment.mjs"),
  kafka: apart("Kafka", "kafka.mjs"),
  packets: apart("Packets", "packets.mjs"),
  backlog: (bench) => backlog(bench, Number(values.gigabytes)),
};

// The backlog needs twice its size in free space, so it runs only when it is named.
const chosen = positionals.length > 0 ? positionals : Object.keys(BENCHMARKS).filter((name) => name !== "backlog");
for (const name of chosen) {
  if (!Object.hasOwn(BENCHMARKS, name))
    throw new Error(`no benchmark "${name}"; there are ${Object.keys(BENCHMARKS).join(", ")}`);
}
const found = values.alone
  ? {}
  : { "Fluent Bit (set FLUENT_BIT)": fluentBit(), "The Collector (needs Go)": await otelCollector() };
for (const [name, peer] of Object.entries(found))
  if (peer === undefined) console.log(`${name} is not there, and is left out.`);
const { name, lines } = sampleLines();
const [events, rounds] = [Number(values.events), Number(values.rounds)];
console.log(`${events.toLocaleString("en")} events from ${name}; median (least–most) of ${rounds}.`);
console.log(`Node ${process.version} on ${cpus().length} cores of ${cpus()[0].model}.`);

const bench = {
  events,
  rounds,
  lines,
  peers: [...Object.values(found), ...(values.alone ? [] : [fluentBit(true), await otelCollector(true)])].filter(
    Boolean,
  ),
  results: [],
  sink: await startSink(),
  root: mkdtempSync(join(tmpdir(), "bulkhead-bench-")),
};
try {
  for (const one of chosen) await BENCHMARKS[one](bench);
  if (values.chart !== undefined) writeFileSync(values.chart, chartOf(bench.results));
} finally {
  bench.sink.stop();
  rmSync(bench.root, { recursive: true });
}
