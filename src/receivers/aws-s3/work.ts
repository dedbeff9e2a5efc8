import type { ReceiverContext } from "../../component/receiver.js";
import { sleep } from "../../component/sleep.js";
import type { Fields } from "../../component/value.js";
import { describeAwsError } from "../../protocols/aws/errors.js";
import type { Objects } from "./objects.js";
import type { Options } from "./options.js";
import { Slots } from "./slots.js";

/** One queue or one listing. */
export interface Feed {
  /** Resolves when it has nothing left to publish. Never rejects. */
  run(): Promise<void>;
  /** No more acknowledgements will come. */
  abandon(): void;
  status(): Fields;
}

const ROOM_CHECK_MS = 50;
const FIRST_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 30_000;
const CHORES_AT_ONCE = 32;

/** What the feeds of one input share. */
export class Work {
  readonly options: Options;
  readonly context: ReceiverContext;
  readonly objects: Objects;
  /** Aborts at the very end: what follows an acknowledgement must go on while the receiver stops. */
  readonly closed: AbortSignal;
  /** Deletions and backups, which follow acknowledgements without holding them up. */
  readonly chores = new Slots(CHORES_AT_ONCE);
  /** The first thing that was left for a later try. */
  firstFailure: string | undefined;

  constructor(options: Options, context: ReceiverContext, objects: Objects, closed: AbortSignal) {
    this.options = options;
    this.context = context;
    this.objects = objects;
    this.closed = closed;
  }

  /** Reports what will be tried again. */
  failed(counter: string, what: string, error: unknown): void {
    const reason = `${what}: ${describeAwsError(error)}`;
    this.firstFailure ??= reason;
    this.context.count(counter);
    this.context.logger.error(this.context.once ? reason : `${reason}; will try again`);
  }

  /** Resolves when the receiver's queue has room, or when it stops. */
  async room(): Promise<void> {
    const { context } = this;
    while (context.isFull() && !context.signal.aborted) await sleep(ROOM_CHECK_MS, context.signal);
  }

  /** The pause after this many failures in a row. */
  backOff(failures: number): Promise<void> {
    return sleep(Math.min(FIRST_PAUSE_MS * 2 ** (failures - 1), LONGEST_PAUSE_MS), this.context.signal);
  }

  /** Starts `chore`, which must not reject, once everything published so far is safe. */
  whenSafe(chore: () => Promise<void>): Promise<void> {
    return this.context.publish([], { safe: () => void this.chores.run(chore) });
  }
}
