import { sleep } from "../../component/sleep.js";
import type { Fields } from "../../component/value.js";
import { describeAwsError, isTransient } from "../../protocols/aws/errors.js";
import { type ObjectName, objectsIn } from "./notices.js";
import type { Outcome } from "./objects.js";
import { labelOf } from "./provenance.js";
import { Slots } from "./slots.js";
import type { Message, SqsQueue } from "./sqs-queue.js";
import type { Feed, Work } from "./work.js";

/** The most that SQS gives at once. */
const MESSAGES_PER_REQUEST = 10;
/** Messages that are neither deleted nor handed back. One that only waits for its events needs no worker. */
const MOST_HELD = 1000;
const RENEWALS_AT_ONCE = 32;
/** Any wait at all makes SQS ask all of its servers, so an empty answer means an empty queue. */
const WAIT_UNDER_ONCE_MS = 1000;
const LEAST_POLL_MS = 200;

/** Reads the objects that one queue's messages name. A message is deleted only when all of their events are safe. */
export class QueueFeed implements Feed {
  readonly #queue: SqsQueue;
  readonly #work: Work;
  readonly #workers: Slots;
  readonly #renewals = new Slots(RENEWALS_AT_ONCE);
  /** Each message in our hands, with what keeps it hidden. */
  readonly #held = new Map<Message, { readonly timer: NodeJS.Timeout; renewal: Promise<void> | undefined }>();
  /** Under `--once`, the ids of messages that were handed back: one try is all that they get. */
  readonly #tried = new Set<string>();
  #outages = 0;

  constructor(queue: SqsQueue, work: Work) {
    this.#queue = queue;
    this.#work = work;
    this.#workers = new Slots(work.options.number_of_workers);
  }

