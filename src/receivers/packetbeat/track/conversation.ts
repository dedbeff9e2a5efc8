import type {
  Connection,
  Correlator,
  CorrelatorOptions,
  Endpoint,
  Message,
  Transaction,
} from "../../../component/analyzer.js";
import { addressText } from "../decode/addresses.js";
import { type Packet, TCP, transportName } from "../decode/packet.js";
import type { Protocol } from "../protocol.js";
import type { ClosedConnections } from "./closed.js";
import { type CorrelatorOwner, PendingRequests } from "./correlator.js";
import type { Timed, Timers } from "./timers.js";
import { Tuple } from "./tuple-table.js";

/** What a conversation costs before it holds any bytes, with a typical session. */
const BASE_BYTES = 3500;

/** What the conversations of one capture have in common. */
export interface Surroundings {
  /** Milliseconds of capture time. It never runs backwards. */
  readonly now: number;
  readonly timers: Timers;
  readonly closed: ClosedConnections;
  /** The memory of all conversations. */
  held: number;
  count(name: string, amount?: number): void;
  report(conversation: Conversation, transaction: Transaction): void;
  /** An analyzer has thrown. */
  failed(conversation: Conversation, error: unknown): void;
  /** It has ended. */
  forget(conversation: Conversation): void;
}

/** What TCP connections and exchanges of datagrams share: an analyzer's view of them, their timer and their memory. */
export abstract class Conversation extends Tuple implements Connection, CorrelatorOwner, Timed {
  readonly protocol: Protocol;
  fromStart = false;
  held = 0;
  clientSentAt: number;
  serverSentAt = 0;
  dueAt = 0;
  timerIndex = -1;
  ended = false;
  /** Kept by whoever makes the events. */
  communityId: string | undefined = undefined;
  protected readonly around: Surroundings;
  protected ignored = false;
  #correlators: Pick<PendingRequests<Message, Message>, "deadline" | "expire" | "flush">[] = [];
  #retained = 0;
  #client: Endpoint | undefined;
  #server: Endpoint | undefined;

  constructor(packet: Packet, fromClient: boolean, protocol: Protocol, around: Surroundings) {
    super(packet, fromClient);
    this.protocol = protocol;
    this.around = around;
    this.clientSentAt = around.now;
    this.hold(BASE_BYTES);
    this.wakeBy(around.now + protocol.timeoutMs);
  }

  abstract receive(packet: Packet, fromClient: boolean): void;
  abstract wake(): void;
  /** Reports what it still has, and lets go of everything. */
  abstract end(): void;

  get client(): Endpoint {
    this.#client ??= { ip: addressText(this.version, this.firstAddress), port: this.firstPort };
    return this.#client;
  }

  get server(): Endpoint {
    this.#server ??= { ip: addressText(this.version, this.secondAddress), port: this.secondPort };
    return this.#server;
  }

  get transport(): Connection["transport"] {
    return transportName(this.ipProtocol) as Connection["transport"];
  }

  get now(): number {
    return this.around.now;
  }

  get timeoutMs(): number {
    return this.protocol.timeoutMs;
  }

  get reliable(): boolean {
    return this.ipProtocol === TCP;
  }

  /** Datagrams for which nothing waits: ending them early loses nothing. */
  get spent(): boolean {
    return !this.reliable && this.held === BASE_BYTES;
  }

  get activeAt(): number {
    return Math.max(this.clientSentAt, this.serverSentAt);
  }

  correlator<Request extends Message, Response extends Message>(
    options: CorrelatorOptions<Request, Response>,
  ): Correlator<Request, Response> {
    const correlator = new PendingRequests(this, options);
    this.#correlators.push(correlator);
    return correlator;
  }

  report(transaction: Transaction): void {
    this.around.report(this, transaction);
  }

  retain(bytes: number): void {
    if (!Number.isFinite(bytes)) throw new RangeError("a message's size must be a number");
    this.#retained += bytes;
    this.hold(bytes);
  }

  ignore(): void {
    this.ignored = true;
  }

  wakeBy(time: number): void {
    if (!this.ended) this.around.timers.wakeBy(this, time);
  }

  count(name: string, amount?: number): void {
    this.around.count(`${this.protocol.type}.${name}`, amount);
  }

  protected hold(bytes: number): void {
    if (this.ended) return;
    this.held += bytes;
    this.around.held += bytes;
  }

  /** Runs an analyzer's code, and says whether it returned. */
  protected guard(work: () => void): boolean {
    try {
      work();
      return true;
    } catch (error) {
      this.around.failed(this, error);
      return false;
    }
  }

  /** Ends the requests that have timed out, and returns when the next will. */
  protected expireRequests(): number {
    let next = Number.POSITIVE_INFINITY;
    for (const correlator of this.#correlators) {
      // A request is removed before the analyzer hears of it, so each failure is progress.
      while (correlator.deadline <= this.now) this.guard(() => correlator.expire());
      next = Math.min(next, correlator.deadline);
    }
    return next;
  }

  protected closeSession(session: { close?(): void } | undefined): void {
    if (session?.close !== undefined) this.guard(() => session.close?.());
    for (const correlator of this.#correlators) while (!this.guard(() => correlator.flush()));
    this.#correlators = [];
    this.retain(-this.#retained);
  }

  protected release(): void {
    this.hold(-this.held);
    this.ended = true;
    this.around.timers.cancel(this);
    this.around.forget(this);
  }
}
