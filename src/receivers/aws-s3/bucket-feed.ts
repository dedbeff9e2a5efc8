import type { _Object as Listed } from "@aws-sdk/client-s3";
import { sleep } from "../../component/sleep.js";
import type { Fields } from "../../component/value.js";
import { isTransient } from "../../protocols/aws/errors.js";
import type { CheckpointStore } from "../../protocols/checkpoints/store.js";
import { decodeKey, type ObjectName } from "./notices.js";
import type { Outcome } from "./objects.js";
import type { Listing } from "./options.js";
import { labelOf } from "./provenance.js";
import { digest, markOf, ReadMarks } from "./read-marks.js";
import { Slots } from "./slots.js";
import type { Feed, Work } from "./work.js";

const DEFAULT_INTERVAL_MS = 120_000;
/** Objects that are read, and wait for their events to be safe or for their backup. */
const MOST_UNFINISHED = 10_000;
const CROWDED_PAUSE_MS = 200;
/** Under `--once`, this many objects in a row that fail for an outage end the run. */
const MOST_OUTAGES_UNDER_ONCE = 3;

/** Lists a part of a bucket again and again, and reads the objects that are new. */
export class BucketFeed implements Feed {
  readonly #listing: Listing;
  readonly #label: string;
  readonly #work: Work;
  readonly #workers: Slots;
  readonly #marks: ReadMarks;
  readonly #unfinished = new Set<string>();
  #outages = 0;

  constructor(listing: Listing, store: CheckpointStore, work: Work) {
    const { options, context } = work;
    const { since = options.start_timestamp, to, ignore_older, file_selectors, max_tracked_objects } = options;
    const prefix = `aws-s3::${digest([context.inputId, listing.bucket, listing.prefix])}::`;
    this.#listing = listing;
    this.#label = labelOf({ bucket: listing.bucket, key: listing.prefix });
    this.#work = work;
    this.#workers = new Slots(options.number_of_workers);
    if (!store.claim(prefix)) throw new Error(`${this.#label} is polled twice; give each input its own id`);
    this.abandon = () => store.unclaim(prefix);
    const filter = digest([since, to, ignore_older, file_selectors.map(({ regex }) => regex.source)]);
    this.#marks = new ReadMarks(store, prefix, filter, max_tracked_objects, context.logger);
  }

  readonly abandon: () => void;

  async run(): Promise<void> {
    const { context, options } = this.#work;
    const intervalMs = options.bucket_list_interval ?? options.poll_frequency ?? DEFAULT_INTERVAL_MS;
    for (let failures = 0; !context.signal.aborted; ) {
      try {
        if (!(await this.#pass())) continue;
        failures = 0;
      } catch (error) {
        if (!context.signal.aborted) this.#work.failed("list_errors", `cannot list ${this.#label}`, error);
        failures++;
      }
      if (context.once) break;
      await (failures > 0 ? this.#work.backOff(failures) : sleep(intervalMs, context.signal));
    }
    await this.#workers.idle();
  }

  status(): Fields {
    const { size, horizon } = this.#marks;
    return {
      bucket: this.#label,
      reading: this.#workers.used,
      objects_tracked: size,
      ...(horizon !== undefined && { read_through: new Date(horizon).toISOString() }),
    };
  }

  /** Resolves with false if it only completed an earlier listing. */
  async #pass(): Promise<boolean> {
    const { objects, context } = this.#work;
    const { bucket, prefix } = this.#listing;
    const horizon = this.#marks.horizon;
    const first = { Bucket: bucket, Prefix: prefix, StartAfter: this.#marks.begin(Date.now()) };
    let token: string | undefined;
    do {
      await this.#work.room();
      // XML cannot carry every character that a key may have.
      const request = { ...first, EncodingType: "url" as const, ContinuationToken: token };
      const page = await objects.buckets.call(
        bucket,
        (s3, limits) => s3.listObjectsV2(request, limits),
        context.signal,
      );
      let key: string | undefined;
      for (const listed of page.Contents ?? []) {
        key = page.EncodingType === "url" ? decodeKey(listed.Key ?? "") : (listed.Key ?? "");
        await this.#consider({ bucket, key }, listed);
      }
      if (key !== undefined) this.#marks.listedThrough(key);
      token = page.NextContinuationToken;
      if (page.IsTruncated && !token) throw new Error("the server cut the list short, and gave no way to go on");
    } while (token);
    const whole = this.#marks.end();
    if (horizon === undefined && this.#marks.horizon !== undefined) {
      context.logger.warn(
        `${this.#label} holds more than max_tracked_objects, so an object that appears from now on with a time up to ` +
          `${new Date(this.#marks.horizon).toISOString()} counts as read`,
      );
    }
    return whole;
  }

  async #consider(name: ObjectName, { ETag: etag, LastModified, Size }: Listed): Promise<void> {
    const { options, context, objects } = this.#work;
    const { since = options.start_timestamp ?? -Infinity, to = Infinity, ignore_older } = options;
    const mark = markOf(name.key, etag, LastModified?.getTime() ?? 0);
    const recent = ignore_older === 0 || mark.modified >= Date.now() - ignore_older;
    const inRange = mark.modified >= since && mark.modified < to;
    const resumeAt = this.#marks.visit(mark, Size !== 0 && inRange && objects.wants(name), recent);
    if (resumeAt === undefined || this.#unfinished.has(mark.id)) return;
    await this.#workers.vacancy();
    if (context.once && this.#outages >= MOST_OUTAGES_UNDER_ONCE) throw new Error("gave up, as S3 does not answer");
    if (this.#outages > 0) await this.#work.backOff(this.#outages);
    while (this.#unfinished.size >= MOST_UNFINISHED && !context.signal.aborted) {
      await sleep(CROWDED_PAUSE_MS, context.signal);
    }
    await this.#work.room();
    context.signal.throwIfAborted();
    this.#unfinished.add(mark.id);
    void this.#workers.run(() => this.#read(name, mark.id, etag, resumeAt));
  }

  async #read(name: ObjectName, id: string, etag: string | undefined, resumeAt: number): Promise<void> {
    const work = this.#work;
    const safeBefore = (position: number): void => this.#marks.advance(id, position);
    let outcome: Outcome | undefined;
    try {
      outcome = await work.objects.read(name, { etag, resumeAt, safeBefore });
      this.#outages = 0;
    } catch (error) {
      if (work.context.signal.aborted) return;
      work.failed("object_errors", `cannot read ${labelOf(name)}`, error);
      if (isTransient(error)) this.#outages++;
    }
    // After a failure too, so that the next try starts behind all that this one published.
    await work.whenSafe(() => this.#finish(id, outcome)).catch(() => {});
  }

  async #finish(id: string, outcome: Outcome | undefined): Promise<void> {
    const { objects, closed } = this.#work;
    if (outcome !== undefined) {
      try {
        await objects.backUp(outcome, closed);
        this.#marks.finish(id);
      } catch (error) {
        if (!closed.aborted) this.#work.failed("backup_errors", `cannot back up ${labelOf(outcome.name)}`, error);
      }
    }
    this.#unfinished.delete(id);
  }
}
