import { mkdir, writeFile } from "node:fs/promises";
import { isDeepStrictEqual } from "node:util";
import { describeError, errorCode } from "../../component/errors.js";
import type { UpgradeSettings } from "../../config/upgrade.js";
import { type Install, readJson } from "./install.js";
import { Journal } from "./journal.js";
import type { Release } from "./lock.js";
import { detailsOf, isInstalling, isOver, stateOf, type UpgradeDetails, type UpgradeRecord } from "./record.js";
import { checkRequest, checkTarget, UpgradeRefusedError, type UpgradeRequest } from "./request.js";

const LOCK_PATIENCE_MS = 1000;
/** Holds the `action_id` of an upgrade that another process is asked to give up. */
const CANCEL_FILE = "work/cancel.json";
const CANCEL_POLL_MS = 200;
const CANCEL_PATIENCE_MS = 15_000;
/** Long enough for many check-ins. */
const ROLLBACK_SHOWN_MS = 600_000;

export type DetailsListener = (details: UpgradeDetails | undefined) => void;

/** What a remote control needs. */
export interface UpgradeControl {
  /**
   * Resolves with the `action_id` once the upgrade is recorded; it goes on from there, and its outcome shows in the
   * details. Replaces a scheduled upgrade. Rejects with an `UpgradeRefusedError`.
   */
  request(request: UpgradeRequest): Promise<string>;
  /** Stops a download, drops a schedule, rolls back a trial, or clears a failure. Resolves with what it did. */
  cancel(): Promise<string>;
  /** `upgrade_details`, whichever process works on the upgrade. */
  details(): UpgradeDetails | undefined;
  /** Tells of each change, until the returned function is called. */
  subscribe(listener: DetailsListener): () => void;
}

/** The upgrades of one install, as one process sees and makes them. Other processes are heard by `refresh`. */
export class Upgrades implements UpgradeControl {
  readonly install: Install;
  settings: UpgradeSettings;
  readonly #journal: Journal;
  readonly #warn: (message: string) => void;
  readonly #listeners = new Set<DetailsListener>();
  #record: UpgradeRecord | undefined;
  #locked = false;
  #work: Promise<void> = Promise.resolve();
  #abort: AbortController | undefined;
  #rollbackSeenAt: number | undefined;

  constructor(install: Install, settings: UpgradeSettings, warn: (message: string) => void) {
    this.install = install;
    this.settings = settings;
    this.#warn = warn;
    this.#journal = new Journal(install, { warn, changed: (record) => this.#publish(record) });
    this.#record = this.#journal.read();
  }

  get record(): UpgradeRecord | undefined {
    return this.#record;
  }

  /** This process is changing the install or the state. */
  get working(): boolean {
    return this.#locked;
  }

