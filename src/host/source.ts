import { describeError, StoppedError } from "../component/errors.js";
import { LogEvent } from "../component/event.js";
import type { Logger } from "../component/logger.js";
import type { Payload, Signal } from "../component/payload.js";
import type { Acknowledgement, Input, Receiver } from "../component/receiver.js";
import type { SharedResources } from "../component/shared-resources.js";
import { sleep } from "../component/sleep.js";
import type { ReceiverSettings, SourceSettings } from "../config/settings.js";
import type { Buckets } from "./buckets.js";
import type { Chain, Slots } from "./chain.js";
import { Decorator, type Identity } from "./decorator.js";
import { dispatch, type Way } from "./dispatch.js";
import { Ledger, type Receipt } from "./ledger.js";
import type { Pipeline } from "./pipeline.js";
import { Scheduler } from "./scheduler.js";
import { StableIds } from "./stable-ids.js";
import type { InputCounts, Tally } from "./stats.js";
import { type StopSignals, sharedController, Waiters } from "./stopping.js";

/** A publisher that never has to wait still lets timers, sockets and other receivers have a turn this often. */
const LONGEST_TURN_MS = 20;

/** What the sources of one receiver have in common. */
export interface Surroundings {
  readonly settings: ReceiverSettings;
  readonly identity: Identity;
  readonly shared: SharedResources;
  readonly hostShared: SharedResources;
  readonly receiverChain: Chain;
  readonly pipelines: readonly Pipeline[];
  readonly tally: Tally;
  readonly buckets: Buckets;
  readonly signals: StopSignals;
  readonly once: boolean;
  readonly usesStableIds: boolean;
  /** Every exporter of logs takes payloads. */
  readonly relaysLogs: boolean;
  loggerFor(id: string): Logger;
  /** An empty one, to be built and closed by the caller. */
  newChain(name: string): Chain;
  /** The reason for each component that has failed, and is not running again. */
  readonly failures: Map<string, string>;
}

/** A receiver, or an input inside one, as the host runs it. */
export class Source {
  readonly id: string;
  readonly type: string;
  /** One for each signal, so that a slow pipeline of one holds up no acknowledgement of another. */
  readonly ledgers: Readonly<Record<Signal, Ledger>>;
  readonly receiver: Receiver | undefined;
  readonly counts: InputCounts;
  readonly #around: Surroundings;
  readonly #logger: Logger;
  readonly #way: Way;
  readonly #scheduler: Scheduler | undefined;
  readonly #stableIds: StableIds | undefined;
  readonly #producing = sharedController();
  readonly #waiters = new Waiters();
  #dispatching = 0;
  #turnStarted = 0;
  #started = false;
  #inStop = false;
  #finishing = false;
  #batchMissing = false;
  #closed: Promise<void> | undefined;
  #running: Promise<void> | undefined;
  #stopped: Promise<void> | undefined;

