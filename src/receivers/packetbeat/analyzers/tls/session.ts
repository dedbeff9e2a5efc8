import type { Connection, Stream, StreamSession } from "../../../../component/analyzer.js";
import { InnerStream } from "../messaging/inner-stream.js";
import { transactionOf } from "./event.js";
import { Handshake, type Party } from "./handshake.js";
import { readOldHello } from "./hello.js";
import type { TlsOptions } from "./options.js";

const RECORD = Object.freeze({ CHANGE_CIPHER_SPEC: 20, ALERT: 21, HANDSHAKE: 22, APPLICATION_DATA: 23, HEARTBEAT: 24 });
const HEADER = 5;
const MAX_RECORD_BYTES = 16_384 + 2048;
const MAX_MESSAGE_BYTES = 256 * 1024;
const NOTHING: Buffer = Buffer.alloc(0);

/** Follows a connection until its handshake is over, and reports that once. */
export class TlsSession implements StreamSession {
  readonly #connection: Connection;
  readonly #options: TlsOptions;
  readonly #handshake = new Handshake();
  /** Of the connection's server and client. */
  readonly #messages: [InnerStream?, InnerStream?] = [];
  /** The side with the configured port sent the ClientHello. */
  #swapped = false;
  #reported = false;

  constructor(connection: Connection, options: TlsOptions) {
    this.#connection = connection;
    this.#options = options;
  }

  data(stream: Stream): void {
    while (!this.#handshake.established && stream.has(HEADER) && this.#record(stream));
    if (this.#handshake.established) this.#finish();
  }

  gap(): boolean {
    this.#handshake.notes.add("Packet loss while capturing the handshake");
    if (this.#handshake.start !== undefined) this.#finish();
    return false;
  }

  idle(): void {
    if (this.#handshake.start !== undefined) this.#finish();
  }

  close(): void {
    const { start, client, server, alerts } = this.#handshake;
    if (this.#reported || start === undefined || !(client.hello || server.hello || alerts.length > 0)) return;
    this.#reported = true;
    this.#connection.report(transactionOf(this.#handshake, start, this.#swapped, this.#options));
  }

  #finish(): void {
    this.close();
    this.#connection.ignore();
  }

  /** Reads one record, and says whether the next may be there. */
  #record(stream: Stream): boolean {
    const handshake = this.#handshake;
    const [type, size] = [stream.uint8(0), stream.uint16(3)];
    const known = type >= RECORD.CHANGE_CIPHER_SPEC && type <= RECORD.HEARTBEAT;
    if (!known || stream.uint8(1) !== 3 || size > MAX_RECORD_BYTES) return this.#other(stream);
    const encrypted = this.#sender(stream).encrypts === true;
    const plain = type === RECORD.HANDSHAKE ? !encrypted : type === RECORD.ALERT && !encrypted && size === 2;
    if (handshake.start === undefined && !plain) {
      // The handshake was before the capture began.
      this.#connection.ignore();
      return false;
    }
    if (plain && !stream.has(HEADER + size)) return false;
    if (handshake.start === undefined) {
      handshake.start = stream.startTime;
      const first = type === RECORD.HANDSHAKE && size > 0 ? stream.uint8(HEADER) : 0;
      this.#swapped = first === (stream.fromClient ? 2 : 1);
    } else if (type !== RECORD.HANDSHAKE || handshake.server.hello || this.#sender(stream) === handshake.server) {
      handshake.end = stream.time;
    }
    const from = this.#sender(stream);
    if (type === RECORD.CHANGE_CIPHER_SPEC) handshake.changeCipherSpec(from);
    else if (type === RECORD.APPLICATION_DATA) handshake.applicationData(from, size);
    else if (type === RECORD.ALERT && plain) handshake.alert(from, stream.uint8(HEADER), stream.uint8(HEADER + 1));
    else if (type === RECORD.ALERT) handshake.encryptedAlert();
    else if (plain) {
      const side = stream.fromClient ? 1 : 0;
      this.#messages[side] ??= new InnerStream(this.#connection, stream);
      this.#messages[side].feed(stream.peek(HEADER, HEADER + size), stream.time, (inner) => this.#read(from, inner));
    }
    return stream.skip(HEADER + size);
  }

  #read(from: Party, messages: Stream): void {
    while (messages.has(4)) {
      const [type, size] = [messages.uint8(0), messages.uint32(0) & 0xffffff];
      if (size > MAX_MESSAGE_BYTES) {
        this.#handshake.notes.add("A handshake message of more than 256 KiB was skipped");
      } else if (Handshake.reads(type)) {
        if (!messages.has(4 + size)) return;
        this.#connection.retain(size);
        this.#handshake.message(from, type, Buffer.from(messages.peek(4, 4 + size)));
      } else {
        this.#handshake.message(from, type, NOTHING);
      }
      if (!messages.skip(4 + size)) return;
    }
  }

  /** Bytes that are no record. */
  #other(stream: Stream): boolean {
    const handshake = this.#handshake;
    if (handshake.start !== undefined) {
      handshake.notes.add("The handshake was followed by bytes that are not TLS");
    } else if (stream.fromClient && stream.uint8(0) >> 2 === 0x20 && stream.uint16(2) === 0x0103) {
      const size = 2 + (stream.uint16(0) & 0x7fff);
      if (!stream.has(size)) return false;
      handshake.start = stream.startTime;
      handshake.client.hello = readOldHello(stream.take(size).subarray(3));
      return true;
    } else if (!this.#connection.fromStart) {
      // The middle of an encrypted record, or the plain text before a STARTTLS.
      return stream.skip(stream.length);
    }
    throw new Error("the bytes are not a TLS record");
  }

  #sender(stream: Stream): Party {
    return stream.fromClient === this.#swapped ? this.#handshake.server : this.#handshake.client;
  }
}
