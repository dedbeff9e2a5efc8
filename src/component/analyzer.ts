import type { z } from "zod";
import type { Awaitable, ComponentContext, OptionReport } from "./definition.js";
import type { Paths } from "./paths.js";
import type { Timestamp } from "./timestamp.js";
import type { Fields } from "./value.js";

/**
 * The bytes of one direction of a TCP connection that have arrived in order and are not consumed yet. Offsets count
 * from the first of them. Reading beyond `length` throws. Bytes are only lent: copy what must outlast the call.
 */
export interface Stream {
  readonly fromClient: boolean;
  readonly length: number;
  /** When the first unconsumed byte was captured. Read it before consuming a message. */
  readonly startTime: Timestamp;
  /** When the latest byte was captured. */
  readonly time: Timestamp;
  /** How many bytes have been consumed or lost so far; the difference of two readings is a message's size. */
  readonly position: number;
  /** How many bytes were missing from the capture so far, within a `skip` or not. */
  readonly lost: number;
  /** How many bytes of a `skip` have yet to pass. */
  readonly skipping: number;
  /** Whether `count` bytes are there. If not, `data` is not called again until they are. */
  has(count: number): boolean;
  uint8(at: number): number;
  uint16(at: number): number;
  uint32(at: number): number;
  int32(at: number): number;
  uint32LE(at: number): number;
  /** The offset of a byte or of ASCII text, or -1. A search that failed goes on where it ended, so it stays linear. */
  indexOf(wanted: number | string, from?: number): number;
  /** UTF-8 unless told otherwise. */
  text(from: number, to: number, encoding?: BufferEncoding): string;
  /** A view, without consuming. */
  peek(from?: number, to?: number): Buffer;
  /** Consumes `count` bytes, and returns a view of them. */
  take(count: number): Buffer;
  /**
   * Consumes `count` bytes, which need not have arrived, and says whether they had. If not, they pass without being
   * stored, gaps among them do no harm, and `data` is called when the last has passed, even if `length` is then 0.
   */
  skip(count: number): boolean;
}

export interface Datagram {
  readonly fromClient: boolean;
  readonly time: Timestamp;
  /** The UDP payload, or the ICMP message with its header. Only lent. */
  readonly bytes: Buffer;
  /** Its size on the wire: more than `bytes.length` if the capture cut it. */
  readonly size: number;
}

/** What the correlator and the event need to know of a request or a response. */
export interface Message {
  /** When its first byte was captured. */
  readonly time: Timestamp;
  /** When its last byte was, if that should end the transaction. */
  readonly endTime?: Timestamp | undefined;
  /** Its bytes on the wire. With 0, the event has no `bytes` for this side. */
  readonly size: number;
  /** Roughly the memory that it holds while it waits, if that is not `size`. */
  readonly retained?: number | undefined;
}

/** One event. It needs a request, a response or both. */
export interface Transaction {
  readonly request?: Message | undefined;
  readonly response?: Message | undefined;
  /** Default: `OK`. */
  readonly status?: "OK" | "Error" | "Server Error" | "Client Error" | undefined;
  /** What went wrong in the analysis, such as `Unmatched request`. Becomes `error.message`. */
  readonly notes?: readonly string[] | undefined;
  /** `destination.domain` and `server.domain`. */
  readonly domain?: string | undefined;
  /** The server sent `request`, as with a push: it is the event's `source`, and still its `server`. */
  readonly fromServer?: boolean | undefined;
  /** The protocol shows that the connection's client is the server of this transaction. */
  readonly swapped?: boolean | undefined;
  /** For ICMP, whose community id is made of these. */
  readonly icmp?: { readonly type: number; readonly code: number } | undefined;
  /**
   * Nested, not dotted: `method`, `query`, `resource`, `request`, `response`, the protocol's own object and so on. The
   * event takes the object over. What it has under `event`, `network`, `source` and the like is laid over the common
   * fields.
   */
  readonly fields: Fields;
}

export type MessageId = number | string;

/** Pairs requests with responses: in order, or by id. Use one way throughout. */
export interface Correlator<Request extends Message, Response extends Message> {
  /** How many requests wait. */
  readonly size: number;
  /** A request that has the id of a waiting one ends that one, unanswered. */
  request(message: Request, id?: MessageId): void;
  /** Ends the oldest request, or the one with this id. */
  response(message: Response, id?: MessageId): void;
  /** The request that `response` would end. In order, it may be one that has timed out but keeps its place. */
  peek(id?: MessageId): Request | undefined;
  /** Removes that request without a call of `done`. Returns it, unless it has timed out and so was given to `done`. */
  take(id?: MessageId): Request | undefined;
  /** Ends every waiting request, unanswered. */
  flush(): void;
}

