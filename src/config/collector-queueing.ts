import { totalmem } from "node:os";
import { resolve } from "node:path";
import { z } from "zod";
import { duration, positiveDuration } from "../component/options.js";
import type { Paths } from "../component/paths.js";
import { DEFAULT_DISK_BYTES } from "./queue.js";
import { read } from "./read.js";
import type { Section } from "./section.js";
import type { MemoryLimit, Tuning } from "./settings.js";

/** The Collector spreads queueing over exporters, two processors and an extension. Here it all sets up one queue. */

const UNLIMITED = Number.POSITIVE_INFINITY;
const MIB = 1024 * 1024;
/** What one request counts for, where a queue is sized in requests. */
const EVENTS_PER_REQUEST = 2048;

export interface SendingQueue {
  readonly tuning: Partial<Tuning>;
  readonly storage: { readonly id: string; readonly section: Section; readonly maxBytes: number } | undefined;
}

export function sendingQueueOptions() {
  const batch = z.strictObject({
    flush_timeout: duration().prefault("200ms").describe("As `queue.mem.flush.timeout`."),
    min_size: z.int().min(0).default(8192).describe("A request leaves as soon as this much waits."),
    max_size: z.int().min(0).default(0).describe("The largest request; 0 leaves that to the exporter."),
    sizer: z.enum(["items", "bytes"]).optional().describe("The unit of these two sizes."),
  });
  return z.strictObject({
    enabled: z.boolean().default(true).describe("When false, events leave at once, one request at a time."),
    num_consumers: z.int().min(1).optional().describe("Requests in flight for each receiver."),
    queue_size: z.int().min(1).optional().describe("What may wait for this exporter, for each receiver."),
    sizer: z
      .enum(["requests", "items", "bytes"])
      .default("requests")
      .describe("The unit of `queue_size`; a request counts as 2,048 events."),
    block_on_overflow: z.boolean().optional().describe("A full queue waits either way; see `when_full`."),
    wait_for_result: z.boolean().optional().describe("Sources are told only of safe events either way."),
    storage: z.string().optional().describe("A `file_storage` extension: this exporter's pipelines queue on disk."),
    batch: batch.optional(),
  });
}

export function readSendingQueue(section: Section | undefined): SendingQueue {
  const options = section && read(section, sendingQueueOptions());
  if (section === undefined || options === undefined) return { tuning: {}, storage: undefined };
  if (!options.enabled) {
    for (const [key, other] of section.children())
      if (key !== "enabled") other.warn("has no effect with enabled: false");
    return { tuning: { flushTimeoutMs: 0, concurrency: 1 }, storage: undefined };
  }
  if (options.wait_for_result === true && options.storage !== undefined) {
    section.find("wait_for_result")?.warn("has no effect with storage: sources are answered once events are on disk");
  }
  if (options.block_on_overflow === false) {
    section.find("block_on_overflow")?.warn("a full queue waits all the same; to drop instead, set when_full: drop");
  }
  if (options.wait_for_result === false && options.storage === undefined) {
    section.find("wait_for_result")?.warn("sources wait for the result all the same, unless the queue is on disk");
  }
  const tuning: { -readonly [Key in keyof Tuning]?: number } = {};
  if (options.num_consumers !== undefined) tuning.concurrency = options.num_consumers;
  const { queue_size: size, sizer, storage: id } = options;
  if (id !== undefined && size !== undefined && sizer !== "bytes") {
    section.find("queue_size")?.warn("a disk queue is limited in bytes, so it gets 1GB; set sizer: bytes to choose");
  } else if (id === undefined && size !== undefined) {
    if (sizer === "bytes") Object.assign(tuning, { bytes: size, events: UNLIMITED });
    else tuning.events = sizer === "items" ? size : size * EVENTS_PER_REQUEST;
  }
  // A bare `batch:` asks for the defaults.
  const batch = section.find("batch") && (options.batch ?? sendingQueueOptions().parse({ batch: {} }).batch);
  if (batch !== undefined) {
    const inBytes = (batch.sizer ?? sizer) === "bytes";
    tuning.flushTimeoutMs = batch.flush_timeout;
    tuning.flushEvents = inBytes ? UNLIMITED : batch.min_size;
    if (inBytes) tuning.flushBytes = batch.min_size;
    if (batch.max_size > 0) tuning[inBytes ? "requestBytes" : "requestEvents"] = batch.max_size;
  }
  const maxBytes = (sizer === "bytes" ? size : undefined) ?? DEFAULT_DISK_BYTES;
  return {
    tuning,
    storage: id === undefined ? undefined : { id, section: section.find("storage") ?? section, maxBytes },
  };
}

export function batchOptions() {
  return z.strictObject({
    timeout: duration().prefault("200ms"),
    send_batch_size: z.int().min(0).default(8192),
    send_batch_max_size: z.int().min(0).default(0),
  });
}

export function readBatch(section: Section): { tuning: Partial<Tuning> } | undefined {
  const options = read(section, batchOptions());
  if (options === undefined) return undefined;
  // A size of 0 turns the size trigger off.
  const tuning = { flushTimeoutMs: options.timeout, flushEvents: options.send_batch_size || UNLIMITED };
  return { tuning: options.send_batch_max_size ? { ...tuning, requestEvents: options.send_batch_max_size } : tuning };
}

export function memoryLimiterOptions() {
  const [amount, percentage] = [z.int().min(0).default(0), z.int().min(0).max(100).default(0)];
  return z.strictObject({
    check_interval: positiveDuration().prefault("1s"),
    limit_mib: amount,
    spike_limit_mib: amount,
    limit_percentage: percentage,
    spike_limit_percentage: percentage,
  });
}

export function readMemoryLimiter(section: Section): { memoryLimit: MemoryLimit } | undefined {
  const options = read(section, memoryLimiterOptions());
  if (options === undefined) return undefined;
  const percent = Math.min(process.constrainedMemory() || UNLIMITED, totalmem()) / 100;
  const [limit, spike] = options.limit_mib
    ? [options.limit_mib * MIB, options.spike_limit_mib * MIB]
    : [options.limit_percentage * percent, options.spike_limit_percentage * percent];
  if (limit === 0) section.error("needs limit_mib or limit_percentage");
  else if (spike >= limit) section.error("the spike limit must be below the limit");
  return { memoryLimit: { bytes: limit - (spike || limit / 5), checkIntervalMs: options.check_interval } };
}

/** Reads a `file_storage` extension. Without a directory, queues stay in their receivers' data directories. */
export function readFileStorage(section: Section, paths: Paths): { directory: string | undefined } | undefined {
  const unused = ["timeout", "compaction", "directory_permissions", "recreate"];
  const [ignored, rest] = section.split(unused);
  for (const setting of ignored.children().values()) {
    setting.warn("ignored: the disk queue is private to its user, and frees and repairs itself");
  }
  const flag = z.boolean().optional();
  const schema = z.strictObject({ directory: z.string().min(1).optional(), fsync: flag, create_directory: flag });
  const options = read(rest, schema, unused);
  if (options?.fsync === false) rest.find("fsync")?.warn("ignored: the disk queue always syncs");
  if (options?.create_directory === false) rest.find("create_directory")?.warn("ignored: it is made if it is missing");
  return options && { directory: options.directory && resolve(paths.home, options.directory) };
}
