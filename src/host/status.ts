import { hostname } from "node:os";
import type { Signal } from "../component/payload.js";
import { type Fields, isFields } from "../component/value.js";
import { VERSION } from "../component/version.js";
import type { PipelineSettings, Step } from "../config/settings.js";
import type { ExporterState } from "./delivery/health.js";
import { publicDetails, publicSetting, publicText } from "./logs/public-text.js";
import type { RecentError } from "./logs/recent.js";
import { noOutcomes, type RouteStats } from "./routes.js";
import type { Runner } from "./runner.js";
import type { ReceiverState, ReceiverStats } from "./stats.js";
import type { HostState, HostView, ReloadRecord } from "./view.js";

/** At every moment, `in` = `filtered` + `delivered` + `rejected` + `queued`. An event counts once for each route. */
export interface EventCounts {
  /** `received` + `recovered` - `returned`. */
  in: number;
  filtered: number;
  delivered: number;
  /** `dead_lettered` + `dropped` + `lost`. */
  rejected: number;
  /** With the processors, in a queue or in a request. */
  queued: number;
  /** Failed attempts that were repeated, in events. */
  retried: number;
  received: number;
  /** Found in a disk queue at a start. */
  recovered: number;
  /** Still waiting at a restart, and so left to be read again. */
  returned: number;
  dead_lettered: number;
  /** Given up under `when_full: drop`. */
  dropped: number;
  /** Missing from a damaged disk queue. */
  lost: number;
}

export interface QueueStatus {
  readonly type: "memory" | "disk";
  /** From 0 to 1, by the limit that is nearest. At 1 the receiver waits. */
  readonly fill: number;
  readonly bytes: number;
  readonly max_bytes: number;
  readonly max_events: number | undefined;
}

export interface RouteStatus {
  readonly pipeline: string;
  readonly exporter: string;
  readonly events: EventCounts;
  /** Missing until the queue has opened. */
  readonly queue: QueueStatus | undefined;
}

export interface InputStatus {
  readonly id: string;
  readonly name: string | undefined;
  readonly type: string;
  readonly error: string | undefined;
  readonly received: number;
  readonly filtered: number;
  /** What the component says of itself. */
  readonly details: Fields;
}

export interface LastError {
  readonly time: string | undefined;
  readonly message: string;
}

export interface ReceiverStatus {
  readonly type: string;
  readonly state: ReceiverState;
  readonly thread: boolean;
  /** Why it, or one of its inputs, is failing now. */
  readonly error: string | undefined;
  readonly last_error: LastError | undefined;
  /** Each event once, however many routes it takes. */
  readonly published: number;
  /** The sum of its routes. */
  readonly events: EventCounts;
  readonly routes: readonly RouteStatus[];
  /** That of its fullest queue. */
  readonly queue_fill: number;
  /** Missing if it reads no files. */
  readonly bytes_behind: number | undefined;
  /** Those that are behind, the furthest first. */
  readonly files: readonly { readonly input: string; readonly path: string; readonly bytes_behind: number }[];
  readonly processor_errors: number;
  readonly counters: Readonly<Record<string, number>>;
  readonly inputs: readonly InputStatus[];
}

export interface ExporterStatus {
  readonly type: string;
  readonly state: ExporterState;
  readonly last_error: LastError | undefined;
  readonly last_delivery: string | undefined;
  readonly attempts: number;
  readonly events: EventCounts;
}

export interface PipelineStatus {
  readonly signal: Signal;
  readonly receivers: string[];
  readonly processors: readonly string[];
  readonly exporters: readonly string[];
}

/** What the command adds while an OpAMP server manages it. */
export interface FleetStatus {
  readonly state: "connecting" | "connected" | "disconnected";
  readonly endpoint: string;
  readonly instance_uid: string;
  readonly last_contact: string | undefined;
  readonly error: string | undefined;
  /** The remote config that runs. Only a signed one has a revision. */
  readonly config: { readonly hash: string; readonly revision: number | undefined } | undefined;
  readonly offered: { readonly hash: string; readonly status: "applying" | "applied" | "failed" } | undefined;
  readonly highest_revision: number | undefined;
  readonly last_refusal: { readonly time: string; readonly message: string } | undefined;
  /** Why the state cannot be saved. */
  readonly state_error: string | undefined;
}

