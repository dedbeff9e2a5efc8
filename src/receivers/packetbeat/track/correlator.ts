import type { Correlator, CorrelatorOptions, Message, MessageId } from "../../../component/analyzer.js";

const MAX_PENDING = 20_000;
/** What a waiting request costs besides its bytes. */
const ENTRY_BYTES = 600;

/** What a correlator needs of its connection. Times are milliseconds on the capture's clock. */
export interface CorrelatorOwner {
  readonly now: number;
  readonly timeoutMs: number;
  /** Whether an answer comes for certain, if late: then a request that has timed out keeps its place in the order. */
  readonly reliable: boolean;
  readonly clientSentAt: number;
  readonly serverSentAt: number;
  retain(bytes: number): void;
  wakeBy(time: number): void;
  count(name: string): void;
}

interface Entry<Request> {
  readonly message: Request;
  readonly id: MessageId | undefined;
  readonly since: number;
  readonly bytes: number;
  expired: boolean;
  older: Entry<Request> | undefined;
  newer: Entry<Request> | undefined;
}

/** The waiting requests of a session, as a list from the oldest to the newest. Those that timed out come first. */
export class PendingRequests<Request extends Message, Response extends Message>
  implements Correlator<Request, Response>
{
  size = 0;
  readonly #owner: CorrelatorOwner;
  readonly #options: CorrelatorOptions<Request, Response>;
  readonly #timeoutMs: number;
  #byId: Map<MessageId, Entry<Request>> | undefined;
  #oldest: Entry<Request> | undefined;
  #oldestLive: Entry<Request> | undefined;
  #newest: Entry<Request> | undefined;
  /** Requests that were pushed out of the order, and whose responses are still to come. */
  #pushedOut = 0;

  constructor(owner: CorrelatorOwner, options: CorrelatorOptions<Request, Response>) {
    this.#owner = owner;
    this.#options = options;
    this.#timeoutMs = options.timeoutMs ?? owner.timeoutMs;
  }

  /** When the next request times out. */
  get deadline(): number {
    const entry = this.#oldestLive;
    if (entry === undefined) return Number.POSITIVE_INFINITY;
    if (!this.#keepsPlace(entry)) return entry.since + this.#timeoutMs;
    const { clientSentAt, serverSentAt } = this.#owner;
    // A lone request may still be uploading.
    return Math.max(entry.since, serverSentAt, entry === this.#newest ? clientSentAt : 0) + this.#timeoutMs;
  }

  request(message: Request, id?: MessageId): void {
    const twin = id === undefined ? undefined : this.#byId?.get(id);
    if (twin !== undefined) this.#giveUp(twin);
    if (this.#oldest !== undefined && this.size >= (this.#options.maxPending ?? MAX_PENDING)) {
      if (this.#keepsPlace(this.#oldest)) this.#pushedOut++;
      this.#giveUp(this.#oldest);
    }
    const since = this.#owner.now;
    const bytes = ENTRY_BYTES + (message.retained ?? message.size);
    const entry: Entry<Request> = { message, id, since, bytes, expired: false, older: this.#newest, newer: undefined };
    if (this.#newest !== undefined) this.#newest.newer = entry;
    this.#newest = entry;
    this.#oldest ??= entry;
    this.#oldestLive ??= entry;
    if (id !== undefined) {
      this.#byId ??= new Map();
      this.#byId.set(id, entry);
    }
    this.size++;
    this.#owner.retain(bytes);
    this.#owner.wakeBy(since + this.#timeoutMs);
  }

  response(message: Response, id?: MessageId): void {
    const request = this.take(id);
    if (request === undefined) this.#owner.count("unmatched_responses");
    this.#options.done(request, message);
  }

  peek(id?: MessageId): Request | undefined {
    return this.#find(id)?.message;
  }

  take(id?: MessageId): Request | undefined {
    const entry = this.#find(id);
    if (entry !== undefined) this.#remove(entry);
    else if (id === undefined && this.#pushedOut > 0) this.#pushedOut--;
    return entry === undefined || entry.expired ? undefined : entry.message;
  }

  flush(): void {
    this.#pushedOut = 0;
    while (this.#oldest !== undefined) this.#giveUp(this.#oldest);
  }

  expire(): void {
    for (let entry = this.#oldestLive; entry && this.deadline <= this.#owner.now; entry = this.#oldestLive) {
      if (this.#keepsPlace(entry)) {
        entry.expired = true;
        this.#oldestLive = entry.newer;
        this.#unanswered(entry);
      } else {
        this.#giveUp(entry);
      }
    }
  }

  #keepsPlace(entry: Entry<Request>): boolean {
    return entry.id === undefined && this.#owner.reliable;
  }

  #find(id: MessageId | undefined): Entry<Request> | undefined {
    if (id !== undefined) return this.#byId?.get(id);
    return this.#pushedOut > 0 ? undefined : this.#oldest;
  }

  #giveUp(entry: Entry<Request>): void {
    this.#remove(entry);
    if (!entry.expired) this.#unanswered(entry);
  }

  #unanswered({ message }: Entry<Request>): void {
    this.#owner.count("unmatched_requests");
    this.#options.done(message, undefined);
  }

  #remove(entry: Entry<Request>): void {
    const { older, newer } = entry;
    if (older === undefined) this.#oldest = newer;
    else older.newer = newer;
    if (newer === undefined) this.#newest = older;
    else newer.older = older;
    if (entry === this.#oldestLive) this.#oldestLive = newer;
    if (entry.id !== undefined) this.#byId?.delete(entry.id);
    this.size--;
    this.#owner.retain(-entry.bytes);
  }
}
