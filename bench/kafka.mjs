// Kafka in and out, beside the OpenTelemetry Collector. Usage: node bench/kafka.mjs [--events N] [--rounds N]
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { installKafkaCollector } from "../test/interop/peers/collector.mjs";
import { startKafka } from "../test/interop/peers/kafka.mjs";
import { bulkheadCommand } from "./lib/collectors.mjs";
import { measure, verdict } from "./lib/contest.mjs";
import { sampleLines, writeInput } from "./lib/input.mjs";
import { launch, median } from "./lib/process.mjs";
import { startSink } from "./lib/sink.mjs";

const PARTITIONS = 6;
const JOBS = [
  { title: "OTLP, uncompressed", encoding: "otlp_proto", compression: "none" },
  { title: "OTLP, lz4", encoding: "otlp_proto", compression: "lz4" },
  { title: "One line a message, lz4", encoding: "raw", readAs: "text", compression: "lz4" },
];

const { values } = parseArgs({
  options: { events: { type: "string", default: "1000000" }, rounds: { type: "string", default: "3" } },
});
const [events, rounds] = [Number(values.events), Number(values.rounds)];
const binary = await installKafkaCollector();
const root = mkdtempSync(join(tmpdir(), "bulkhead-bench-"));
const [kafka, sink] = await Promise.all([startKafka(), startSink()]);
const brokers = [kafka.address];
const file = join(root, "input.log");
let serial = 0;

function pipeline(receivers, exporters, processors = {}) {
  const logs = Object.fromEntries(
    Object.entries({ receivers, processors, exporters }).map(([kind, named]) => [kind, Object.keys(named)]),
  );
  return { receivers, processors, exporters, service: { pipelines: { logs } } };
}

function producing(topic, { encoding, compression }) {
  return { brokers, logs: { topic, encoding }, producer: { compression } };
}

function consuming(topic, { encoding, readAs = encoding }) {
  return { brokers, logs: { topics: [topic], encoding: readAs }, group_id: `g${serial++}`, initial_offset: "earliest" };
}

function collectorCommand(directory, config, extensions = {}) {
  const telemetry = { logs: { level: "warn" }, metrics: { level: "none" } };
  const service = { ...config.service, telemetry, extensions: Object.keys(extensions) };
  writeFileSync(join(directory, "otelcol.json"), JSON.stringify({ ...config, extensions, service }));
  return [binary, `--config=file:${join(directory, "otelcol.json")}`];
}

const toSink = { endpoint: `http://127.0.0.1:${sink.port}`, compression: "none" };
const batch = { batch: { send_batch_size: 2048, send_batch_max_size: 2048 } };
const waiting = { sending_queue: { block_on_overflow: true, queue_size: 16, num_consumers: 2 } };

/** Both keep checkpoints and send each line's path and offset. Bulkhead adds its usual fields on top. */
const CONTENDERS = [
  {
    name: "Bulkhead",
    out: (directory, topic, job) =>
      bulkheadCommand(directory, pipeline({ filestream: { paths: [file] } }, { kafka: producing(topic, job) })),
    in: (directory, topic, job) =>
      bulkheadCommand(directory, pipeline({ kafka: consuming(topic, job) }, { otlphttp: toSink })),
  },
  {
    name: "OpenTelemetry Collector",
    out(directory, topic, job) {
      const fields = { include_file_name: false, include_file_path: true, include_file_record_offset: true };
      const file_log = { include: [file], start_at: "beginning", storage: "file_storage", ...fields };
      const config = pipeline({ file_log }, { kafka: { ...producing(topic, job), ...waiting } }, batch);
      return collectorCommand(directory, config, { file_storage: { directory } });
    },
    in(directory, topic, job) {
      // OTLP messages are batches already.
      const processors = job.readAs === undefined ? {} : batch;
      const exporters = { otlp_http: { ...toSink, ...waiting } };
      return collectorCommand(directory, pipeline({ kafka: consuming(topic, job) }, exporters, processors));
    },
  },
];

/** The file into a new topic. The other contender reads it to the sink meanwhile, which proves that all arrived. */
async function runOut(contender, job) {
  const topic = `t${serial++}`;
  await kafka.command("create", topic, PARTITIONS);
  const directory = mkdtempSync(join(root, "reader-"));
  await sink.expect(events);
  const reader = launch(CONTENDERS.find((other) => other !== contender).in(directory, topic, job), directory);
  try {
    return { topic, ...(await measure({ sink, root }, events, (own) => contender.out(own, topic, job))) };
  } finally {
    await reader.stop();
  }
}

function report(title, runs) {
  console.log(`\n### ${title}\n`);
  console.log("| Collector | 1,000 events per CPU-second | CPU seconds | Wall seconds | Peak MiB |");
  console.log("| --- | --- | --- | --- | --- |");
  const [ours, theirs] = CONTENDERS.map(({ name }, index) => {
    const [cpu, wall, memory] = ["cpu", "wall", "memory"].map((key) => median(runs[index].map((run) => run[key])));
    const cells = [(events / cpu / 1000).toFixed(0), cpu.toFixed(2), wall.toFixed(2), memory.toFixed(0)];
    console.log(`| ${name} | ${cells.join(" | ")} |`);
    return cpu;
  });
  console.log();
  verdict("CPU beside the Collector", ours / theirs, "at most", 1);
}

try {
  writeInput(file, "lines", sampleLines(), 0, events);
  console.log(`${events} events, ${PARTITIONS} partitions, the median of ${rounds}; the broker's CPU is not counted`);
  for (const job of JOBS) {
    const [outs, ins] = [CONTENDERS.map(() => []), CONTENDERS.map(() => [])];
    for (let round = 0; round < rounds; round++) {
      for (const [index, contender] of CONTENDERS.entries()) outs[index].push(await runOut(contender, job));
      // Both read what the Collector wrote.
      const { topic } = outs[1][round];
      for (const [index, contender] of CONTENDERS.entries()) {
        ins[index].push(await measure({ sink, root }, events, (directory) => contender.in(directory, topic, job)));
      }
    }
    report(`A file to Kafka: ${job.title}`, outs);
    report(`Kafka to OTLP: ${job.title}`, ins);
  }
} finally {
  sink.stop();
  await kafka.stop();
  rmSync(root, { recursive: true, force: true });
}
