import type { EventCounts, HostStatus, ReceiverStatus, RouteStatus } from "../status.js";

/** Files come and go, so only those that are furthest behind get a series. */
const MOST_FILES_OF_A_RECEIVER = 10;
const MOST_COUNTERS_OF_A_RECEIVER = 100;

type Labels = Readonly<Record<string, string>>;
type Sample = readonly [Labels, number | boolean | undefined];

const EVENT_TOTALS: readonly (readonly [keyof EventCounts, string])[] = Object.freeze([
  ["received", "Events that entered the route."],
  ["recovered", "Events found in a disk queue at a start."],
  ["returned", "Events that were waiting at a restart, and were left to be read again."],
  ["filtered", "Events dropped by a processor or a scheduling policy, or empty."],
  ["delivered", "Events that the destination confirmed."],
  ["rejected", "Events that will not be delivered: dead-lettered, dropped or lost."],
  ["dead_lettered", "Events written to the dead letters."],
  ["dropped", "Events given up under when_full: drop."],
  ["lost", "Events missing from a damaged disk queue."],
  ["retried", "Failed attempts that were repeated, in events."],
]);
const RECEIVER_STATES = Object.freeze(["created", "running", "finished", "failed", "stopped"]);
const EXPORTER_STATES = Object.freeze(["idle", "healthy", "retrying", "rejecting", "unhealthy"]);

/** A status in Prometheus' text format. */
export function metricsOf(status: HostStatus): string {
  const receivers = Object.entries(status.receivers);
  const exporters = Object.entries(status.exporters);
  const routes = receivers.flatMap(([receiver, { routes }]) =>
    routes.map((route) => [{ receiver, pipeline: route.pipeline, exporter: route.exporter }, route] as const),
  );
  const byRoute = (value: (route: RouteStatus) => Sample[1]): Sample[] =>
    routes.map(([labels, route]) => [labels, value(route)]);
  const byReceiver = (value: (receiver: ReceiverStatus) => Sample[1]): Sample[] =>
    receivers.map(([receiver, one]) => [{ receiver }, value(one)]);
  const { user, system } = process.cpuUsage();
  return [
    family("bulkhead_build_info", "Always 1; the label has the version.", [[{ version: status.version }, 1]]),
    family("bulkhead_ready", "Whether /readyz answers 200.", [[{}, status.problems.length === 0]]),
    family("bulkhead_reloads_total", "Reloads of the config.", [
      [{ result: "succeeded" }, status.reloads.succeeded],
      [{ result: "failed" }, status.reloads.failed],
    ]),
    ...EVENT_TOTALS.map(([name, help]) =>
      family(
        `bulkhead_events_${name}_total`,
        help,
        byRoute(({ events }) => events[name]),
      ),
    ),
    family(
      "bulkhead_events_in",
      "Events to account for: filtered + delivered + rejected + queued. It falls when a restart hands some back.",
      byRoute(({ events }) => events.in),
    ),
    family(
      "bulkhead_events_queued",
      "Events with the processors, in a queue or in a request.",
      byRoute(({ events }) => events.queued),
    ),
    family(
      "bulkhead_queue_fill_ratio",
      "How near the queue is to its limit.",
      byRoute(({ queue }) => queue?.fill),
    ),
    family(
      "bulkhead_queue_size_bytes",
      "What the queue holds.",
      byRoute(({ queue }) => queue?.bytes),
    ),
    family(
      "bulkhead_queue_limit_bytes",
      "What the queue may hold.",
      byRoute(({ queue }) => queue?.max_bytes),
    ),
    family(
      "bulkhead_receiver_state",
      "1 for the state that the receiver is in.",
      receivers.flatMap(([receiver, one]) =>
        RECEIVER_STATES.map((state): Sample => [{ receiver, state }, state === one.state]),
      ),
    ),
    family(
      "bulkhead_receiver_published_total",
      "Events published, each once.",
      byReceiver(({ published }) => published),
    ),
    family(
      "bulkhead_receiver_failed_inputs",
      "Inputs that are failing.",
      byReceiver(({ inputs }) => inputs.filter(({ error }) => error !== undefined).length),
    ),
    family(
      "bulkhead_receiver_processor_errors_total",
      "Errors of processors and acknowledgement handlers.",
      byReceiver((one) => one.processor_errors),
    ),
    family(
      "bulkhead_receiver_incidents_total",
      "What the receiver skipped, cut, refused or repaired, by kind.",
      receivers.flatMap(([receiver, { counters }]) =>
        Object.entries(counters)
          .slice(0, MOST_COUNTERS_OF_A_RECEIVER)
          .map(([kind, count]): Sample => [{ receiver, kind }, count]),
      ),
    ),
    family(
      "bulkhead_receiver_behind_bytes",
      "What is still to do in all its files.",
      byReceiver((one) => one.bytes_behind),
    ),
    family(
      "bulkhead_file_behind_bytes",
      "What is still to do in each of the files that are furthest behind.",
      receivers.flatMap(([receiver, { files }]) =>
        files
          .slice(0, MOST_FILES_OF_A_RECEIVER)
          .map(({ path, bytes_behind }): Sample => [{ receiver, path }, bytes_behind]),
      ),
    ),
    family(
      "bulkhead_exporter_state",
      "1 for the state that the exporter is in.",
      exporters.flatMap(([exporter, one]) =>
        EXPORTER_STATES.map((state): Sample => [{ exporter, state }, state === one.state]),
      ),
    ),
    family(
      "bulkhead_exporter_attempts_total",
      "Attempts to send a request.",
      exporters.map(([exporter, { attempts }]) => [{ exporter }, attempts]),
    ),
    family("process_cpu_seconds_total", "User and system CPU time.", [[{}, (user + system) / 1e6]]),
    family("process_resident_memory_bytes", "Resident memory.", [[{}, process.memoryUsage.rss()]]),
    family("process_start_time_seconds", "When the process started.", [[{}, performance.timeOrigin / 1000]]),
  ].join("");
}

/** Samples with the same labels are added up: a rotated file can have the path of its successor. */
function family(name: string, help: string, samples: readonly Sample[]): string {
  const series = new Map<string, number>();
  for (const [labels, value] of samples) {
    if (value === undefined || !Number.isFinite(Number(value))) continue;
    const pairs = Object.entries(labels).map(([label, text]) => `${label}="${escaped(text)}"`);
    const key = pairs.length === 0 ? name : `${name}{${pairs.join(",")}}`;
    series.set(key, (series.get(key) ?? 0) + Number(value));
  }
  if (series.size === 0) return "";
  const lines = [...series].map(([key, value]) => `${key} ${value}\n`);
  return `# HELP ${name} ${help}\n# TYPE ${name} ${name.endsWith("_total") ? "counter" : "gauge"}\n${lines.join("")}`;
}

function escaped(text: string): string {
  return text.toWellFormed().replace(/[\\"\n]/g, (character) => (character === "\n" ? "\\n" : `\\${character}`));
}
