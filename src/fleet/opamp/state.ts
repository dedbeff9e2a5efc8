import { closeSync, openSync } from "node:fs";
import { readFile, rename } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { z } from "zod";
import { describeError, errorCode } from "../../component/errors.js";
import { tryLock } from "../../component/file-lock.js";
import { FILE_MODE, makeStateDirectory, writeStateFile } from "../../component/state-file.js";

const LOCK_ATTEMPTS = 20;
const LOCK_POLL_MS = 25;

/** One file for each, so that damage to one leaves the others. Bytes are in base64. */
function schemas() {
  const offer = z.object({ hash: z.base64(), files: z.array(z.object({ name: z.string(), body: z.base64() })) });
  const revision = z.object({ revision: z.int().min(0), sha512: z.string() });
  return {
    /** `configured` is what `instance_uid` said when `uid` was chosen. */
    identity: z.object({ uid: z.guid(), configured: z.string().optional() }),
    config: z.object({
      current: offer,
      /** The last signed one, while an unsigned one is `current`. */
      signed: offer.optional(),
      highest: revision.optional(),
      /** How many of those two the last run had to pass over. */
      skipped: z.int().optional(),
    }),
    /** A second copy of `highest`. */
    revision,
    package: z.object({
      name: z.string(),
      offered_version: z.string(),
      hash: z.base64(),
      url: z.string().optional(),
      /** The upgrade has not been taken up or refused yet. */
      pending: z.boolean(),
      error: z.string().optional(),
    }),
  };
}

type Schemas = ReturnType<typeof schemas>;
export type Stored = { [Name in keyof Schemas]?: z.output<Schemas[Name]> };
export type Offer = NonNullable<Stored["config"]>["current"];
export type Revision = NonNullable<Stored["revision"]>;

/** What the client keeps across restarts. */
export class State {
  readonly stored: Stored = {};
  /** What was found wrong while reading, to be logged once there is a logger. */
  readonly damage: string[] = [];
  readonly #directory: string;
  readonly #onTrial: () => boolean;
  readonly #unsaved = new Set<keyof Stored>();
  #saving: Promise<unknown> = Promise.resolve();
  #lock: number | undefined;

  private constructor(directory: string, onTrial = () => false) {
    this.#directory = directory;
    this.#onTrial = onTrial;
  }

  /** Takes no lock and changes nothing. */
  static async peek(directory: string): Promise<State> {
    const state = new State(directory);
    await state.#read(false);
    return state;
  }

  /** Takes the directory for this process, and sets damaged files aside. */
  static async open(directory: string, onTrial: () => boolean): Promise<State> {
    const state = new State(directory, onTrial);
    try {
      await state.#takeLock();
      await state.#read(true);
    } catch (error) {
      await state.close();
      throw new Error(`cannot use the OpAMP state in ${directory}: ${describeError(error)}`);
    }
    return state;
  }

  set<Name extends keyof Stored>(name: Name, value: Stored[Name]): void {
    if (JSON.stringify(this.stored[name]) === JSON.stringify(value)) return;
    this.stored[name] = value;
    this.#unsaved.add(name);
  }

  /** Writes what has changed, in that order. After a failure, the next call tries again. */
  save(): Promise<void> {
    const write = async (): Promise<void> => {
      for (const name of this.#unsaved) {
        // After a rollback, the old version must find a config that it can run.
        if ((name === "config" || name === "revision") && this.#onTrial()) continue;
        const value = this.stored[name];
        await writeStateFile(this.#file(name), `${JSON.stringify({ version: 1, ...value })}\n`);
        if (this.stored[name] === value) this.#unsaved.delete(name);
      }
    };
    const saved = this.#saving.then(write);
    this.#saving = saved.catch(() => undefined);
    return saved;
  }

  async close(): Promise<void> {
    await this.#saving;
    if (this.#lock !== undefined) closeSync(this.#lock);
    this.#lock = undefined;
  }

  async #takeLock(): Promise<void> {
    await makeStateDirectory(this.#directory);
    this.#lock = openSync(join(this.#directory, "bulkhead.lock"), "a+", FILE_MODE);
    // A process that was just killed may hold its lock a moment longer.
    for (let attempt = 0; !tryLock(this.#lock); attempt++) {
      if (attempt === LOCK_ATTEMPTS)
        throw new Error("another Bulkhead has it; stop that one, or set another path.data");
      await delay(LOCK_POLL_MS);
    }
  }

  async #read(repair: boolean): Promise<void> {
    for (const [name, schema] of Object.entries(schemas())) {
      const file = this.#file(name);
      try {
        const content: unknown = JSON.parse(await readFile(file, "utf8"));
        z.object({ version: z.literal(1) }).parse(content);
        Object.assign(this.stored, { [name]: schema.parse(content) });
      } catch (error) {
        if (errorCode(error) === "ENOENT") continue;
        if (errorCode(error) !== undefined) throw error;
        this.damage.push(`${file} is damaged or of a later version, and is set aside as ${name}.json.damaged`);
        if (repair) await rename(file, `${file}.damaged`);
      }
    }
  }

  #file(name: string): string {
    return join(this.#directory, `${name}.json`);
  }
}