  async run(): Promise<void> {
    const { context, options } = this.#work;
    const { signal, once } = context;
    const waitMs = once ? WAIT_UNDER_ONCE_MS : options.sqs.wait_time;
    for (let failures = 0; await this.#ready(); ) {
      const most = Math.min(MESSAGES_PER_REQUEST, this.#workers.free);
      const [asked, busy] = [performance.now(), this.#workers.used > 0];
      let messages: Message[];
      try {
        messages = await this.#queue.receive(most, waitMs, options.visibility_timeout, signal);
        failures = 0;
      } catch (error) {
        if (!signal.aborted) this.#work.failed("receive_errors", `cannot receive from ${this.#queue.url}`, error);
        if (once) break;
        await this.#work.backOff(++failures);
        continue;
      }
      const fresh = messages.filter((message) => this.#accept(message));
      if (fresh.length > 0) continue;
      if (!once) this.#outages = 0;
      if (!once) await sleep(options.poll_frequency || LEAST_POLL_MS - (performance.now() - asked), signal);
      else if (messages.length === 0 && !busy) break;
      else if (messages.length === 0) await this.#workers.idle();
    }
    await this.#workers.idle();
  }

  abandon(): void {
    for (const message of this.#held.keys()) void this.#work.chores.run(() => this.#handBack(message, 0));
    for (const { timer } of this.#held.values()) clearInterval(timer);
  }

  status(): Fields {
    return { queue: this.#queue.url, reading: this.#workers.used, messages_held: this.#held.size };
  }

  /** Waits until another message could be worked on at once. Resolves with false if the receiver stops. */
  async #ready(): Promise<boolean> {
    const { signal, once } = this.#work.context;
    await this.#workers.vacancy();
    if (once && (this.#outages > 0 || this.#tried.size >= MOST_HELD)) return false;
    if (this.#outages > 0) await this.#work.backOff(this.#outages);
    while (this.#held.size >= MOST_HELD && !signal.aborted) await sleep(LEAST_POLL_MS, signal);
    await this.#work.room();
    return !signal.aborted;
  }

  #accept(message: Message): boolean {
    const { options, context, chores } = this.#work;
    const timer = setInterval(() => this.#renew(message), options.visibility_timeout / 3);
    this.#held.set(message, { timer, renewal: undefined });
    if (this.#tried.has(message.id)) {
      // It stays hidden until the end of the run hands it back.
      return false;
    }
    context.count("messages_received");
    const names = objectsIn(message.body);
    if (names === undefined) void chores.run(() => this.#refuse(message));
    else void this.#workers.run(() => this.#read(message, names));
    return true;
  }

  async #read(message: Message, names: readonly ObjectName[]): Promise<void> {
    const work = this.#work;
    const { signal } = work.context;
    const outcomes: Outcome[] = [];
    if (names.length === 0) work.context.count("messages_ignored");
    for (const name of names) {
      try {
        outcomes.push(await work.objects.read(name));
        this.#outages = 0;
      } catch (error) {
        if (signal.aborted) break;
        work.failed("object_errors", `cannot read ${labelOf(name)}`, error);
        if (!isTransient(error)) continue;
        this.#outages++;
        break;
      }
    }
    if (outcomes.length < names.length) {
      void work.chores.run(() => this.#handBack(message, signal.aborted ? 0 : this.#retryMs(message)));
    } else {
      // If the time for stopping has run out, `abandon` hands the message back.
      await work.whenSafe(() => this.#finish(message, outcomes)).catch(() => {});
    }
  }

  async #finish(message: Message, outcomes: readonly Outcome[]): Promise<void> {
    const { objects, options, closed } = this.#work;
    for (const outcome of outcomes) {
      try {
        await objects.backUp(outcome, closed);
      } catch (error) {
        if (!closed.aborted) this.#work.failed("backup_errors", `cannot back up ${labelOf(outcome.name)}`, error);
        return this.#handBack(message, options.visibility_timeout);
      }
    }
    const unread = outcomes.some(({ status }) => status === "missing" || status === "lost");
    const forRedrive = unread && options.sqs.max_receive_count < 1;
    return forRedrive ? this.#handBack(message, this.#retryMs(message)) : this.#delete(message);
  }

  #refuse(message: Message): Promise<void> {
    const { context, options } = this.#work;
    const limit = options.sqs.max_receive_count;
    const last = limit > 0 && message.receipts >= limit;
    context.count("invalid_messages");
    context.logger.error(
      `the message ${message.id} in ${this.#queue.url} is not a notice from S3, SNS or EventBridge, and is ` +
        `${last ? "deleted" : "handed back"} on receipt ${message.receipts}`,
    );
    return last ? this.#delete(message) : this.#handBack(message, this.#retryMs(message));
  }

  #retryMs({ receipts }: Message): number {
    return Math.min(1000 * 2 ** (receipts - 1), this.#work.options.visibility_timeout);
  }

  #renew(message: Message): void {
    const { options, context, closed } = this.#work;
    const hold = this.#held.get(message);
    if (hold === undefined || hold.renewal !== undefined) return;
    hold.renewal = this.#renewals.run(async () => {
      try {
        if (this.#held.has(message)) await this.#queue.hide(message, options.visibility_timeout, closed);
      } catch (error) {
        if (!this.#held.has(message)) return;
        context.count("visibility_errors");
        context.logger.warn(`cannot keep a message hidden, so it may be read twice: ${describeAwsError(error)}`);
      } finally {
        hold.renewal = undefined;
      }
    });
  }

  /** Returns whether the message was still ours. A renewal under way must not land after what comes next. */
  async #release(message: Message): Promise<boolean> {
    const hold = this.#held.get(message);
    this.#held.delete(message);
    clearInterval(hold?.timer);
    await hold?.renewal;
    return hold !== undefined;
  }

  async #delete(message: Message): Promise<void> {
    const { context, closed } = this.#work;
    await this.#release(message);
    try {
      await this.#queue.delete(message, closed);
      context.count("messages_deleted");
    } catch (error) {
      if (!closed.aborted) this.#work.failed("delete_errors", `cannot delete a message in ${this.#queue.url}`, error);
    }
  }

  async #handBack(message: Message, afterMs: number): Promise<void> {
    const { context, closed } = this.#work;
    if (context.once) this.#tried.add(message.id);
    if (!(await this.#release(message))) return;
    context.count("messages_returned");
    // If this fails, the message returns by itself when its visibility timeout ends.
    await this.#queue.hide(message, afterMs, closed).catch(() => context.count("visibility_errors"));
  }
}
