import { availableParallelism, loadavg } from "node:os";
import type { Fields } from "../../component/value.js";
import type { HostStatus, ReceiverStatus } from "../status.js";

/** Filebeat's `/stats`, as far as its fields have a meaning here. */
export function filebeatStats(status: HostStatus, ephemeralId: string): Fields {
  const { events, reloads } = status;
  const receivers = Object.values(status.receivers);
  const exporters = Object.values(status.exporters);
  const inputs = receivers.flatMap((receiver) => receiver.inputs);
  const queues = receivers.flatMap(queuesOf);
  const openFiles = sum(inputs, ({ details }) => (typeof details.open_files === "number" ? details.open_files : 0));
  const published = events.in - events.filtered;
  const { user, system } = process.cpuUsage();
  const { rss, heapUsed, heapTotal, external } = process.memoryUsage();
  const cores = availableParallelism();
  const load = (by: number): Fields =>
    Object.fromEntries([1, 5, 15].map((span, at) => [span, (loadavg()[at] ?? 0) / by]));
  return {
    beat: {
      cpu: { user: cpu(user), system: cpu(system), total: { ...cpu(user + system), value: ms(user + system) } },
      info: { ephemeral_id: ephemeralId, name: "bulkhead", version: status.version, uptime: { ms: status.uptime_ms } },
      memstats: { rss, memory_alloc: heapUsed + external, memory_sys: heapTotal + external },
    },
    filebeat: {
      events: { added: events.in, active: events.queued, done: events.in - events.queued },
      harvester: { open_files: openFiles, running: openFiles },
    },
    libbeat: {
      config: { reloads: reloads.succeeded },
      output: {
        type: [...new Set(exporters.map(({ type }) => type))].join(","),
        events: {
          total: events.delivered + events.dead_lettered + events.retried,
          acked: events.delivered,
          dropped: events.dead_lettered,
          failed: events.retried,
          batches: sum(exporters, ({ attempts }) => attempts),
        },
      },
      pipeline: {
        clients: inputs.length,
        events: {
          total: events.in,
          filtered: events.filtered,
          published,
          active: events.queued,
          retry: events.retried,
          dropped: events.dropped + events.lost,
        },
        queue: {
          acked: published - events.queued,
          max_events: sum(queues, (queue) => queue.max_events ?? 0),
          max_bytes: sum(queues, (queue) => queue.max_bytes),
          filled: {
            events: events.queued,
            bytes: sum(queues, ({ bytes }) => bytes),
            pct: receivers.reduce((most, { queue_fill }) => Math.max(most, queue_fill), 0),
          },
        },
      },
    },
    system: { cpu: { cores }, load: { ...load(1), norm: load(cores) } },
  };
}

/** Filebeat's `/inputs`: each input's own metrics, with its counts. */
export function filebeatInputs(status: HostStatus, type: string | null): Fields[] {
  return Object.entries(status.receivers).flatMap(([receiver, { inputs }]) =>
    inputs
      .filter((input) => !type || input.type.toLowerCase() === type.toLowerCase())
      .map(({ id, name, type, received, filtered, details, error }) => ({
        ...details,
        files_active: details.open_files,
        id: name ?? id,
        input: type,
        receiver,
        ...(error !== undefined && { error }),
        events_pipeline_total: received,
        events_pipeline_filtered_total: filtered,
        events_pipeline_published_total: received - filtered,
      })),
  );
}

/** The exporters of a pipeline share its disk queue, which counts once. */
function queuesOf({ routes }: ReceiverStatus) {
  return routes.flatMap(({ pipeline, queue }, index) =>
    queue === undefined || (queue.type === "disk" && routes[index - 1]?.pipeline === pipeline) ? [] : [queue],
  );
}

function sum<Item>(items: readonly Item[], value: (item: Item) => number): number {
  return items.reduce((total, item) => total + value(item), 0);
}

function ms(microseconds: number): number {
  return Math.round(microseconds / 1000);
}

function cpu(microseconds: number): Fields {
  return { ticks: ms(microseconds), time: { ms: ms(microseconds) } };
}
