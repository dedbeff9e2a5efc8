import type { Acknowledgement, ReceiverContext } from "../../component/receiver.js";
import type { Buckets } from "../../protocols/aws/buckets.js";
import { codeOf, statusOf } from "../../protocols/aws/errors.js";
import { Transcoder } from "../../protocols/transcoder.js";
import { ObjectDecoder } from "./decoder.js";
import { Download } from "./download.js";
import { DamageError, unpacked } from "./gunzip.js";
import type { ObjectName } from "./notices.js";
import { backupBucketOf, type Options } from "./options.js";
import { escapeKey, labelOf, provenanceOf } from "./provenance.js";
import { type Recipe, recipesOf } from "./recipes.js";

export interface Outcome {
  /** `missing`, and `lost` for archived or damaged, have been reported. Trying again would change nothing. */
  readonly status: "read" | "skipped" | "missing" | "lost";
  readonly name: ObjectName;
  readonly etag?: string | undefined;
}

/** Lets a later reading of the same content go on where this one stopped. */
export interface Progress {
  readonly etag: string | undefined;
  readonly resumeAt: number;
  safeBefore(position: number): void;
}

const GONE = /^NoSuch(Key|Version)$/;

/** Reads objects into the receiver's queue, and backs them up afterwards. */
export class Objects {
  readonly buckets: Buckets;
  readonly #options: Options;
  readonly #context: ReceiverContext;
  readonly #recipeFor: (key: string) => Recipe | undefined;
  /** Those where the permission to read objects does not extend to naming a version. */
  readonly #versionless = new Set<string>();

  constructor(buckets: Buckets, options: Options, context: ReceiverContext) {
    this.buckets = buckets;
    this.#options = options;
    this.#context = context;
    this.#recipeFor = recipesOf(options);
  }

  /** Our own copies are never read. */
  wants({ bucket, key }: ObjectName): boolean {
    const prefix = this.#options.backup_to_bucket_prefix;
    const isCopy = bucket === backupBucketOf(this.#options) && prefix !== "" && key.startsWith(prefix);
    return !isCopy && this.#recipeFor(key) !== undefined;
  }

  /** Resolves when all of the object's events are published, not when they are safe. Throws if it must be read again. */
  async read(name: ObjectName, progress?: Progress): Promise<Outcome> {
    const { logger, count } = this.#context;
    if (!this.wants(name)) {
      count("objects_skipped");
      return { status: "skipped", name };
    }
    let download: Download | undefined;
    try {
      download = await this.#open(name);
      await this.#publish(name, download, progress);
      count("objects_read");
      return { status: "read", name, etag: download.headers.etag };
    } catch (error) {
      if (error instanceof DamageError) {
        count("objects_damaged");
        logger.error(`${labelOf(name)} is damaged: ${error.message}; the records that could be read are sent`);
      } else if (codeOf(error) === "InvalidObjectState") {
        count("objects_archived");
        logger.error(`${labelOf(name)} is skipped: it is archived, and must be restored and copied to be read`);
      } else if (GONE.test(codeOf(error))) {
        if (name.otherKey !== undefined) return this.read({ ...name, key: name.otherKey, otherKey: undefined });
        count("objects_missing");
        logger.error(`${labelOf(name)} is skipped: it does not exist (${codeOf(error)})`);
        return { status: "missing", name };
      } else {
        if (statusOf(error) !== 403 || name.otherKey === undefined || download !== undefined) throw error;
        // Without the permission to list, this is also how S3 says that a key does not exist.
        const other = await this.read({ ...name, key: name.otherKey, otherKey: undefined });
        if (other.status === "missing" || other.status === "skipped") throw error;
        return other;
      }
      return { status: "lost", name };
    } finally {
      download?.close();
    }
  }

  /** Copies and deletes as configured. Call it when the object's events are safe. */
  async backUp({ status, name, etag }: Outcome, signal: AbortSignal): Promise<void> {
    const { backup_to_bucket_prefix: prefix, delete_after_backup } = this.#options;
    const [target, { bucket, key }] = [backupBucketOf(this.#options), name];
    if (target === undefined || status !== "read") return;
    if (target === bucket && prefix === "") {
      this.#context.logger.warn(`${labelOf(name)} is left as it is: its own bucket needs backup_to_bucket_prefix`);
      return this.#context.count("backups_skipped");
    }
    const source = `${bucket}${bucket.startsWith("arn:") ? "/object" : ""}/${escapeKey(key)}`;
    const copy = { Bucket: target, Key: prefix + key, CopySource: source, CopySourceIfMatch: etag };
    try {
      await this.buckets.call(target, (s3, limits) => s3.copyObject(copy, limits), signal);
    } catch (error) {
      // What has replaced the object is not read yet, and must not be deleted.
      if (statusOf(error) === 412 || GONE.test(codeOf(error))) return this.#context.count("backups_skipped");
      throw error;
    }
    this.#context.count("objects_backed_up");
    if (!delete_after_backup) return;
    await this.buckets.call(bucket, (s3, limits) => s3.deleteObject({ Bucket: bucket, Key: key }, limits), signal);
  }

  async #open({ bucket, key, version, region }: ObjectName): Promise<Download> {
    const { signal, count } = this.#context;
    const around = { signal, count, buckets: this.buckets, stallMs: this.#options.api_timeout };
    const request = { Bucket: bucket, Key: key };
    if (region !== undefined) this.buckets.hint(bucket, region);
    if (version === undefined || this.#versionless.has(bucket)) return Download.open(request, around);
    try {
      return await Download.open({ ...request, VersionId: version }, around);
    } catch (error) {
      if (statusOf(error) !== 403) throw error;
      const latest = await Download.open(request, around);
      this.#versionless.add(bucket);
      this.#context.logger.info(
        `s3:GetObjectVersion is denied in ${bucket}, so the latest version of each key is read`,
      );
      return latest;
    }
  }

  async #publish(name: ObjectName, download: Download, given: Progress | undefined): Promise<void> {
    const recipe = this.#recipeFor(name.key) as Recipe;
    const { headers } = download;
    const progress = given?.etag?.replaceAll('"', "") === headers.etag?.replaceAll('"', "") ? given : undefined;
    const from = provenanceOf(name, headers, this.buckets.regionOf(name.bucket), recipe, this.#options);
    const decoder = new ObjectDecoder(recipe, from, progress?.resumeAt ?? 0, this.#context);
    const transcoder = new Transcoder(recipe.encoding);
    const flush = async (): Promise<void> => {
      const { events, positions } = decoder.take();
      if (events.length > 0) await this.#context.publish(events, progress && acknowledge(positions, progress));
    };
    let damage: DamageError | undefined;
    try {
      for await (const block of unpacked(() => download.bytes())) {
        this.#context.signal.throwIfAborted();
        decoder.push(await transcoder.convert(block, false));
        await flush();
      }
    } catch (error) {
      // Half a record would take the id of the whole one that the next reading brings.
      if (!(error instanceof DamageError)) throw error;
      damage = error;
    }
    decoder.push(await transcoder.convert(Buffer.alloc(0), true));
    const cut = decoder.end(damage === undefined);
    await flush();
    if (damage ?? cut) throw damage ?? cut;
  }
}

function acknowledge(positions: readonly number[], progress: Progress): Acknowledgement {
  return {
    safe: () => progress.safeBefore((positions.at(-1) as number) + 1),
    partlySafe: (count) => progress.safeBefore(positions[count] ?? 0),
  };
}
