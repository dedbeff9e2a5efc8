import { randomUUID } from "node:crypto";
import { existsSync } from "node:fs";
import { readdir, rename, rm } from "node:fs/promises";
import { writeStateFile } from "../../component/state-file.js";
import { type UpgradeSettings, upgradeOptions } from "../../config/upgrade.js";
import { type Install, readJson } from "./install.js";
import {
  isInstalling,
  isOver,
  recordSchema,
  stateOf,
  type UpgradeMetadata,
  type UpgradeRecord,
  type UpgradeState,
} from "./record.js";

const STATE_FILE = "state.json";
const LONGEST_ERROR = 1000;

export interface JournalListener {
  changed?(record: UpgradeRecord | undefined): void;
  warn(message: string): void;
}

/**
 * The state of the latest upgrade, and each way in which it moves. Only `read` may be called without the install's
 * lock. The file `current` is the truth, and `recover` brings the state into line with it after a kill.
 */
export class Journal {
  readonly #install: Install;
  readonly #listener: JournalListener;
  readonly #schema = recordSchema();
  #record: UpgradeRecord | undefined;
  #writing: Promise<unknown> = Promise.resolve();

  constructor(install: Install, listener: JournalListener) {
    this.#install = install;
    this.#listener = listener;
  }

  read(): UpgradeRecord | undefined {
    const file = this.#install.file(STATE_FILE);
    return existsSync(file) ? this.#schema.safeParse(readJson(file)).data : undefined;
  }

  /** The first call under the lock. */
  async recover(): Promise<UpgradeRecord | undefined> {
    const file = this.#install.file(STATE_FILE);
    this.#record = this.read();
    if (this.#record === undefined && existsSync(file)) {
      await rename(file, `${file}.damaged`);
      this.#listener.warn(`the state of the last upgrade cannot be read, and was set aside as ${file}.damaged`);
    }
    await this.clearWork();
    if (await this.#install.repair()) {
      this.#listener.warn(`the file current named no installed version, and now names ${this.#install.running}`);
    }
    const record = this.#record;
    const { version, fallback } = this.#install.current();
    const concernsCurrent = record?.target_version === version;
    if (record === undefined) {
      if (fallback !== undefined) await this.begin(version, undefined, upgradeOptions().parse({}), "UPG_RESTARTING");
    } else if (isInstalling(record)) {
      if (concernsCurrent) await this.enter("UPG_RESTARTING");
      else await this.fail("the upgrade was interrupted; nothing was changed");
    } else if (stateOf(record) === "UPG_ROLLBACK") {
      if (concernsCurrent && fallback !== undefined) await this.#switchBack(version, fallback);
    } else if (!isOver(record) && stateOf(record) !== "UPG_SCHEDULED" && fallback === undefined) {
      if (concernsCurrent) await this.update({ completed: true });
      else await this.fail(`the install was switched back to ${version}`, "UPG_ROLLBACK");
    }
    return this.#record;
  }

  begin(version: string, id: string | undefined, settings: UpgradeSettings, state: UpgradeState): Promise<void> {
    return this.#save({
      version: 1,
      action_id: id ?? randomUUID(),
      target_version: version,
      states: [state],
      completed: false,
      metadata: {},
      watch_ms: settings.watch,
      timeout_ms: settings.timeout,
      starts: 0,
    });
  }

  enter(state: UpgradeState, metadata: UpgradeMetadata = {}, scheduled?: UpgradeRecord["scheduled"]): Promise<void> {
    const states = this.#record?.states ?? [];
    return this.update({ states: states.at(-1) === state ? states : [...states, state], metadata, scheduled });
  }

  async update(change: Partial<UpgradeRecord>): Promise<void> {
    if (this.#record !== undefined) await this.#save({ ...this.#record, ...change });
  }

  fail(message: string, state: "UPG_FAILED" | "UPG_ROLLBACK" = "UPG_FAILED"): Promise<void> {
    const failed_state = this.#record && stateOf(this.#record);
    return this.enter(state, { failed_state, error_msg: message.slice(0, LONGEST_ERROR) });
  }

  /** Ends a trial in favour of the new version, and keeps the one before it. */
  async commit(): Promise<void> {
    const { version, fallback } = this.#install.current();
    if (fallback === undefined) return;
    await this.#install.switchTo({ version });
    await this.#install.prune([version, fallback]);
    await this.update({ completed: true });
  }

  /** Ends a trial in favour of the old version. */
  async rollBack(reason: string): Promise<void> {
    const { version, fallback } = this.#install.current();
    if (fallback === undefined) return;
    try {
      await this.fail(reason, "UPG_ROLLBACK");
    } catch {
      // The disk may be full, and the failed version makes room.
      await this.#install.remove(version);
      await this.fail(reason, "UPG_ROLLBACK").catch(() => undefined);
    }
    await this.#switchBack(version, fallback);
  }

  async forget(): Promise<void> {
    await rm(this.#install.file(STATE_FILE), { force: true });
    this.#record = undefined;
    this.#listener.changed?.(undefined);
  }

  /** Removes downloads and half-unpacked files, and outside a trial the reports of health. */
  async clearWork(): Promise<void> {
    await rm(this.#install.file("work"), { recursive: true, force: true });
    if (this.#install.current().fallback !== undefined) return;
    for (const name of await readdir(this.#install.file(""))) {
      if (name.startsWith("health-")) await rm(this.#install.file(name), { force: true });
    }
  }

  async #switchBack(version: string, fallback: string): Promise<void> {
    await this.#install.switchTo({ version: fallback });
    await this.#install.remove(version);
  }

  async #save(record: UpgradeRecord): Promise<void> {
    const before = this.#record;
    this.#record = record;
    const text = `${JSON.stringify(record, null, 2)}\n`;
    const writing = this.#writing.then(() => writeStateFile(this.#install.file(STATE_FILE), text));
    this.#writing = writing.catch(() => {
      if (this.#record === record) this.#record = before;
    });
    await writing;
    this.#listener.changed?.(record);
  }
}