  details(): UpgradeDetails | undefined {
    return detailsOf(this.#record);
  }

  subscribe(listener: DetailsListener): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  /** `overrides` are laid over the settings of whichever process comes to do the work. */
  async request(request: UpgradeRequest, overrides: Partial<UpgradeSettings> = {}): Promise<string> {
    const { version, at, actionId } = request;
    const settings = { ...this.settings, ...overrides };
    const url = checkRequest(request, settings);
    const later = at !== undefined && at.getTime() > Date.now();
    const release = await this.#lockOrRefuse();
    try {
      await this.#journal.recover();
      await this.#check(version, settings, later);
      await this.#journal.begin(version, actionId, settings, "UPG_REQUESTED");
      const scheduled = { artifact_uri: url.href, overrides };
      if (later) await this.#journal.enter("UPG_SCHEDULED", { scheduled_at: at.toISOString() }, scheduled);
    } catch (error) {
      release();
      throw error;
    }
    if (later) release();
    else this.#start(version, url, settings, release);
    return this.#record?.action_id ?? "";
  }

  async cancel(): Promise<string> {
    const record = this.#journal.read();
    const installing = record !== undefined && isInstalling(record);
    if (this.#abort !== undefined) await this.interrupt("the upgrade was cancelled");
    else if (installing) await this.#askToStop(record);
    const release = await this.#lockOrRefuse(installing ? CANCEL_PATIENCE_MS : LOCK_PATIENCE_MS);
    try {
      const details = detailsOf(await this.#journal.recover());
      const { version, fallback } = this.install.current();
      if (fallback !== undefined && (details?.target_version ?? version) === version) {
        await this.#journal.rollBack("the upgrade was cancelled");
        return `Rolled back from ${version} to ${fallback}.`;
      }
      if (details === undefined) return "There is no upgrade to cancel.";
      await this.#journal.forget();
      return `Dropped the upgrade to ${details.target_version}, which was in ${installing ? stateOf(record) : details.state}.`;
    } finally {
      release();
    }
  }

  /** Takes in what other processes did, and clears up after one that was killed. */
  async refresh({ repair = false } = {}): Promise<void> {
    if (this.#locked) return;
    const record = this.#journal.read();
    this.#publish(record);
    if (!repair && !this.#mayBeStale(record)) return;
    const release = await this.#lock(0);
    if (release !== undefined) await this.#journal.recover().finally(release);
  }

  /** Begins the scheduled upgrade if its time has come, or has passed while nothing ran. */
  async startIfDue(): Promise<void> {
    const isDue = (record: UpgradeRecord | undefined): boolean =>
      record?.scheduled !== undefined && Date.parse(record.metadata.scheduled_at ?? "") <= Date.now();
    const release = isDue(this.#record) ? await this.#lock(0) : undefined;
    if (release === undefined) return;
    try {
      const record = await this.#journal.recover();
      if (record?.scheduled === undefined || !isDue(record)) return release();
      const { target_version: version, scheduled } = record;
      const settings = { ...this.settings, ...scheduled.overrides };
      const url = checkRequest({ version, artifactUri: scheduled.artifact_uri }, settings);
      await this.#check(version, settings, false);
      this.#start(version, url, settings, release);
    } catch (error) {
      // An earlier version's trial ends by itself.
      if (error instanceof UpgradeRefusedError && error.kind === "busy") release();
      else await this.#journal.fail(describeError(error)).finally(release);
    }
  }

  /** Clears a rollback from the details, once this process has shown it for a while. */
  async expireRollback(now = performance.now()): Promise<void> {
    const isShown = (): boolean => this.details()?.state === "UPG_ROLLBACK";
    this.#rollbackSeenAt = isShown() ? (this.#rollbackSeenAt ?? now) : undefined;
    const release = now - (this.#rollbackSeenAt ?? now) >= ROLLBACK_SHOWN_MS ? await this.#lock(0) : undefined;
    if (release === undefined) return;
    try {
      this.#publish(await this.#journal.recover());
      if (isShown()) await this.#journal.update({ completed: true });
    } finally {
      release();
    }
  }

  /** Resolves when this process has done its part: the switch is made, or the upgrade has failed. */
  idle(): Promise<void> {
    return this.#work;
  }

  interrupt(reason: string): Promise<void> {
    this.#abort?.abort(new Error(`${reason}; nothing was changed`));
    return this.#work;
  }

  #start(version: string, url: URL, settings: UpgradeSettings, release: Release): void {
    this.#abort = new AbortController();
    const job = { install: this.install, journal: this.#journal, signal: this.#abort.signal, warn: this.#warn };
    const listening = setInterval(() => {
      const cancelled = readJson(this.install.file(CANCEL_FILE));
      if (cancelled === this.#record?.action_id) void this.interrupt("the upgrade was cancelled");
    }, CANCEL_POLL_MS);
    this.#work = import("./steps.js")
      .then(({ installVersion }) => installVersion({ ...job, version, url, settings }))
      .catch((error: unknown) => this.#warn(`cannot record the state of the upgrade: ${describeError(error)}`))
      .finally(() => {
        clearInterval(listening);
        this.#abort = undefined;
        release();
      });
  }

  async #check(version: string, settings: UpgradeSettings, later: boolean): Promise<void> {
    const current = this.install.current();
    // A version that only waits for its first start may be overtaken.
    if (current.fallback !== undefined && (later || current.untried || (await this.install.hasCollector()))) {
      const advice = "it must first run and stay healthy, or be cancelled with bulkhead upgrade --cancel";
      throw new UpgradeRefusedError(`the upgrade to ${current.version} is under way; ${advice}`, "busy");
    }
    await checkTarget(version, current, settings);
  }

  /** Where this cannot be written, the lock cannot be taken either, and that says why. */
  async #askToStop({ action_id }: UpgradeRecord): Promise<void> {
    await mkdir(this.install.file("work"), { recursive: true })
      .then(() => writeFile(this.install.file(CANCEL_FILE), JSON.stringify(action_id)))
      .catch(() => undefined);
  }

  #mayBeStale(record: UpgradeRecord | undefined): boolean {
    if (record === undefined || isOver(record) || stateOf(record) === "UPG_SCHEDULED") return false;
    return isInstalling(record) || this.install.current().fallback === undefined;
  }

  async #lock(patienceMs: number): Promise<Release | undefined> {
    const release = await this.install.lockChanges(patienceMs);
    if (release === undefined) return undefined;
    this.#locked = true;
    return () => {
      this.#locked = false;
      release();
    };
  }

  async #lockOrRefuse(patienceMs = LOCK_PATIENCE_MS): Promise<Release> {
    let release: Release | undefined;
    try {
      await this.install.prepare();
      release = await this.#lock(patienceMs);
    } catch (error) {
      const cause = errorCode(error) ?? describeError(error);
      throw new UpgradeRefusedError(`this user cannot write to the install in ${this.install.root} (${cause})`);
    }
    if (release === undefined) throw new UpgradeRefusedError("another upgrade is under way", "busy");
    return release;
  }

  /** States that passed between two looks at the file are told too, without their metadata. */
  #publish(record: UpgradeRecord | undefined): void {
    const before = this.#record;
    if (JSON.stringify(before) === JSON.stringify(record)) return;
    this.#record = record;
    const changes: (UpgradeDetails | undefined)[] = [];
    if (record !== undefined) {
      const { action_id, target_version, states, completed } = record;
      const same = before?.action_id === action_id && before.states.every((state, index) => states[index] === state);
      const missed = states.slice(same ? before.states.length : 0, completed ? undefined : -1);
      for (const state of missed) changes.push({ target_version, action_id, state, metadata: {} });
    }
    if (changes.length > 0 || !isDeepStrictEqual(detailsOf(before), detailsOf(record))) changes.push(detailsOf(record));
    for (const details of changes) for (const listener of this.#listeners) this.#tell(listener, details);
  }

  #tell(listener: DetailsListener, details: UpgradeDetails | undefined): void {
    try {
      listener(details);
    } catch (error) {
      this.#warn(`a listener to the upgrade failed: ${describeError(error)}`);
    }
  }
}