/** All that can be seen of a host from outside. It holds no secret and no event's content. */
export interface HostStatus {
  readonly state: HostState;
  readonly version: string;
  readonly hostname: string;
  readonly time: string;
  /** Of the process. */
  readonly uptime_ms: number;
  /** What keeps the host from being ready, if anything does. */
  readonly problems: readonly string[];
  readonly events: EventCounts;
  readonly receivers: Readonly<Record<string, ReceiverStatus>>;
  readonly pipelines: Readonly<Record<string, PipelineStatus>>;
  readonly exporters: Readonly<Record<string, ExporterStatus>>;
  /** The newest first. */
  readonly recent_errors: readonly RecentError[];
  readonly reloads: ReloadRecord;
  readonly upgrade_details?: Fields;
  readonly opamp?: FleetStatus;
}

const MOST_FILES = 100;

export function statusOf(view: HostView): HostStatus {
  const errors = view.logs.recent.list();
  const runners = [...view.runners];
  const receivers = runners.map(([id, runner]) => [id, receiverStatus(runner, errors)] as const);
  const routes = receivers.flatMap(([, receiver]) => receiver.routes);
  const exporters = view.settings.exporters.map(({ id, definition }): [string, ExporterStatus] => {
    const { state = "idle", attempts = 0, lastError, deliveredAt } = view.outlets.get(id)?.health ?? {};
    const last_error = lastError && { time: isoTime(lastError.time), message: publicText(lastError.message) };
    const events = sumOf(routes.filter(({ exporter }) => exporter === id));
    return [id, { type: definition.type, state, last_error, last_delivery: isoTime(deliveredAt), attempts, events }];
  });
  const { error } = view.reloads;
  return {
    ...view.extraStatus(),
    state: view.state,
    version: VERSION,
    hostname: hostname(),
    time: new Date().toISOString(),
    uptime_ms: Math.round(performance.now()),
    problems: problemsOf(view),
    events: sumOf(routes),
    receivers: Object.fromEntries(receivers),
    pipelines: pipelinesOf(runners.map(([, runner]) => runner)),
    exporters: Object.fromEntries(exporters),
    recent_errors: errors,
    reloads: { ...view.reloads, error: error && publicSetting(error) },
  };
}

/** A destination that is merely down is no problem of the host's: the queues are there for that. */
export function problemsOf({ state, runners, outlets }: HostView): string[] {
  return [
    ...(state === "running" ? [] : [`the host is ${state === "created" ? "not started" : state}`]),
    ...[...runners.values()].flatMap(failuresOf),
    ...[...outlets].flatMap(([id, { health }]) =>
      health.state === "unhealthy" ? [`the exporter ${id} is unhealthy`] : [],
    ),
  ];
}

/** Inputs that come and go do not count: one pod's wrong hint must not take the collector out of service. */
function failuresOf({ settings: { id, inputs }, failures }: Runner): string[] {
  if (failures.has(id)) return [`the receiver ${id} has failed`];
  const failed = inputs.filter((input) => input.offer === undefined && failures.has(input.id));
  return failed.map((input) => `the input ${input.id} has failed`);
}

