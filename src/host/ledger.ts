import { describeError } from "../component/errors.js";
import type { Logger } from "../component/logger.js";
import type { Acknowledgement } from "../component/receiver.js";
import { sleep } from "../component/sleep.js";
import type { Progress } from "./queue/queue.js";
import { Waiters } from "./stopping.js";

/** More unacknowledged batches than this make the publisher wait, whatever the queues hold. */
const MAX_OPEN_BATCHES = 16_384;
const FLUSH_RETRY_MS = 1000;

/** The fate of one batch, whose events may be spread over several queues and pushes. */
export class Receipt {
  readonly size: number;
  readonly acknowledgement: Acknowledgement | undefined;
  /** How many events the receiver has been told are safe. */
  told = 0;
  next: Receipt | undefined = undefined;
  readonly #changed: () => void;
  /** For each push that is not all safe, the position in the batch of its first unsafe event. */
  readonly #parts = new Set<{ unsafe: number }>();
  #dispatched = 0;

  constructor(size: number, acknowledgement: Acknowledgement | undefined, changed: () => void) {
    this.size = size;
    this.acknowledgement = acknowledgement;
    this.#changed = changed;
  }

  /** How many events at the start of the batch are safe. */
  get safe(): number {
    let safe = this.#dispatched;
    for (const { unsafe } of this.#parts) safe = Math.min(safe, unsafe);
    return safe;
  }

  /** Follows a push of `count` events, which are those at `positions` after `first`, or else all from `first` on. */
  follow(first: number, count: number, positions: readonly number[] | undefined): Progress {
    const part = { unsafe: first + (positions?.[0] ?? 0) };
    this.#parts.add(part);
    return (safe) => {
      if (safe === count) this.#parts.delete(part);
      else part.unsafe = first + (positions?.[safe] ?? safe);
      this.#changed();
    };
  }

  /** Every event before `position` has been pushed or dropped. */
  dispatched(position: number): void {
    this.#dispatched = position;
    this.#changed();
  }
}

export interface LedgerContext {
  readonly logger: Logger;
  /** Makes the state of the processors durable. */
  flush(): Promise<void>;
  countError(): void;
}

/** Tells one input, in order and one call at a time, what has become safe. */
export class Ledger {
  readonly #context: LedgerContext;
  readonly #waiters = new Waiters();
  readonly #closed = new AbortController();
  readonly #hasRoom = (): boolean => !this.crowded;
  #oldest: Receipt | undefined;
  #newest: Receipt | undefined;
  #open = 0;
  #telling = false;

  constructor(context: LedgerContext) {
    this.#context = context;
  }

  /** Events that were published and are not safe. */
  get unconfirmed(): number {
    let count = 0;
    for (let receipt = this.#oldest; receipt !== undefined; receipt = receipt.next)
      count += receipt.size - receipt.safe;
    return count;
  }

  open(size: number, acknowledgement: Acknowledgement | undefined): Receipt {
    const receipt = new Receipt(size, acknowledgement, () => this.#changed(receipt));
    if (this.#newest !== undefined) this.#newest.next = receipt;
    this.#newest = receipt;
    this.#oldest ??= receipt;
    this.#open++;
    return receipt;
  }

  get crowded(): boolean {
    return this.#open > MAX_OPEN_BATCHES && !this.#closed.signal.aborted;
  }

  room(): Promise<void> {
    return this.#waiters.until(this.#hasRoom);
  }

  /** Resolves when the input has been told all that is known. */
  told(): Promise<void> {
    return this.#waiters.until(() => !this.#telling);
  }

  /** Resolves when no batch is open, or none can be told of any more. */
  settled(): Promise<void> {
    return this.#waiters.until(() => this.#closed.signal.aborted || (this.#oldest === undefined && !this.#telling));
  }

  /** Ends all telling: whatever is still open was abandoned. */
  close(): void {
    if (this.#closed.signal.aborted) return;
    this.#closed.abort();
    for (let receipt = this.#oldest; receipt !== undefined; receipt = receipt.next) {
      try {
        receipt.acknowledgement?.abandoned?.();
      } catch (error) {
        this.#report(error);
      }
    }
    this.#waiters.check();
  }

  #changed(receipt: Receipt): void {
    if (receipt !== this.#oldest || this.#telling || !hasNews(receipt)) return;
    this.#telling = true;
    void this.#tell();
  }

  async #tell(): Promise<void> {
    const { signal } = this.#closed;
    // What one answer has settled is told together, after one flush.
    await Promise.resolve();
    while (!signal.aborted && this.#oldest !== undefined && hasNews(this.#oldest)) {
      // Taken before the flush, which then covers all of it.
      const news: [Receipt, number][] = [];
      for (let receipt: Receipt | undefined = this.#oldest; receipt && hasNews(receipt); receipt = receipt.next) {
        news.push([receipt, receipt.safe]);
        if (receipt.safe < receipt.size) break;
      }
      if (!(await this.#flush())) continue;
      for (const [receipt, safe] of news) if (!signal.aborted) await this.#acknowledge(receipt, safe);
      this.#waiters.check();
    }
    this.#telling = false;
    this.#waiters.check();
  }

  async #flush(): Promise<boolean> {
    try {
      await this.#context.flush();
      return true;
    } catch (error) {
      this.#context.countError();
      this.#context.logger.error(`a processor cannot save its state, so no checkpoint moves: ${describeError(error)}`);
      await sleep(FLUSH_RETRY_MS, this.#closed.signal);
      return false;
    }
  }

  async #acknowledge(receipt: Receipt, safe: number): Promise<void> {
    receipt.told = safe;
    try {
      if (safe < receipt.size) return await receipt.acknowledgement?.partlySafe?.(safe);
      this.#oldest = receipt.next;
      if (this.#newest === receipt) this.#newest = undefined;
      receipt.next = undefined;
      this.#open--;
      await receipt.acknowledgement?.safe();
    } catch (error) {
      this.#report(error);
    }
  }

  #report(error: unknown): void {
    this.#context.countError();
    this.#context.logger.error(`an acknowledgement failed, so events may be sent again: ${describeError(error)}`);
  }
}

function hasNews(receipt: Receipt): boolean {
  const { safe } = receipt;
  return safe > receipt.told || safe === receipt.size;
}
