import { BufferPool } from "../component/buffer-pool.js";
import { describeError, StoppedError } from "../component/errors.js";
import { LogEvent } from "../component/event.js";
import { EncryptionKeyError } from "../component/keyring.js";
import type { Logger } from "../component/logger.js";
import type { Paths } from "../component/paths.js";
import { SharedResources } from "../component/shared-resources.js";
import type { Fields } from "../component/value.js";
import { VERSION } from "../component/version.js";
import { type ConfigProblem, formatProblem } from "../config/problems.js";
import type { HostSettings, ReceiverSettings } from "../config/settings.js";
import { suggest } from "../config/suggest.js";
import type { AdminServer } from "./admin/server.js";
import { Buckets } from "./buckets.js";
import { Compartment } from "./compartment.js";
import { Outlet } from "./delivery/outlet.js";
import { Logs } from "./logs/logs.js";
import type { HostParts, Runner } from "./runner.js";
import { type HostStats, sumOfCounts, Tally } from "./stats.js";
import { type HostStatus, statusOf } from "./status.js";
import { Deadline, settlesBy, Waiters } from "./stopping.js";
import type { HostView } from "./view.js";

/** A line of text, a plain object of fields, or an event that the host takes over. */
export type Publishable = string | object | LogEvent;

type ThreadMaker = (receiver: ReceiverSettings, parts: HostParts) => Runner;

/** Runs the receivers and exporters of one config. It starts once and stops once. */
export class Host {
  /** What is doubtful in the config. `start` logs these. */
  readonly warnings: readonly ConfigProblem[];
  readonly #settings: HostSettings;
  readonly #parts: HostParts;
  readonly #logger: Logger;
  readonly #outlets = new Map<string, Outlet>();
  readonly #compartments = new Map<string, Runner>();
  readonly #restarts = new Map<string, Promise<void>>();
  readonly #failedExporters: string[] = [];
  readonly #waiters = new Waiters();
  readonly #view: HostView;
  #admin: AdminServer | undefined;
  #active = 0;
  #running = false;
  #ended = false;
  #started: Promise<void> | undefined;
  #stopped: Promise<HostStats> | undefined;

  /** Use `createHost`. */
  constructor(
    settings: HostSettings,
    logger: Logger | undefined,
    once: boolean,
    inThread?: ThreadMaker,
    extraStatus?: () => object,
  ) {
    const logs = new Logs(settings.logs, logger);
    this.warnings = settings.warnings;
    this.#settings = settings;
    this.#logger = logs.for("host");
    this.#parts = {
      outlets: this.#outlets,
      buffers: new BufferPool(),
      buckets: new Buckets(),
      shared: new SharedResources(),
      logs,
      once,
      receivers: settings.receivers.length,
    };
    const host = this;
    this.#view = {
      get state() {
        if (host.#stopped !== undefined) return host.#ended ? "stopped" : "stopping";
        return host.#running ? "running" : host.#started === undefined ? "created" : "starting";
      },
      settings,
      runners: this.#compartments,
      outlets: this.#outlets,
      logs,
      reloads: { succeeded: 0, failed: 0, time: undefined, error: undefined },
      extraStatus: () => ({ ...extraStatus?.() }) as Fields,
    };
    for (const receiver of settings.receivers) {
      const threaded = receiver.thread && inThread?.(receiver, this.#parts);
      this.#compartments.set(receiver.id, threaded ?? new Compartment(receiver, new Tally(), this.#parts));
    }
  }

  /** Starts the exporters, then the receivers. If one cannot start, all that had started is stopped again. */
  start(): Promise<void> {
    this.#started ??= this.#start();
    return this.#started;
  }

  /** Hands events to an `embedded` receiver, and resolves when they are safe. */
  async publish(receiverId: string, events: Publishable | readonly Publishable[]): Promise<void> {
    const list: readonly Publishable[] = Array.isArray(events) ? events : [events];
    const copies = list.map((event) => (event instanceof LogEvent ? event : LogEvent.from(event)));
    return this.#compartment(receiverId).accept(copies);
  }

  /** Resolves when every receiver has ended and what it read is delivered, or the host has stopped. */
  finished(): Promise<void> {
    return this.#waiters.until(() => this.#ended || (this.#running && this.#active === 0));
  }

