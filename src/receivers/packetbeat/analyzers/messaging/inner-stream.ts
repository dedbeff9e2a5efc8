import type { Connection, Stream } from "../../../../component/analyzer.js";
import type { Timestamp } from "../../../../component/timestamp.js";
import { StreamBuffer } from "../../track/stream-buffer.js";

/** The stream that the payloads of a protocol's records make up, when its messages ignore their borders. */
export class InnerStream {
  readonly #connection: Connection;
  readonly #buffer: StreamBuffer;

  constructor(connection: Connection, outer: Stream) {
    this.#connection = connection;
    this.#buffer = new StreamBuffer(outer.fromClient, outer.time);
  }

  /** Adds a payload, which is only lent. `read` has the duties of a session's `data`. */
  feed(payload: Buffer, time: Timestamp, read: (stream: Stream) => void): void {
    const buffer = this.#buffer;
    const before = buffer.capacity;
    if (buffer.append(payload, 0, payload.length, time)) read(buffer);
    buffer.settle();
    this.#connection.retain(buffer.capacity - before);
  }
}
