import { describeError, StoppedError } from "../component/errors.js";
import { LogEvent } from "../component/event.js";
import type { Logger } from "../component/logger.js";
import type { Paths } from "../component/paths.js";
import type { Fields } from "../component/value.js";
import { VERSION } from "../component/version.js";
import { LoadedConfig } from "../config/load.js";
import { nodeFromPlain } from "../config/node.js";
import { type ConfigProblem, formatProblem } from "../config/problems.js";
import type { HostOptions } from "./create.js";
import { type Listener, type ReloadResult, Subscribers } from "./events.js";
import { Lineup } from "./lineup.js";
import { Logs } from "./logs/logs.js";
import { AmendedConfig } from "./reload/amended-config.js";
import { Changeover } from "./reload/changeover.js";
import type { Generation, GenerationReader } from "./reload/generation.js";
import { planAddition, planReload, planRemoval } from "./reload/plan.js";
import { Turns } from "./reload/turns.js";
import { Services } from "./services.js";
import type { HostStats } from "./stats.js";
import { type HostStatus, statusOf } from "./status.js";
import { Deadline, settlesBy } from "./stopping.js";
import type { HostState, HostView, ReloadRecord } from "./view.js";

/** A line of text, a plain object of fields, or an event that the host takes over. */
export type Publishable = string | object | LogEvent;

/** Runs the receivers and exporters of a config, which can be changed meanwhile. It starts once and stops once. */
export class Host {
  readonly #reader: GenerationReader;
  readonly #logs: Logs;
  readonly #logger: Logger;
  readonly #subscribers: Subscribers;
  readonly #lineup: Lineup;
  readonly #view: HostView;
  readonly #services: Services;
  readonly #changeover: Changeover;
  readonly #turns = new Turns();
  #config: AmendedConfig;
  #reloads: ReloadRecord = { succeeded: 0, failed: 0, time: undefined, error: undefined };
  #started: Promise<void> | undefined;
  #stopped: Promise<HostStats> | undefined;

  /** Use `createHost`. */
  constructor(config: LoadedConfig, generation: Generation, reader: GenerationReader, options: HostOptions) {
    const logs = new Logs(generation.common.logs, options.logger);
    this.#config = new AmendedConfig(config);
    this.#reader = reader;
    this.#logs = logs;
    this.#logger = logs.for("host");
    this.#subscribers = new Subscribers(this.#logger);
    const lineup = new Lineup(generation, logs, options.once ?? false, this.#subscribers);
    const host = this;
    this.#lineup = lineup;
    this.#view = {
      get state() {
        return host.#state();
      },
      get settings() {
        return lineup.settings;
      },
      get reloads() {
        return host.#reloads;
      },
      runners: lineup.runners,
      outlets: lineup.outlets.byId,
      logs,
      extraStatus: () => ({ ...options.extraStatus?.() }) as Fields,
    };
    this.#services = new Services(this.#view);
    this.#changeover = new Changeover(lineup, this.#services);
  }

  /** What is doubtful in the config. `start` and `reload` log these. */
  get warnings(): readonly ConfigProblem[] {
    return this.#lineup.settings.warnings;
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
    return this.#lineup.supervisor(receiverId).accept(copies);
  }

  /** Resolves when every receiver has ended and what it read is delivered, or the host has stopped. */
  finished(): Promise<void> {
    return this.#lineup.finished();
  }

