import { randomUUID } from "node:crypto";
import { hostname } from "node:os";
import { describeError, StoppedError } from "../component/errors.js";
import type { LogEvent } from "../component/event.js";
import { Keyring } from "../component/keyring.js";
import type { Logger } from "../component/logger.js";
import type { Receiver } from "../component/receiver.js";
import { SharedResources } from "../component/shared-resources.js";
import { type Fields, share } from "../component/value.js";
import { VERSION } from "../component/version.js";
import type { PipelineSettings, ReceiverSettings, Step } from "../config/settings.js";
import { Chain } from "./chain.js";
import { lockDirectory, readAgentId } from "./data-directory.js";
import { DeadLetters } from "./dead-letters/store.js";
import type { Identity } from "./decorator.js";
import type { Route } from "./delivery/courier.js";
import type { Outlet } from "./delivery/outlet.js";
import type { FileLock } from "./file-lock.js";
import { Roster } from "./inputs/roster.js";
import type { Ledger } from "./ledger.js";
import { Pipeline, tuningOf } from "./pipeline.js";
import { createQueue, warnOfOrphans } from "./queue/create.js";
import { Failures, type HostParts, type Runner } from "./runner.js";
import { Source, type Surroundings } from "./source.js";
import { type ReceiverState, type ReceiverStats, sumOfExporters, type Tally } from "./stats.js";
import { type Deadline, SALVAGE_MS, settlesBy, sharedController } from "./stopping.js";
import type { TapPoll } from "./tap/taps.js";

