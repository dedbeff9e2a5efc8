import type {
  AnalyzerContext,
  Connection,
  Correlator,
  Datagram,
  DatagramSession,
  Message,
} from "../../../../component/analyzer.js";
import type { Timestamp } from "../../../../component/timestamp.js";
import { StreamBuffer } from "../../track/stream-buffer.js";
import type { MemcacheMessage, MemcacheOptions } from "./message.js";
import { answers, report } from "./pairing.js";
import { MessageReader } from "./reader.js";

/** The request's id, the datagram's number, how many there are, and two bytes unused. */
const FRAME_HEADER = 8;
const MAX_UNFINISHED_BYTES = 4 * 1024 * 1024;
const PART_OVERHEAD = 200;

/** The requests that were sent under one id. Those from `next` on still wait. */
interface Batch extends Message {
  readonly requests: readonly MemcacheMessage[];
  next: number;
}

interface Unfinished {
  readonly time: Timestamp;
  readonly count: number;
  readonly parts: Map<number, Buffer>;
  bytes: number;
}

export class UdpSession implements DatagramSession {
  readonly #connection: Connection;
  readonly #options: MemcacheOptions;
  readonly #context: AnalyzerContext;
  readonly #pending: Correlator<Batch, Message>;
  readonly #unfinished = new Map<number, Unfinished>();
  #unfinishedBytes = 0;

  constructor(connection: Connection, options: MemcacheOptions, context: AnalyzerContext) {
    this.#connection = connection;
    this.#options = options;
    this.#context = context;
    this.#pending = connection.correlator({
      timeoutMs: options.udptransactiontimeout,
      done: (batch) => {
        for (const request of batch?.requests.slice(batch.next) ?? []) report(connection, options, request, undefined);
      },
    });
  }

  datagram({ bytes, size, time, fromClient }: Datagram): void {
    if (bytes.length < FRAME_HEADER || bytes.length < size) throw new Error("a datagram is cut short");
    const [id, index, count] = [bytes.readUInt16BE(0), bytes.readUInt16BE(2), bytes.readUInt16BE(4)];
    const payload = bytes.subarray(FRAME_HEADER);
    if (count <= 1) {
      this.#read(id, fromClient, [payload], time, time);
      return;
    }
    if (index >= count) throw new Error("a datagram's number is beyond the count of its message");
    const key = 2 * id + Number(fromClient);
    let message = this.#unfinished.get(key);
    const stale =
      message !== undefined && (time.seconds - message.time.seconds - 1) * 1000 > this.#options.udptransactiontimeout;
    if (message === undefined || message.count !== count || stale) {
      this.#drop(key, true);
      message = { time, count, parts: new Map(), bytes: 0 };
      this.#unfinished.set(key, message);
    }
    if (message.parts.has(index)) return;
    message.parts.set(index, Buffer.from(payload));
    message.bytes += payload.length + PART_OVERHEAD;
    this.#hold(payload.length + PART_OVERHEAD);
    if (message.parts.size === count) {
      this.#drop(key, false);
      const parts = [...message.parts].sort(([one], [other]) => one - other).map(([, part]) => part);
      this.#read(id, fromClient, parts, message.time, time);
    } else if (this.#unfinishedBytes > MAX_UNFINISHED_BYTES) {
      for (const oldest of this.#unfinished.keys())
        if (this.#unfinishedBytes > MAX_UNFINISHED_BYTES / 2) this.#drop(oldest, true);
    }
  }

  close(): void {
    for (const key of this.#unfinished.keys()) this.#drop(key, true);
  }

  #hold(bytes: number): void {
    this.#unfinishedBytes += bytes;
    this.#connection.retain(bytes);
  }

  #drop(key: number, incomplete: boolean): void {
    const message = this.#unfinished.get(key);
    if (message === undefined) return;
    this.#unfinished.delete(key);
    this.#hold(-message.bytes);
    if (incomplete) this.#context.count("incomplete_messages");
  }

  #read(id: number, fromClient: boolean, parts: readonly Buffer[], time: Timestamp, endTime: Timestamp): void {
    const bytes = Buffer.concat(parts);
    const stream = new StreamBuffer(fromClient, time);
    stream.append(bytes, 0, bytes.length, time);
    const reader = new MessageReader({ retain() {} }, this.#options);
    const requests: MemcacheMessage[] = [];
    let whole = 0;
    for (let message = reader.next(stream); message !== undefined; message = reader.next(stream)) {
      whole += message.size;
      message.endTime = endTime;
      if (!fromClient) this.#pair(id, message);
      else if (message.answered === "never") report(this.#connection, this.#options, message, undefined);
      else requests.push(message);
    }
    const retained = bytes.length + 400 * requests.length;
    if (requests.length > 0) this.#pending.request({ time, size: bytes.length, retained, requests, next: 0 }, id);
    if (whole < bytes.length) throw new Error("a datagram ends within a message");
  }

  #pair(id: number, response: MemcacheMessage): void {
    const batch = this.#pending.peek(id);
    let answered: MemcacheMessage | undefined;
    while (batch !== undefined && answered === undefined) {
      const request = batch.requests[batch.next];
      if (request === undefined) break;
      if (answers(response, request)) answered = request;
      else if (request.answered === "maybe") report(this.#connection, this.#options, request, undefined);
      else break;
      batch.next++;
    }
    if (batch !== undefined && batch.next === batch.requests.length) this.#pending.take(id);
    if (answered === undefined) this.#context.count("unmatched_responses");
    report(this.#connection, this.#options, answered, response);
  }
}
