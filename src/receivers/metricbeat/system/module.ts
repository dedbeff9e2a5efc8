import { existsSync } from "node:fs";
import { z } from "zod";
import { defineReceiver } from "../../../component/receiver.js";
import type { Fields } from "../../../component/value.js";
import { moduleOptions, unused, warnUnused } from "../options.js";
import { type Job, Poller } from "../poller.js";
import { CPU_METRICS, CpuMeter, readLoad } from "./cpu.js";
import { Filesystems, filesystemFields, fsstatFields, type Measured } from "./filesystem.js";
import { Proc } from "./proc.js";
import { readMemory, readNetwork, readProcessSummary, readSocketSummary, readUptime } from "./readers.js";

const METRICSETS = [
  "cpu",
  "load",
  "memory",
  "network",
  "filesystem",
  "fsstat",
  "process_summary",
  "socket_summary",
  "uptime",
] as const;
const NO_PROCESS = "there are no metrics of single processes or cores";
const MOUNT_PATIENCE_MS = 5000;

type Metricset = (typeof METRICSETS)[number];

export const systemModule = defineReceiver({
  type: "system",
  schema: z.strictObject({
    // The system.yml that comes with Metricbeat lists `process`, and should run.
    ...moduleOptions(METRICSETS, ["cpu", "load", "memory", "network", "process_summary"], ["process"]),
    hostfs: z.string().min(1).optional().describe("Where the host's root is mounted, when running in a container."),
    cpu: z
      .strictObject({
        metrics: z
          .array(z.enum(CPU_METRICS))
          .min(1, "must name a kind of figure")
          .default(["percentages", "normalized_percentages"])
          .describe("Any of `percentages`, `normalized_percentages` and `ticks`."),
      })
      .prefault({})
      .describe("For `cpu`."),
    filesystem: z
      .strictObject({
        ignore_types: z
          .array(z.string())
          .optional()
          .describe("Types to leave out. Unless set, those marked `nodev` in /proc/filesystems."),
      })
      .prefault({})
      .describe("For `filesystem` and `fsstat`."),
    interfaces: z.array(z.string()).optional().describe("The interfaces that `network` reports; all unless set."),
    process: unused(NO_PROCESS),
    processes: unused(NO_PROCESS),
    core: unused(NO_PROCESS),
    degrade_on_partial: unused(NO_PROCESS),
  }),
  check(options, report) {
    const at = options.metricsets.indexOf("process");
    if (at >= 0) {
      const level = options.metricsets.every((name) => name === "process") ? "error" : "warn";
      const message = 'the metricset "process" is not supported, so no event tells of single processes';
      report[level](["metricsets", at], `${message}; process_summary counts them`);
    }
    warnUnused(options, ["process", "processes", "core", "degrade_on_partial"], NO_PROCESS, report);
    const stat = new Proc(options.hostfs).path("stat");
    if (options.hostfs !== undefined && !existsSync(stat))
      report.warn(["hostfs"], `there is no ${stat}; mount the host's /proc there`);
  },
  create(options, context) {
    const poller = new Poller<Metricset>("system", options, context);
    const proc = new Proc(options.hostfs);
    const cpu = new CpuMeter(proc, options.cpu.metrics);
    const filesystems = new Filesystems(proc, {
      ignoreTypes: options.filesystem.ignore_types,
      patienceMs: Math.min(Math.ceil(poller.timeoutMs / 2), MOUNT_PATIENCE_MS),
      skipped: () => context.count("mounts_skipped"),
    });
    const jobs: Job<Metricset>[] = [
      { ...simpleJob("cpu", () => cpu.read()), prepare: (signal) => cpu.prepare(signal) },
      simpleJob("load", () => readLoad(proc)),
      simpleJob("memory", () => readMemory(proc)),
      simpleJob("network", () => readNetwork(proc, options.interfaces)),
      simpleJob("process_summary", (signal) => readProcessSummary(proc, signal)),
      simpleJob("socket_summary", () => readSocketSummary(proc)),
      simpleJob("uptime", () => readUptime(proc)),
      filesystemJob(filesystems),
    ];
    const chosen = jobs
      .map((job) => ({ ...job, metricsets: job.metricsets.filter((name) => options.metricsets.includes(name)) }))
      .filter(({ metricsets }) => metricsets.length > 0);
    return { run: () => poller.run(chosen), status: () => poller.status() };
  },
});

function simpleJob(name: Metricset, read: (signal: AbortSignal) => Promise<Fields | Fields[]>): Job<Metricset> {
  return {
    metricsets: [name],
    async fetch(signal) {
      const events = await read(signal);
      return () => (Array.isArray(events) ? events : [events]);
    },
  };
}

function filesystemJob(filesystems: Filesystems): Job<Metricset> {
  return {
    metricsets: ["filesystem", "fsstat"],
    async fetch(signal) {
      const results = await filesystems.measure(signal);
      const mounts = results.filter((result): result is Measured => !(result instanceof Error));
      const errors = results.filter((result) => result instanceof Error);
      return (name) => [...(name === "fsstat" ? [fsstatFields(mounts)] : mounts.map(filesystemFields)), ...errors];
    },
  };
}
