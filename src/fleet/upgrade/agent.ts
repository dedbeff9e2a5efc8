import { describeError } from "../../component/errors.js";
import type { Logger } from "../../component/logger.js";
import { sleep } from "../../component/sleep.js";
import { hideCredentials } from "../../config/secrets.js";
import type { UpgradeSettings } from "../../config/upgrade.js";
import type { Host } from "../../index.js";
import { type HealthReport, healthOf, removeHealth, writeHealth } from "./health.js";
import { Install } from "./install.js";
import type { Release } from "./lock.js";
import type { UpgradeDetails } from "./record.js";
import { refuseNpmInstall, UpgradeRefusedError, type UpgradeRequest } from "./request.js";
import { defaultSettings, publishSettings, settingsIn } from "./settings.js";
import { type DetailsListener, type UpgradeControl, Upgrades } from "./upgrades.js";

const TICK_MS = 500;
const TRIAL_TICK_MS = 200;

/**
 * A collector's part in upgrades: it serves requests and schedules, stops its host when the install has switched to
 * another version, and on trial reports to the watcher. Unless upgrades are configured, it does and writes nothing.
 */
export class UpgradeAgent implements UpgradeControl {
  readonly #host: Host;
  readonly #logger: Logger;
  /** The process id of the launcher, if that has stayed to start the next version. */
  readonly #launcher: number | undefined;
  readonly #install = Install.find();
  readonly #listeners = new Set<DetailsListener>();
  readonly #closed = new AbortController();
  #settings: UpgradeSettings | undefined;
  #upgrades: Upgrades | undefined;
  #leave: Release | undefined;
  #ticking: Promise<void> | undefined;
  #configuring: Promise<void> = Promise.resolve();
  #onTrial = false;
  #lastError: string | undefined;

  constructor(host: Host, launcher: number | undefined) {
    this.#host = host;
    this.#logger = host.loggerFor("upgrade");
    this.#launcher = launcher;
  }