  constructor(
    settings: SourceSettings,
    around: Surroundings,
    inputChain: Chain,
    inputs: readonly Input[],
    counts = noCounts(settings),
  ) {
    const { id, definition, options, inputId, policies } = settings;
    const { identity, receiverChain, tally, signals, shared, once } = around;
    const pipelines = around.pipelines.filter(({ signal }) => signal === "logs");
    const logger = around.loggerFor(id);
    const chains = [inputChain, receiverChain, ...pipelines.map(({ chain }) => chain)].filter(({ empty }) => !empty);
    const count = (name: string, amount?: number): void => tally.count(name, amount);
    this.id = id;
    this.type = definition.type;
    this.#around = around;
    this.#logger = logger;
    // Of the Beats, only Filebeat names its input in each event.
    const type = around.settings.definition.beat === undefined ? definition.type : undefined;
    const decorator = new Decorator(type, settings.decoration, identity);
    this.counts = counts;
    this.#way = { decorator, inputChain, receiverChain, pipelines, tally, input: this.counts };
    if (policies.length > 0) this.#scheduler = new Scheduler(policies, around.buckets, signals.stopping, count);
    if (around.usesStableIds) this.#stableIds = new StableIds([`${identity.agent.id}`, `${identity.agent.name}`, id]);
    const ledgerFor = (stateful: readonly Chain[]): Ledger =>
      new Ledger({
        logger,
        countError: () => tally.errors++,
        async flush() {
          for (const chain of stateful) await chain.flush();
        },
      });
    this.ledgers = { logs: ledgerFor(chains), traces: ledgerFor([]), metrics: ledgerFor([]) };
    const untouched = chains.length === 0 && policies.length === 0 && decorator.leavesRecordsAlone;
    const needsEvents = !(untouched && around.relaysLogs && id === around.settings.id);
    const { paths, registry } = around.settings;
    this.receiver = definition.create(options, {
      id,
      inputId,
      logger,
      paths,
      registry,
      shared,
      once,
      count,
      discovered: settings.discovered,
      hostShared: around.hostShared,
      signal: this.#producing.signal,
      inputs: inputs,
      signals: new Set(around.pipelines.map(({ signal }) => signal)),
      needsEvents,
      publish: (events, acknowledgement) => this.#publish(events, acknowledgement),
      relay: async (payload, acknowledgement) =>
        payload.signal === "logs" && needsEvents && definition.expand !== undefined
          ? this.#publish(definition.expand(payload), acknowledgement)
          : this.#relay(payload, acknowledgement),
      isFull: (signal = "logs") => this.#isFull(signal),
    });
  }

  async start(): Promise<void> {
    if (this.#started || this.#producing.signal.aborted) return;
    this.#started = true;
    try {
      await this.receiver?.start?.();
    } catch (error) {
      throw this.id === this.#around.settings.id ? error : new Error(`the input ${this.id}`, { cause: error });
    }
  }

  run(): Promise<void> {
    this.#running ??= this.#run();
    return this.#running;
  }

  /** Resolves when the component has stopped, and all that it published is in the queues. */
  stop(): Promise<void> {
    this.#stopped ??= this.#stop();
    return this.#stopped;
  }

  /** The component's `stop` has not returned, and not because it waits for its events. */
  get stuck(): boolean {
    return this.#inStop && Object.values(this.ledgers).every(({ unconfirmed }) => unconfirmed === 0);
  }

  /** Asks the component to read what is there and end. */
  finish(): void {
    if (this.#finishing || this.#running === undefined) return;
    this.#finishing = true;
    if (this.receiver?.finish === undefined) void this.stop();
    else void this.#guard("cannot finish", () => this.receiver?.finish?.());
  }

  /** After `stop`: resolves when the component has been told of all that can still become safe, or is closed. */
  async settled(): Promise<void> {
    if (this.#batchMissing) return;
    await Promise.all(Object.values(this.ledgers).map((ledger) => ledger.settled()));
  }

  close(): Promise<void> {
    this.#closed ??= this.#close();
    return this.#closed;
  }

  async #close(): Promise<void> {
    for (const ledger of Object.values(this.ledgers)) ledger.close();
    if (this.#started) await this.#guard("cannot close", () => this.receiver?.close?.());
  }

  async #run(): Promise<void> {
    const { signal } = this.#producing;
    if (signal.aborted) return;
    await this.#guard("failed", async () => {
      if (this.receiver?.run !== undefined) return this.receiver.run();
      // A receiver that only listens has no end of its own.
      while (!this.#around.once && !signal.aborted) await sleep(Number.POSITIVE_INFINITY, signal);
    });
    await this.#dispatched();
    for (const { queue } of this.#around.pipelines) queue.flush();
  }

  async #stop(): Promise<void> {
    this.#producing.abort();
    this.#inStop = true;
    if (this.#started) await this.#guard("cannot stop", () => this.receiver?.stop?.());
    this.#inStop = false;
    await this.#running;
    await this.#dispatched();
  }

  async #dispatched(): Promise<void> {
    await this.#scheduler?.idle();
    await this.#waiters.until(() => this.#dispatching === 0);
  }

  async #guard(what: string, work: () => unknown): Promise<void> {
    try {
      await work();
    } catch (error) {
      this.#fail(what, error);
    }
  }