  /** Stops one receiver as `shutdown` would, and starts it afresh from its checkpoints. The others go on. */
  restart(receiverId: string): Promise<void> {
    const lineup = this.#lineup;
    const restart = async (): Promise<void> => {
      const supervisor = lineup.supervisor(receiverId);
      this.#checkRunning();
      supervisor.hold();
      try {
        await supervisor.stop(lineup.deadline());
        this.#checkRunning();
        await supervisor.resume();
      } finally {
        supervisor.release();
      }
    };
    return lineup.busyWith(this.#turns.forOne(receiverId, restart));
  }

  /**
   * Changes to another config, restarting only what differs. If it is wrong or cannot start, this rejects, and the
   * running one goes on. A function is called for the config when its turn has come, and may fail in the same way.
   */
  async reload(config: object | (() => Promise<object>)): Promise<ReloadResult> {
    const given = typeof config === "function" ? (config as () => Promise<object>) : LoadedConfig.from(config);
    return this.#change(async () => {
      try {
        const result = await this.#reload(given instanceof LoadedConfig ? given : LoadedConfig.from(await given()));
        this.#noteReload(undefined);
        const { added, removed, restarted, kept } = result;
        const lists = Object.entries({ added, removed, restarted }).filter(([, ids]) => ids.length > 0);
        const details = Object.fromEntries(lists.map(([name, ids]) => [name, ids.join(", ")]));
        this.#logger.info("the config is reloaded", { ...details, kept: kept.length });
        this.#subscribers.tell({ type: "reload", state: "applied", ...result });
        return result;
      } catch (thrown) {
        this.#checkRunning();
        const error = describeError(thrown);
        this.#noteReload(error);
        this.#logger.error(`the new config is refused, and the running one goes on: ${error}`);
        this.#subscribers.tell({ type: "reload", state: "refused", error });
        throw thrown;
      }
    });
  }

  /** Starts one more receiver, as if it stood in the config and in those pipelines. No other is disturbed. */
  async addReceiver(id: string, options: object = {}, where: { pipelines?: readonly string[] } = {}): Promise<void> {
    const [node, pipelines] = [nodeFromPlain(options), where.pipelines && [...where.pipelines]];
    return this.#change(async () => {
      const { generation, parts } = this.#lineup;
      if (generation.receivers.has(id)) throw new RangeError(`there is a receiver "${id}" already`);
      const config = this.#config.with(id, node, pipelines);
      const next = await this.#reader.read(config.written());
      this.#checkRunning();
      await this.#changeover.apply(planAddition(generation, next, id, parts.buckets));
      this.#config = config;
      this.#warn(next.common.warnings.filter(({ setting }) => `${setting}.`.startsWith(`receivers.${id}.`)));
    });
  }

  /** Stops one receiver as `shutdown` would, and forgets it. Its data directory stays. */
  removeReceiver(id: string): Promise<void> {
    return this.#change(async () => {
      await this.#changeover.apply(planRemoval(this.#lineup.generation, this.#lineup.supervisor(id).id));
      this.#config = this.#config.without(id);
    });
  }

  /** Tells of every change of a receiver's state, and of every reload, until the function that it returns is called. */
  subscribe(listener: Listener): () => void {
    return this.#subscribers.add(listener);
  }

  /** Delivers what it can within `shutdown_timeout`, saves, and lets go of everything. Never rejects. */
  shutdown(): Promise<HostStats> {
    this.#stopped ??= this.#shutdown();
    return this.#stopped;
  }

  paths(receiverId: string): Paths {
    return this.#lineup.supervisor(receiverId).runner.settings.paths;
  }

  /** Writes to Bulkhead's own logs under this name, for a program that steers the host. */
  loggerFor(name: string): Logger {
    return this.#logs.for(name);
  }

  status(): HostStatus {
    return statusOf(this.#view);
  }

  stats(): HostStats {
    return this.#lineup.stats();
  }

  async #start(): Promise<void> {
    const lineup = this.#lineup;
    try {
      await lineup.step("the host", () => this.#services.openLogs());
      this.#warn(this.warnings);
      await lineup.step("the admin server", () => this.#services.openAdmin());
      await lineup.start((receivers) => {
        this.#logger.info(`Bulkhead ${VERSION} has started`, { receivers, exporters: lineup.outlets.byId.size });
      });
    } catch (error) {
      await this.shutdown();
      throw error;
    }
  }

  async #reload(config: LoadedConfig): Promise<ReloadResult> {
    const next = await this.#reader.read(config);
    this.#checkRunning();
    const plan = planReload(this.#lineup.generation, next, this.#lineup.parts.buckets);
    await this.#changeover.apply(plan);
    this.#config = new AmendedConfig(config);
    this.#warn(this.warnings);
    const { added, removed, restarted, kept } = plan;
    return { added, removed, restarted, kept };
  }

  /** Changes wait for the start, and for each other. */
  #change<Result>(work: () => Promise<Result>): Promise<Result> {
    const change = async (): Promise<Result> => {
      await Promise.allSettled([this.#started]);
      this.#checkRunning();
      return work();
    };
    return this.#lineup.busyWith(this.#turns.forAll(change));
  }

  #noteReload(error: string | undefined): void {
    const outcome = error === undefined ? "succeeded" : "failed";
    this.#reloads = { ...this.#reloads, [outcome]: this.#reloads[outcome] + 1, time: new Date().toISOString(), error };
  }

  #warn(warnings: readonly ConfigProblem[]): void {
    for (const warning of warnings) this.#logs.for("config").warn(formatProblem(warning));
  }

  async #shutdown(): Promise<HostStats> {
    const lineup = this.#lineup;
    const deadline = new Deadline(lineup.settings.shutdownTimeoutMs);
    await lineup.shutdown(deadline);
    const stats = this.stats();
    const { receivers: _, failed, ...counts } = stats;
    const telling = Object.entries(counts).filter(([name, count]) => count > 0 || name === "delivered");
    if (lineup.running) this.#logger.info("Bulkhead has stopped", Object.fromEntries(telling));
    await settlesBy(deadline.ends, this.#services.close());
    lineup.end();
    return stats;
  }

  #checkRunning(): void {
    if (this.#state() !== "running") throw new StoppedError("the host is not running");
  }

  #state(): HostState {
    if (this.#stopped !== undefined) return this.#lineup.ended ? "stopped" : "stopping";
    if (this.#lineup.running) return "running";
    return this.#started === undefined ? "created" : "starting";
  }
}