function receiverStatus(runner: Runner, errors: readonly RecentError[]): ReceiverStatus {
  const { settings } = runner;
  const stats = runner.stats();
  const routes = settings.pipelines.flatMap(({ id: pipeline, exporters }) =>
    exporters.map(({ id: exporter }): RouteStatus => {
      const route = stats.routes.find((one) => one.pipeline === pipeline && one.exporter === exporter);
      return { pipeline, exporter, events: countsOf(route), queue: route && queueOf(route) };
    }),
  );
  const inputs = inputsOf(runner, stats);
  const own = new Set([settings.id, ...inputs.map(({ id }) => id)]);
  const latest = errors.find(({ component, receiver }) => own.has(receiver ?? component));
  const error = stats.error && publicText(stats.error);
  const behind = inputs.flatMap(({ details }) =>
    typeof details.bytes_behind === "number" ? details.bytes_behind : [],
  );
  return {
    type: settings.definition.type,
    state: stats.state,
    thread: settings.thread !== undefined,
    error,
    last_error: latest
      ? { time: latest.time, message: latest.message }
      : error
        ? { time: undefined, message: error }
        : undefined,
    published: stats.published,
    events: sumOf(routes),
    routes,
    queue_fill: Math.max(0, ...routes.map(({ queue }) => queue?.fill ?? 0)),
    bytes_behind: behind.length === 0 ? undefined : behind.reduce((sum, bytes) => sum + bytes),
    files: inputs
      .flatMap(filesOf)
      .sort((a, b) => b.bytes_behind - a.bytes_behind)
      .slice(0, MOST_FILES),
    processor_errors: stats.errors,
    counters: stats.counters,
    inputs,
  };
}

/** A receiver that stands alone is its own input, and one that only runs inputs is none. */
function inputsOf({ settings, failures }: Runner, { sources, inputs }: ReceiverStats): InputStatus[] {
  const lists = settings.definition.inputsAt !== undefined;
  return sources
    .filter(({ id, received }) => id !== settings.id || !lists || received > 0 || Object.hasOwn(inputs, id))
    .map((source) => {
      const error = failures.get(source.id);
      const details = (Object.hasOwn(inputs, source.id) && inputs[source.id]) || {};
      return { ...source, error: error && publicText(error), details: publicDetails(details) };
    });
}

function filesOf({ id, details: { behind } }: InputStatus): ReceiverStatus["files"] {
  return (Array.isArray(behind) ? behind : []).flatMap((file) =>
    isFields(file) && typeof file.path === "string" && typeof file.bytes === "number"
      ? [{ input: id, path: file.path, bytes_behind: file.bytes }]
      : [],
  );
}

function countsOf(route: RouteStats | undefined): EventCounts {
  const { received = 0, recovered = 0, returned = 0, filtered = 0, queued = 0 } = route ?? {};
  const { delivered, deadLettered, dropped, lost, retried } = route ?? noOutcomes();
  return {
    in: received + recovered - returned,
    filtered,
    delivered,
    rejected: deadLettered + dropped + lost,
    queued,
    retried,
    received,
    recovered,
    returned,
    dead_lettered: deadLettered,
    dropped,
    lost,
  };
}

function sumOf(routes: readonly RouteStatus[]): EventCounts {
  const total = countsOf(undefined);
  const keys = Object.keys(total) as (keyof EventCounts)[];
  for (const { events } of routes) for (const key of keys) total[key] += events[key];
  return total;
}

function queueOf({ queue, queued }: RouteStats): QueueStatus | undefined {
  if (queue === undefined) return undefined;
  const { type, bytes, maxBytes, maxEvents } = queue;
  const fill = Math.min(1, Math.max(bytes / maxBytes, maxEvents === undefined ? 0 : queued / maxEvents));
  return { type, fill, bytes, max_bytes: Math.floor(maxBytes), max_events: maxEvents };
}

function pipelinesOf(runners: readonly Runner[]): Record<string, PipelineStatus> {
  const pipelines = new Map<string, PipelineStatus>();
  const describe = ({ signal, processors, exporters }: PipelineSettings): PipelineStatus => ({
    signal,
    receivers: [],
    processors: processorIds(processors),
    exporters: exporters.map(({ id }) => id),
  });
  for (const { settings } of runners) {
    for (const pipeline of settings.pipelines) {
      const status = pipelines.get(pipeline.id) ?? describe(pipeline);
      status.receivers.push(settings.id);
      pipelines.set(pipeline.id, status);
    }
  }
  return Object.fromEntries(pipelines);
}

export function processorIds(steps: readonly Step[]): string[] {
  return steps.flatMap((step) => ("condition" in step ? processorIds([...step.ifTrue, ...step.ifFalse]) : step.id));
}

function isoTime(time: number | undefined): string | undefined {
  return time === undefined ? undefined : new Date(time).toISOString();
}