  #fail(what: string, error: unknown): void {
    if (this.#producing.signal.aborted && (error instanceof StoppedError || isAbort(error))) return;
    const reason = describeError(error);
    this.#logger.error(`${what}: ${reason}`);
    if (!this.#around.failures.has(this.id)) this.#around.failures.set(this.id, reason);
    this.#producing.abort();
  }

  async #publish(events: (LogEvent | object)[], acknowledgement: Acknowledgement | undefined): Promise<void> {
    if (this.#around.signals.expired.aborted) throw new StoppedError(`${this.id} has stopped`);
    if (this.#way.pipelines.length === 0) throw new RangeError(`${this.id} is in no logs pipeline`);
    const slots: Slots = events.map(asEvent);
    // The receiver may hold on to its list while it waits for room, and that must keep no event alive.
    if (!Object.isFrozen(events)) (events as unknown[]).fill(null);
    this.#stableIds?.assign(slots);
    this.#way.tally.published += slots.length;
    const receipt = this.ledgers.logs.open(slots.length, acknowledgement);
    if (this.#scheduler === undefined) return this.#dispatch(slots, receipt, 0);
    return this.#scheduler.admit(slots, (step, first) =>
      this.#guard("failed", () => this.#dispatch([...step], receipt, first)),
    );
  }

  async #relay(payload: Payload, acknowledgement: Acknowledgement | undefined): Promise<void> {
    const { pipelines, tally, signals } = this.#around;
    if (signals.expired.aborted) throw new StoppedError(`${this.id} has stopped`);
    const carriers = pipelines.filter(({ signal }) => signal === payload.signal);
    if (carriers.length === 0) throw new RangeError(`${this.id} is in no ${payload.signal} pipeline`);
    tally.published += payload.count;
    this.counts.received += payload.count;
    if (tally.taps.wanted) tally.taps.offerPayload(this.id, payload, carriers, this.#around.settings.definition);
    const receipt = this.ledgers[payload.signal].open(payload.count, acknowledgement);
    const admissions = payload.count === 0 ? [] : carriers.map((pipeline) => pipeline.relay(payload, receipt));
    receipt.dispatched(payload.count);
    await Promise.all(admissions);
    if (this.ledgers[payload.signal].crowded) await this.#room(payload.signal);
  }

  #room(wanted: Signal): Promise<void> {
    const room = this.ledgers[wanted].room();
    for (const { signal, queue } of this.#around.pipelines) {
      if (signal !== wanted) continue;
      queue.flush();
      queue.relieve(room);
    }
    return room;
  }

  #isFull(wanted: Signal): boolean {
    if (this.ledgers[wanted].crowded || (wanted === "logs" && this.#scheduler?.full)) return true;
    return this.#around.pipelines.some(({ signal, queue }) => signal === wanted && queue.full);
  }

  async #dispatch(slots: Slots, receipt: Receipt, first: number): Promise<void> {
    if (this.#around.signals.expired.aborted) throw new StoppedError(`${this.id} has stopped`);
    this.#dispatching++;
    try {
      await dispatch(this.#way, slots, receipt, first);
    } catch (error) {
      // Acknowledgements come in order, so none can follow a batch that never reached the queues.
      this.#batchMissing = true;
      if (!(error instanceof StoppedError || this.#around.signals.expired.aborted)) this.#fail("failed", error);
      throw error;
    } finally {
      this.#dispatching--;
      this.#waiters.check();
    }
    if (this.ledgers.logs.crowded) await this.#room("logs");
    if (performance.now() - this.#turnStarted < LONGEST_TURN_MS) return;
    await new Promise(setImmediate);
    this.#turnStarted = performance.now();
  }
}

export function noCounts({ id, inputId, definition }: SourceSettings): InputCounts {
  return { id, name: inputId, type: definition.type, received: 0, filtered: 0 };
}

function asEvent(event: LogEvent | object): LogEvent {
  return event instanceof LogEvent ? event : LogEvent.from(event);
}

function isAbort(error: unknown): boolean {
  return error instanceof Error && error.name === "AbortError";
}