export interface CorrelatorOptions<Request, Response> {
  /**
   * Called once for each pair. A request comes alone when it times out, is pushed out, or its session ends; a response,
   * when no request waits for it. Both are counted.
   */
  done(request: Request | undefined, response: Response | undefined): void;
  /** In capture time. Default: `transaction_timeout`. In order, it does not run while the server is sending. */
  readonly timeoutMs?: number | undefined;
  /** Beyond so many waiting requests, the oldest is pushed out. Default: 20,000. */
  readonly maxPending?: number | undefined;
}

export interface Endpoint {
  readonly ip: string;
  /** 0 for ICMP. */
  readonly port: number;
}

/** A TCP connection, or the datagrams between two endpoints. The server is the side with a configured port. */
export interface Connection {
  readonly client: Endpoint;
  readonly server: Endpoint;
  readonly transport: "tcp" | "udp" | "icmp" | "ipv6-icmp";
  /** The session sees a TCP connection from its first byte. If not, it may begin in the middle of a message. */
  readonly fromStart: boolean;
  /** Makes a correlator that is timed, counted towards the memory limit, and flushed when the session ends. */
  correlator<Request extends Message, Response extends Message>(
    options: CorrelatorOptions<Request, Response>,
  ): Correlator<Request, Response>;
  /** Publishes an event, with the fields that all protocols have in common. */
  report(transaction: Transaction): void;
  /** Counts memory that the session keeps, such as prepared statements, towards the limit. Negative gives it back. */
  retain(bytes: number): void;
  /** Ends the session after this call, and passes over the rest of the connection, as when it turns to TLS. */
  ignore(): void;
}

/**
 * Follows one connection. If a method throws, the stream is bad: that is counted, the session ends, and the next
 * segment begins a new one.
 */
export interface StreamSession {
  /** More bytes are there. Consume every whole message, and leave the rest. */
  data(stream: Stream): void;
  /**
   * `count` bytes are missing after those in `stream`, which are discarded when this returns. Return true to go on with
   * what follows the gap. Otherwise, or without this method, the session ends and a new one begins there.
   */
  gap?(stream: Stream, count: number): boolean;
  /** The sender has closed this direction, or the connection was reset. */
  end?(stream: Stream): void;
  /** Nothing has come for `transaction_timeout`. The session goes on. */
  idle?(): void;
  /** The last call, whatever ended the session. The correlators are flushed after it. */
  close?(): void;
}

export interface DatagramSession {
  /** If it throws, the datagram is counted as bad, and the session goes on. */
  datagram(datagram: Datagram): void;
  /** The last call: nothing has come for `transaction_timeout` and no request waits, or the capture has ended. */
  close?(): void;
}

/** It gets the transports that it has a method for. Each is called once for each session. */
export interface Analyzer {
  /** Loads files, before the first packet. If it throws, the receiver does not start. */
  start?(): Awaitable<void>;
  tcp?(connection: Connection): StreamSession;
  udp?(connection: Connection): DatagramSession;
  icmp?(connection: Connection): DatagramSession;
}

export interface AnalyzerContext extends ComponentContext {
  readonly paths: Paths;
  /** Adds to the receiver's counter `<type>.<name>`. */
  count(name: string, amount?: number): void;
}

/** The options that the receiver adds to every analyzer. A schema may declare one itself, to change its default. */
export interface CommonAnalyzerOptions {
  readonly ports: readonly number[];
  readonly send_request: boolean;
  readonly send_response: boolean;
  /** Milliseconds. */
  readonly transaction_timeout: number;
}

export interface AnalyzerDefinition<Schema extends z.ZodObject = z.ZodObject> {
  readonly kind: "analyzer";
  /** The name under `packetbeat.protocols`, and the events' `type`. */
  readonly type: string;
  /** Its own options, read like those of any component. */
  readonly schema: Schema;
  /** The default of `ports`. Without it, `ports` is required. Empty for an analyzer of ICMP. */
  readonly ports?: readonly number[];
  check?(options: z.output<Schema> & CommonAnalyzerOptions, report: OptionReport): Awaitable<void>;
  /** Touches neither disk nor network. */
  create(options: z.output<Schema> & CommonAnalyzerOptions, context: AnalyzerContext): Analyzer;
}

/** Defines a protocol for `packetbeat.protocols`. */
export function defineAnalyzer<Schema extends z.ZodObject>(
  definition: Omit<AnalyzerDefinition<Schema>, "kind">,
): AnalyzerDefinition<Schema> {
  return { ...definition, kind: "analyzer" };
}
