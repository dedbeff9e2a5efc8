import { setMaxListeners } from "node:events";
import type { Receiver, ReceiverContext } from "../../component/receiver.js";
import type { Lease } from "../../component/shared-resources.js";
import { sleep } from "../../component/sleep.js";
import type { Fields } from "../../component/value.js";
import { Buckets } from "../../protocols/aws/buckets.js";
import { AwsSession } from "../../protocols/aws/session.js";
import { acquireCheckpoints, type CheckpointStore } from "../../protocols/checkpoints/store.js";
import { BucketFeed } from "./bucket-feed.js";
import { Objects } from "./objects.js";
import { listingsOf, type Options, queuesOf } from "./options.js";
import { QueueFeed } from "./queue-feed.js";
import { SqsQueue } from "./sqs-queue.js";
import { type Feed, Work } from "./work.js";

const ATTEMPTS = 3;
/** Less than the least time that a stop keeps for closing. */
const LAST_REQUESTS_MS = 150;

export class S3Receiver implements Receiver {
  readonly #options: Options;
  readonly #context: ReceiverContext;
  readonly #session: AwsSession;
  readonly #closed = new AbortController();
  readonly #feeds: Feed[] = [];
  #work: Work | undefined;
  #checkpoints: Lease<CheckpointStore> | undefined;

  constructor(options: Options, context: ReceiverContext) {
    this.#options = options;
    this.#context = context;
    this.#session = new AwsSession(options, { timeoutMs: options.api_timeout, attempts: ATTEMPTS }, context.logger);
    setMaxListeners(0, this.#closed.signal);
  }

  async start(): Promise<void> {
    const [options, context] = [this.#options, this.#context];
    const objects = new Objects(await Buckets.load(this.#session), options, context);
    const work = new Work(options, context, objects, this.#closed.signal);
    this.#work = work;
    for (const url of queuesOf(options)) this.#feeds.push(new QueueFeed(await SqsQueue.load(url, this.#session), work));
    for (const listing of listingsOf(options)) {
      this.#checkpoints ??= await acquireCheckpoints(context);
      this.#feeds.push(new BucketFeed(listing, this.#checkpoints.resource, work));
    }
  }

  async run(): Promise<void> {
    const work = this.#work as Work;
    const { once, signal } = this.#context;
    await Promise.all(this.#feeds.map((feed) => feed.run()));
    // The host flushes only after this returns, and waits for acknowledgements: so the last one waits for the chores.
    await this.#context.publish([], { safe: () => work.chores.idle() });
    if (once && !signal.aborted && work.firstFailure !== undefined) throw new Error(work.firstFailure);
  }

  async close(): Promise<void> {
    for (const feed of this.#feeds) feed.abandon();
    await Promise.race([this.#work?.chores.idle(), sleep(LAST_REQUESTS_MS, this.#closed.signal)]);
    this.#closed.abort();
    this.#session.close();
    await this.#work?.chores.idle();
    await this.#checkpoints?.release();
  }

  status(): Fields {
    return { sources: this.#feeds.map((feed) => feed.status()) };
  }
}