  /** Takes the `upgrade` section of the local config, never of a remote one: it says who is trusted. Never rejects. */
  configure(config: object): Promise<void> {
    this.#configuring = this.#configuring
      .then(() => this.#configure(config))
      .catch((error: unknown) => this.#logger.warn(`upgrades cannot be set up: ${describeError(error)}`));
    return this.#configuring;
  }

  async request(request: UpgradeRequest): Promise<string> {
    return this.#enabled(request.version).request(request);
  }

  async cancel(): Promise<string> {
    return this.#enabled().cancel();
  }

  details(): UpgradeDetails | undefined {
    return this.#upgrades?.details();
  }

  subscribe(listener: DetailsListener): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  /** After the host has stopped. To a watcher, a stop that is not `clean` is a crash. */
  async close(clean: boolean): Promise<void> {
    this.#closed.abort();
    await this.#configuring;
    await this.#ticking;
    await this.#upgrades?.interrupt("the collector stopped");
    if (clean && this.#onTrial) this.#report(process.pid, "ended");
    this.#leave?.();
  }

  async #configure(config: object): Promise<void> {
    const install = this.#install;
    const settings = settingsIn(config);
    this.#settings = settings;
    if (this.#closed.signal.aborted || (settings ?? this.#launcher ?? this.#upgrades) === undefined) return;
    if (install === undefined) return settings && refuseNpmInstall();
    await install.prepare().catch((error: unknown) => {
      throw new Error(`this user cannot write to the install: ${describeError(error)}`);
    });
    if (this.#launcher !== undefined) await publishSettings(install, settings);
    if (this.#upgrades !== undefined) {
      this.#upgrades.settings = settings ?? defaultSettings();
      return;
    }
    const upgrades = new Upgrades(install, settings ?? defaultSettings(), (message) => this.#logger.warn(message));
    if (this.#launcher !== undefined) this.#leave = await install.announceCollector();
    else this.#logger.warn("an upgrade will take effect only at the next start; see Upgrades, The launcher");
    this.#upgrades = upgrades;
    let state = upgrades.details()?.state;
    upgrades.subscribe((details) => {
      if (details?.state !== state) this.#log(details);
      state = details?.state;
      for (const listener of this.#listeners) listener(details);
    });
    this.#ticking = this.#tick(upgrades);
  }

  #enabled(version?: string): Upgrades {
    if (this.#install === undefined) refuseNpmInstall(version);
    if (this.#settings === undefined) throw new UpgradeRefusedError("the local config has no upgrade section");
    if (this.#closed.signal.aborted) throw new UpgradeRefusedError("the collector is stopping", "busy");
    if (this.#upgrades === undefined) throw new UpgradeRefusedError(`this user cannot write to ${this.#install.root}`);
    return this.#upgrades;
  }

  async #tick(upgrades: Upgrades): Promise<void> {
    const { signal } = this.#closed;
    for (let first = true; !signal.aborted; first = false) {
      try {
        const leaving = this.#launcher !== undefined && this.#followInstall(upgrades);
        await upgrades.refresh({ repair: first });
        if (leaving) return this.#makeWay();
        await upgrades.expireRollback();
        if (this.#settings !== undefined) await upgrades.startIfDue();
        this.#lastError = undefined;
      } catch (thrown) {
        const error = describeError(thrown);
        if (error !== this.#lastError) this.#logger.warn(`cannot keep track of upgrades: ${error}`);
        this.#lastError = error;
        if (this.#launcher !== undefined && this.#isOutdated(upgrades)) return this.#makeWay();
      }
      await sleep(this.#onTrial ? TRIAL_TICK_MS : TICK_MS, signal);
    }
  }

  /** Asks the launcher for another start, which it would not make if the switch were undone during the stop. */
  #makeWay(): void {
    void this.#host.shutdown();
    try {
      if (process.ppid === this.#launcher) process.kill(this.#launcher, "SIGURG");
    } catch {
      // The launcher has just ended.
    }
  }

  #isOutdated({ install, working }: Upgrades): boolean {
    return process.ppid !== this.#launcher || (!working && install.current().version !== install.running);
  }

  /** Whether this process must make way. */
  #followInstall(upgrades: Upgrades): boolean {
    const { install } = upgrades;
    const { version, fallback } = install.current();
    if (process.ppid !== this.#launcher) {
      // Left running, it would keep the data directories from the collector that is started in its place.
      this.#logger.warn("stopping, since the launcher has ended");
      return true;
    }
    if (version !== install.running && !upgrades.working) {
      this.#logger.info(`stopping, to start again as ${version}`);
      if (fallback === install.running) this.#report("before");
      return true;
    }
    const onTrial = version === install.running && fallback !== undefined;
    if (onTrial) this.#report(process.pid);
    else if (this.#onTrial) removeHealth(install, process.pid);
    this.#onTrial = onTrial;
    return false;
  }

  #report(reporter: number | "before", given?: HealthReport["phase"]): void {
    if (this.#install === undefined) return;
    const report = healthOf(this.#host.status(), reporter !== "before");
    try {
      writeHealth(this.#install, reporter, { ...report, phase: given ?? report.phase });
    } catch (error) {
      this.#logger.warn(`cannot report to the watcher: ${describeError(error)}`);
    }
  }

  #log(details: UpgradeDetails | undefined): void {
    if (details === undefined) {
      this.#logger.info("no upgrade is under way any more", { version: this.#install?.current().version });
      return;
    }
    const { state, target_version, action_id, metadata } = details;
    const level = metadata.error_msg === undefined ? "info" : "error";
    this.#logger[level](`the upgrade to ${target_version} is in ${state}`, { action_id, ...metadata });
  }
}

/** Gives the watcher the reason why a version on trial did not start, for `error_msg`. */
export function reportFailedStart(error: unknown): void {
  const install = Install.find();
  if (install?.current().fallback === undefined) return;
  const failing = { "it cannot start": hideCredentials(describeError(error)) };
  try {
    writeHealth(install, process.pid, { beat: 0, phase: "stopping", failing, blocked: {} });
  } catch {
    // The watcher sees the exit all the same.
  }
}