/** One run of one receiver, with all that it shares with no other: directory, processors, queues and dead letters. */
export class Compartment implements Runner {
  readonly settings: ReceiverSettings;
  readonly tally: Tally;
  readonly failures = new Failures(() => this.#host.failed?.());
  readonly #host: HostParts;
  readonly #logger: Logger;
  readonly #shared = new SharedResources();
  readonly #stopping = sharedController();
  readonly #expired = sharedController();
  readonly #signals = { stopping: this.#stopping.signal, expired: this.#expired.signal };
  /** All but those of the inputs. */
  readonly #ownChains: Chain[] = [];
  readonly #pipelines: Pipeline[] = [];
  #receiver: Source | undefined;
  #roster: Roster | undefined;
  #lock: FileLock | undefined;
  #state: ReceiverState = "created";
  #starting: Promise<void> | undefined;
  #stopped: Promise<void> | undefined;

  constructor(settings: ReceiverSettings, tally: Tally, host: HostParts) {
    this.settings = settings;
    this.tally = tally;
    this.#host = host;
    this.#logger = host.logs.for(settings.id);
  }

  start(): Promise<void> {
    this.#starting ??= this.#start();
    return this.#starting;
  }

  async run(): Promise<void> {
    const receiver = this.#receiver;
    if (this.#stopped !== undefined || receiver === undefined) return this.#stopped;
    this.#state = "running";
    const stopping = new Promise((resolve) => this.#signals.stopping.addEventListener("abort", resolve));
    const ended = Promise.all([receiver.run(), this.#roster?.run()]);
    await Promise.race([ended.then(() => this.#drain()), stopping]);
    if (this.#stopped !== undefined) return this.#stopped;
    this.#state = "finished";
  }

  async accept(events: LogEvent[]): Promise<void> {
    const { id } = this.settings;
    const receiver = this.#receiver?.receiver;
    if (this.#state !== "running" || this.#stopped !== undefined || this.failures.has(id)) {
      throw new StoppedError(`${id} is not running${this.failures.has(id) ? `: ${this.failures.get(id)}` : ""}`);
    }
    if (receiver?.accept === undefined) throw new TypeError(`${id} takes no events; publish to an embedded receiver`);
    return receiver.accept(events);
  }

  fail(reason: string): void {
    this.failures.set(this.settings.id, reason);
    this.#logger.error(`cannot start: ${reason}`);
  }

  stop(deadline: Deadline): Promise<void> {
    this.#stopped ??= this.#stop(deadline);
    return this.#stopped;
  }

  stats(): ReceiverStats {
    const { published, filtered, errors, counters } = this.tally;
    const exporters = new Map([...this.tally.exporters].map(([id, counts]) => [id, { ...counts }]));
    for (const { queue } of this.#pipelines) {
      for (const [id, events] of queue.backlog()) {
        const counts = exporters.get(id);
        if (counts !== undefined) counts.queued += events;
      }
    }
    const inputs = this.#sources.flatMap(({ id, receiver }): [string, Fields][] =>
      receiver?.status === undefined ? [] : [[id, statusOf(receiver)]],
    );
    const [error] = this.failures.values();
    const failed = this.failures.has(this.settings.id) || (error !== undefined && this.#state === "finished");
    return {
      state: failed ? "failed" : this.#state,
      error,
      published,
      filtered,
      errors,
      unconfirmed: this.#ledgers().reduce((sum, { unconfirmed }) => sum + unconfirmed, 0),
      ...sumOfExporters([...exporters.values()]),
      counters: Object.fromEntries(counters),
      inputs: Object.fromEntries(inputs),
      exporters: Object.fromEntries(exporters),
      routes: this.tally.routes(),
      sources: [this.#receiver?.counts ?? [], this.#roster?.counts ?? []].flat().map((counts) => ({ ...counts })),
    };
  }

  async tap(poll: TapPoll): Promise<readonly string[]> {
    return this.tally.taps.poll(poll);
  }

  async #start(): Promise<void> {
    const { settings, tally } = this;
    const { buckets, once, outlets, logs } = this.#host;
    const step = async <T>(work: Promise<T>): Promise<T> => {
      const result = await work;
      if (!this.#signals.stopping.aborted) return result;
      if (this.#signals.expired.aborted) this.#lock?.release();
      throw new StoppedError(`${settings.id} was stopped while it was starting`);
    };
    this.#lock = await lockDirectory(settings.paths.data, "data directory");
    const identity = identityOf(settings, await step(readAgentId(settings.paths.data, this.#logger)));
    const deadLetters = new DeadLetters(settings, this.#logger);
    for (const pipeline of settings.pipelines) await step(this.#addPipeline(pipeline, deadLetters));
    await step(warnOfOrphans(settings, this.#logger));
    const exporters = settings.pipelines
      .flatMap((pipeline) => (pipeline.signal === "logs" ? pipeline.exporters : []))
      .map(({ id }) => (outlets.get(id) as Outlet).exporter);
    const around: Surroundings = {
      settings,
      identity,
      tally,
      buckets,
      once,
      shared: this.#shared,
      hostShared: this.#host.shared,
      signals: this.#signals,
      receiverChain: this.#buildChain(settings.id, settings.processors),
      pipelines: this.#pipelines,
      usesStableIds: exporters.some(({ usesStableIds }) => usesStableIds),
      relaysLogs: exporters.every(({ relays }) => relays?.includes("logs")),
      loggerFor: (id) => logs.for(id),
      newChain: (name) => this.#newChain(name),
      failures: this.failures,
    };
    const inputChain = this.#buildChain(settings.id, settings.inputProcessors);
    this.#roster = new Roster(around);
    this.#roster.create();
    const receiver = new Source(settings, around, inputChain, this.#roster.listed);
    this.#receiver = receiver;
    for (const { queue } of this.#pipelines) await step(queue.start());
    for (const chain of this.#chains) await step(chain.setPaths(settings.paths));
    await step(receiver.start());
  }

  async #addPipeline(pipeline: PipelineSettings, deadLetters: DeadLetters): Promise<void> {
    const { settings, tally } = this;
    const expand = pipeline.signal === "logs" ? expanderOf(settings) : undefined;
    const routes = pipeline.exporters.map(({ id }) => {
      const outlet = this.#host.outlets.get(id) as Outlet;
      const logger = this.#host.logs.for(id, { receiver: settings.id });
      const route = { outlet, deadLetters, logger, expand, counts: tally.of(id), signals: this.#signals };
      return [route, tuningOf(settings.queue, pipeline, outlet, this.#host.receivers)] as const;
    });
    const queue = await createQueue(settings, pipeline, {
      routes,
      tally,
      logger: this.#logger,
      signals: this.#signals,
      signal: pipeline.signal,
      buffers: this.#host.buffers,
      keyring: new Keyring(settings.queue.disk?.key, settings.queue.disk?.previousKeys ?? []),
    });
    if (this.#signals.stopping.aborted) return;
    const added = new Pipeline(pipeline, this.#buildChain(settings.id, pipeline.processors), queue, this.#logger);
    this.#pipelines.push(added);
    tally.follow(added);
  }

  /** The receiver itself, then its inputs. */
  get #sources(): Source[] {
    return [...(this.#receiver === undefined ? [] : [this.#receiver]), ...(this.#roster?.sources ?? [])];
  }

  get #chains(): Chain[] {
    return [...this.#ownChains, ...(this.#roster?.chains ?? [])];
  }

  #newChain(name: string): Chain {
    return new Chain(name, {
      shared: this.#shared,
      hostShared: this.#host.shared,
      heldBack: () =>
        this.#pipelines.some(({ queue }) => queue.full) || this.#sources.some(({ ledgers }) => ledgers.logs.crowded),
      loggerFor: (id) => this.#host.logs.for(id, { receiver: name }),
      countError: () => this.tally.errors++,
    });
  }

  #buildChain(name: string, steps: readonly Step[]): Chain {
    const chain = this.#newChain(name);
    this.#ownChains.push(chain);
    chain.build(steps);
    return chain;
  }

  async #drain(): Promise<void> {
    await Promise.all(this.#pipelines.map(({ queue }) => queue.drained()));
    await this.#told();
  }

  async #told(): Promise<void> {
    await Promise.all(this.#ledgers().map((ledger) => ledger.told()));
  }

  #ledgers(): Ledger[] {
    return this.#sources.flatMap(({ ledgers }) => Object.values(ledgers));
  }

  async #stop(deadline: Deadline): Promise<void> {
    this.#stopping.abort(deadline);
    const stopSources = (): Promise<unknown> => Promise.all([this.#receiver?.stop(), this.#roster?.stop()]);
    const drained = Promise.allSettled([this.#starting])
      .then(stopSources)
      .then(() => this.#drain());
    await settlesBy(deadline.sendingEnds, drained);
    for (const { id, stuck } of this.#sources) {
      if (stuck) this.#failToClose(`shutdown_timeout ran out while stopping ${id}`);
    }
    this.#expired.abort(new StoppedError("the time for stopping has run out"));
    void stopSources();
    const patience = (): AbortSignal => AbortSignal.timeout(SALVAGE_MS);
    const quiet = this.#pipelines.flatMap(({ queue }) => [
      queue.quiet(),
      deadline.salvages && queue.salvage?.(patience()),
    ]);
    const told = Promise.all(quiet).then(() => this.#told());
    await settlesBy(deadline.acknowledgingEnds, told);

    const open = new Set<string>();
    const close = async (what: string, work: () => Promise<unknown>): Promise<void> => {
      open.add(what);
      await work().catch((error: unknown) => this.#failToClose(`cannot close ${what}: ${describeError(error)}`));
      open.delete(what);
    };
    const closeChain = async (chain: Chain): Promise<void> => {
      for (const id of await chain.close()) this.failures.set(id, "cannot close");
    };
    const closing = [
      ...this.#sources.map((source) => close(source.id, () => source.close())),
      close("the processors", () => Promise.all(this.#chains.map(closeChain))),
      ...this.#pipelines.map(({ id, queue }) => close(`the queue of ${id}`, () => queue.close())),
    ];
    if (!(await settlesBy(deadline.ends, Promise.all(closing)))) {
      this.#failToClose(`shutdown_timeout ran out while closing ${[...open].join(" and ")}`);
    }
    this.#lock?.release();
    this.#state = "stopped";
    const { unconfirmed } = this.stats();
    if (unconfirmed > 0) {
      this.#logger.warn("stopped with events unconfirmed; a source that still has them sends them again", {
        events: unconfirmed,
      });
    }
  }

  #failToClose(reason: string): void {
    this.#logger.error(reason);
    if (!this.failures.has(this.settings.id)) this.failures.set(this.settings.id, reason);
  }
}

/** Only a receiver that stands alone relays logs as payloads, so its definition can read all that its queues hold. */
function expanderOf({ definition }: ReceiverSettings): Route["expand"] {
  return definition.expand?.bind(definition);
}

/** A stop reads the stats too, so a fault in a component's `status` must go no further. */
function statusOf(receiver: Receiver): Fields {
  try {
    return receiver.status?.() ?? {};
  } catch (error) {
    return { error: describeError(error) };
  }
}

function identityOf({ agentName, definition }: ReceiverSettings, id: string): Identity {
  const name = agentName ?? hostname();
  return {
    // Dashboards, ingest pipelines and index names made for Filebeat select on this type.
    agent: share({ type: definition.beat ?? "filebeat", version: VERSION, name, id, ephemeral_id: randomUUID() }),
    host: share({ name }),
    ecs: share({ version: "8.0.0" }),
  };
}