  /** Stops one receiver as `shutdown` would, and starts it afresh from its checkpoints. The others go on. */
  restart(receiverId: string): Promise<void> {
    const restart = Promise.allSettled([this.#restarts.get(receiverId)]).then(() => this.#restart(receiverId));
    this.#restarts.set(receiverId, restart);
    return restart;
  }

  /** Delivers what it can within `shutdown_timeout`, saves, and lets go of everything. Never rejects. */
  shutdown(): Promise<HostStats> {
    this.#stopped ??= this.#shutdown();
    return this.#stopped;
  }

  paths(receiverId: string): Paths {
    return this.#compartment(receiverId).settings.paths;
  }

  status(): HostStatus {
    return statusOf(this.#view);
  }

  stats(): HostStats {
    const compartments = [...this.#compartments.values()];
    const receivers = new Map(compartments.map((one) => [one.settings.id, one.stats()]));
    const failed = new Set([...compartments.flatMap(({ failures }) => [...failures.keys()]), ...this.#failedExporters]);
    return { ...sumOfCounts([...receivers.values()]), failed: [...failed], receivers: Object.fromEntries(receivers) };
  }

  async #start(): Promise<void> {
    const { logs, buffers } = this.#parts;
    let starting = "the host";
    const next = (id: string): void => {
      if (this.#stopped !== undefined) throw new StoppedError("the host was shut down before it had started");
      starting = id;
    };
    try {
      next(starting);
      await logs.start();
      for (const warning of this.warnings) logs.for("config").warn(formatProblem(warning));
      if (this.#settings.admin !== undefined) {
        next("the admin server");
        const { AdminServer } = await import("./admin/server.js");
        this.#admin = await AdminServer.start(this.#settings.admin, this.#view);
        if (this.#stopped !== undefined) await this.#admin.close();
      }
      for (const settings of this.#settings.exporters) {
        next(settings.id);
        const outlet = new Outlet(settings, buffers, logs.for(settings.id));
        this.#outlets.set(settings.id, outlet);
        await this.#unlessEnded(outlet.exporter.start?.());
      }
      // Threads take a moment to load, which they can do side by side.
      const threads = [...this.#compartments.values()].filter(({ settings }) => settings.thread !== undefined);
      const begun = new Map(threads.map((thread) => [thread, thread.start()]));
      void Promise.allSettled(begun.values());
      const ready: Runner[] = [];
      for (const [id, compartment] of this.#compartments) {
        next(id);
        try {
          await this.#unlessEnded(begun.get(compartment) ?? compartment.start());
          ready.push(compartment);
        } catch (error) {
          // A wrong key concerns one receiver's stored data, and is no reason to hold up the logs of the others.
          if (!(error instanceof EncryptionKeyError) || this.#compartments.size === 1) throw error;
          compartment.fail(describeError(error));
          await compartment.stop(this.#deadline());
        }
      }
      next("the host");
      this.#logger.info(`Bulkhead ${VERSION} has started`, { receivers: ready.length, exporters: this.#outlets.size });
      for (const compartment of ready) void this.#while(compartment.run());
      this.#running = true;
      this.#waiters.check();
    } catch (error) {
      await this.shutdown();
      throw error instanceof StoppedError
        ? error
        : new Error(`${starting} cannot start: ${describeError(error)}`, { cause: error });
    }
  }

  async #restart(id: string): Promise<void> {
    const old = this.#compartment(id);
    const checkRunning = (): void => {
      if (!this.#running || this.#stopped !== undefined) throw new StoppedError("the host is not running");
    };
    checkRunning();
    const replace = async (): Promise<void> => {
      await old.stop(this.#deadline());
      checkRunning();
      const fresh = old.successor();
      this.#compartments.set(id, fresh);
      try {
        await this.#unlessEnded(fresh.start());
      } catch (error) {
        if (!(error instanceof StoppedError)) fresh.fail(describeError(error));
        await fresh.stop(this.#deadline());
        throw error;
      }
      void this.#while(fresh.run());
    };
    await this.#while(replace());
  }

  /** A component that never finishes starting must not keep the caller waiting after a shutdown. */
  async #unlessEnded(starting: unknown): Promise<void> {
    let settled = false;
    const work = Promise.resolve(starting).finally(() => {
      settled = true;
      this.#waiters.check();
    });
    await Promise.race([work, this.#waiters.until(() => settled || this.#ended)]);
    if (!settled) throw new StoppedError("the host was shut down before it had started");
    await work;
  }

  /** The host has not finished while `work` is under way. */
  async #while(work: Promise<void>): Promise<void> {
    this.#active++;
    try {
      await work;
    } finally {
      this.#active--;
      this.#waiters.check();
    }
  }

  async #shutdown(): Promise<HostStats> {
    const deadline = this.#deadline();
    const { logs } = this.#parts;
    const compartments = [...this.#compartments.values()];
    const stopped = Promise.all(compartments.map((compartment) => compartment.stop(deadline)));
    // Exporters outlive the sending, and need not wait for a receiver that hangs in `close`.
    await settlesBy(deadline.acknowledgingEnds, stopped);
    const closeExporter = async ({ id, exporter }: Outlet): Promise<void> => {
      let problem: string | undefined;
      const closing = (async () => exporter.close?.())().catch((error: unknown) => {
        problem = describeError(error);
      });
      if (!(await settlesBy(deadline.ends, closing))) problem = "shutdown_timeout ran out";
      if (problem === undefined) return;
      logs.for(id).error(`cannot close: ${problem}`);
      this.#failedExporters.push(id);
    };
    await Promise.all([stopped, ...[...this.#outlets.values()].map(closeExporter)]);
    const stats = this.stats();
    const { receivers: _, failed, ...counts } = stats;
    const telling = Object.entries(counts).filter(([name, count]) => count > 0 || name === "delivered");
    if (this.#running) this.#logger.info("Bulkhead has stopped", Object.fromEntries(telling));
    await settlesBy(deadline.ends, Promise.allSettled([this.#admin?.close(), logs.close()]));
    this.#ended = true;
    this.#waiters.check();
    return stats;
  }

  #deadline(): Deadline {
    return new Deadline(this.#settings.shutdownTimeoutMs);
  }

  #compartment(id: string): Runner {
    const compartment = this.#compartments.get(id);
    if (compartment !== undefined) return compartment;
    throw new RangeError(`no receiver "${id}" is in a pipeline${suggest(id, this.#compartments.keys())}`);
  }
}
