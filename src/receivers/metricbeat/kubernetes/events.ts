import type { ReceiverContext } from "../../../component/receiver.js";
import type { Lease } from "../../../component/shared-resources.js";
import type { Fields } from "../../../component/value.js";
import { labelFields } from "../../../protocols/containers/labels.js";
import {
  type Cluster,
  type KubeEvent,
  type Mirror,
  NO_CLUSTER,
  openCluster,
} from "../../../protocols/kubernetes/index.js";
import type { PodOptions } from "../../../protocols/kubernetes/options.js";
import { below } from "../fields.js";

/** A watch cannot be paused, since others share it. */
const MAX_WAITING = 50_000;
const BATCH = 500;

type Options = PodOptions & { readonly skip_older: boolean };

/** The cluster's events, each time one happens. */
export class EventFeed {
  readonly #options: Options;
  readonly #context: ReceiverContext;
  readonly #maxWaiting: number;
  readonly #waiting: KubeEvent[] = [];
  #cluster: Lease<Cluster> | undefined;
  #watch: Lease<Mirror<KubeEvent>> | undefined;
  #unsubscribe: (() => void) | undefined;
  #wake: (() => void) | undefined;

  constructor(options: Options, context: ReceiverContext, maxWaiting = MAX_WAITING) {
    this.#maxWaiting = maxWaiting;
    this.#options = options;
    this.#context = context;
  }

  get waiting(): number {
    return this.#waiting.length;
  }

  async open(): Promise<void> {
    // An event's times are in whole seconds.
    const since = this.#options.skip_older ? Math.floor(Date.now() / 1000) * 1000 : -Infinity;
    this.#cluster = await openCluster(this.#context, this.#options);
    this.#watch = await this.#cluster?.resource.watch("events", { namespace: this.#options.namespace });
    this.#unsubscribe = this.#watch?.resource.subscribe({
      changed: (event, previous) => {
        // An event that expires is announced once more, with nothing new but its version.
        const isNews = previous ? occurrenceOf(previous) !== occurrenceOf(event) : !(lastSeen(event) < since);
        if (isNews) this.#add(event);
      },
    });
  }

  /** Throws if events are not arriving. */
  async check(): Promise<void> {
    if (this.#watch === undefined) throw new Error(NO_CLUSTER);
    await this.#watch.resource.settled;
    if (!this.#watch.resource.live) throw new Error("cannot watch the cluster's events; Bulkhead's log says why");
  }

  /** Publishes until the stop, or with `untilEmpty` what is waiting now. */
  async run(publish: (events: Fields[]) => Promise<void>, untilEmpty: boolean): Promise<void> {
    const { signal } = this.#context;
    const wake = (): void => this.#wake?.();
    signal.addEventListener("abort", wake, { once: true });
    while (!signal.aborted) {
      if (this.#waiting.length > 0) {
        await publish(this.#waiting.splice(0, BATCH).map((event) => fieldsOf(event, this.#options)));
      } else if (untilEmpty) {
        return;
      } else {
        await new Promise<void>((resolve) => {
          this.#wake = resolve;
        });
      }
    }
  }

  async close(): Promise<void> {
    this.#unsubscribe?.();
    if (this.#waiting.length > 0) this.#drop(this.#waiting.length, "the module stopped before there was room for them");
    await this.#watch?.release();
    await this.#cluster?.release();
  }

  #add(event: KubeEvent): void {
    if (this.#context.signal.aborted) return;
    if (this.#waiting.length >= this.#maxWaiting)
      this.#drop(BATCH, `${this.#maxWaiting} are waiting for room in the queue`);
    this.#waiting.push(event);
    this.#wake?.();
  }

  #drop(count: number, why: string): void {
    this.#waiting.splice(0, count);
    this.#context.count("events_dropped", count);
    this.#context.logger.warn(`dropped ${count} Kubernetes events: ${why}`);
  }
}

/** The newer events API counts in `series`, and the older one beside it. */
function lastTime(event: KubeEvent): string | undefined {
  return event.series?.lastObservedTime ?? event.lastTimestamp ?? event.eventTime ?? undefined;
}

function lastSeen(event: KubeEvent): number {
  return Date.parse(lastTime(event) ?? event.metadata.creationTimestamp ?? "");
}

function occurrenceOf(event: KubeEvent): string {
  return JSON.stringify([event.series?.count ?? event.count, lastTime(event), event.message]);
}

function fieldsOf(event: KubeEvent, options: Options): Fields {
  const { metadata, involvedObject: object, source } = event;
  const fields = below("kubernetes.event", {
    message: event.message,
    reason: event.reason,
    type: event.type,
    count: event.series?.count ?? event.count,
    "source.component": source?.component || event.reportingComponent || undefined,
    "source.host": source?.host,
    "timestamp.first_occurrence": event.firstTimestamp ?? event.eventTime ?? undefined,
    "timestamp.last_occurrence": lastTime(event),
    "involved_object.api_version": object?.apiVersion,
    "involved_object.kind": object?.kind,
    "involved_object.name": object?.name,
    "involved_object.resource_version": object?.resourceVersion,
    "involved_object.uid": object?.uid,
    "metadata.name": metadata.name,
    "metadata.namespace": metadata.namespace,
    "metadata.uid": metadata.uid,
    "metadata.generate_name": metadata.generateName,
    "metadata.resource_version": metadata.resourceVersion,
    "metadata.timestamp.created": metadata.creationTimestamp,
  });
  // These keys are the users' own, and are not to be expanded.
  Object.assign(((fields.kubernetes as Fields).event as Fields).metadata as Fields, {
    labels: labelFields(metadata.labels, options.labels.dedot),
    annotations: labelFields(metadata.annotations, options.annotations.dedot),
  });
  return fields;
}
