import { connect, type Socket } from "node:net";
import { MAX_TIMER_MS } from "../../component/sleep.js";
import { causeOf } from "../probe.js";
import type { ClientTls } from "../tls.js";
import type { Api } from "./apis.js";
import { type Address, type ClientSettings, nameOf } from "./options.js";
import { Reader, sizeOf, Writer } from "./wire.js";

/** Far above any fetch that is asked for, and below what the first bytes of TLS or HTTP would mean as a size. */
export const MAX_ANSWER_BYTES = 256 * 1024 * 1024;
const READ_BYTES = 256 * 1024;
const MAX_KEPT_BYTES = 16 * 1024 * 1024;

interface Pending {
  readonly id: number;
  readonly timer: NodeJS.Timeout;
  resolve(answer: Reader): void;
  reject(error: Error): void;
}

export interface RequestOptions {
  /** How long the broker may hold the request on purpose. */
  readonly holdMs?: number;
  /** The broker sends no answer: resolves, with an empty one, once the request is written. */
  readonly oneWay?: boolean;
}

/** One socket to one broker, which answers in order. Any failure ends it for good. */
export class Channel {
  failure: Error | undefined;
  readonly #address: Address;
  readonly #settings: ClientSettings;
  readonly #lends: boolean;
  readonly #sockets: Socket[] = [];
  readonly #pending: Pending[] = [];
  /** Whatever else waits on the socket. */
  readonly #waiting = new Set<(error: Error) => void>();
  readonly #prefix = Buffer.alloc(4);
  #frame: Buffer = this.#prefix;
  #filled = 0;
  #kept: Buffer | undefined;
  #nextId = 0;

  /** With `lends`, an answer is valid only until the next request, which saves a large buffer for each. */
  constructor(address: Address, settings: ClientSettings, lends: boolean) {
    this.#address = address;
    this.#settings = settings;
    this.#lends = lends;
  }

  async open(tls: ClientTls | undefined): Promise<void> {
    await this.#within("connecting", async () => {
      if (tls === undefined) return void (await this.#dial(true));
      const secure = await tls.connect(this.#address.host, () => this.#dial(false));
      secure.on("data", (data: Buffer) => this.#take(data, data.length));
      await this.#adopt(secure, "secureConnect");
    });
  }

  /** The pieces of `body` are in use until it settles. */
  request(api: Api, version: number, body: Writer, { holdMs = 0, oneWay }: RequestOptions = {}): Promise<Reader> {
    const socket = this.#sockets.at(-1);
    if (this.failure !== undefined || socket === undefined) return Promise.reject(this.failure);
    const id = this.#nextId;
    this.#nextId = (id + 1) & 0x7fffffff;
    const head = new Writer().int16(api.key).int16(version).int32(id).string(this.#settings.clientId);
    const pieces = [...head.pieces(), ...body.pieces()];
    socket.cork();
    for (const piece of [...new Writer().int32(sizeOf(pieces)).pieces(), ...pieces]) socket.write(piece);
    socket.uncork();
    if (oneWay) {
      const written = new Promise<Reader>((resolve) =>
        socket.write("", (error) => (error ? this.close(causeOf(error)) : resolve(new Reader(Buffer.alloc(0))))),
      );
      return this.#within("sending", () => written);
    }
    return new Promise((resolve, reject) => {
      this.#pending.push({ id, timer: this.#deadline(`the answer to ${api.name}`, holdMs), resolve, reject });
    });
  }

  close(reason = "the connection was closed"): void {
    this.failure ??= new Error(`${nameOf(this.#address)}: ${reason}`);
    for (const socket of this.#sockets) socket.destroy();
    for (const reject of this.#waiting) reject(this.failure);
    for (const { timer, reject } of this.#pending.splice(0)) {
      clearTimeout(timer);
      reject(this.failure);
    }
  }

  #deadline(what: string, holdMs: number): NodeJS.Timeout {
    const ms = Math.min(this.#settings.timeoutMs + holdMs, MAX_TIMER_MS);
    return setTimeout(() => this.close(`${what} took more than ${ms / 1000}s`), ms);
  }

  async #within<Result>(what: string, work: () => Promise<Result>): Promise<Result> {
    const timer = this.#deadline(what, 0);
    let fail = (_error: Error): void => {};
    try {
      return await new Promise((resolve, reject) => {
        fail = reject;
        this.#waiting.add(reject);
        work().then(resolve, reject);
      });
    } finally {
      clearTimeout(timer);
      this.#waiting.delete(fail);
    }
  }

  async #dial(plain: boolean): Promise<Socket> {
    if (this.failure !== undefined) throw this.failure;
    const { keepAliveMs } = this.#settings;
    const buffer = Buffer.allocUnsafeSlow(this.#lends ? READ_BYTES : 4096);
    const socket = connect({
      ...this.#address,
      ...{ noDelay: true, keepAlive: keepAliveMs > 0, keepAliveInitialDelay: keepAliveMs },
      ...(plain && { onread: { buffer, callback: (size: number) => this.#take(buffer, size) } }),
    });
    await this.#adopt(socket, "connect", plain);
    return socket;
  }

  #adopt(socket: Socket, ready: string, last = true): Promise<void> {
    this.#sockets.push(socket);
    socket.on("error", (error) => this.close(causeOf(error)));
    if (last) socket.on("close", () => this.close("the broker closed the connection"));
    if (this.failure !== undefined) socket.destroy();
    return new Promise((resolve) => socket.once(ready, resolve));
  }

  #take(data: Buffer, size: number): boolean {
    for (let at = 0; at < size && this.failure === undefined; ) {
      const copied = data.copy(this.#frame, this.#filled, at, size);
      at += copied;
      this.#filled += copied;
      if (this.#filled < this.#frame.length) break;
      this.#filled = 0;
      if (this.#frame === this.#prefix) this.#begin(this.#prefix.readUInt32BE());
      else this.#finish();
    }
    return true;
  }

  #begin(size: number): void {
    if (size < 4 || size > MAX_ANSWER_BYTES || this.#pending.length === 0) {
      const isTls = this.#prefix[0] === 0x15 && this.#prefix[1] === 3;
      this.close(
        isTls ? "the broker speaks TLS on this port; turn TLS on" : "the answer is not Kafka's, or over 256 MiB",
      );
    } else if (!this.#lends || size > MAX_KEPT_BYTES) {
      this.#frame = Buffer.allocUnsafe(size);
    } else {
      if (this.#kept === undefined || this.#kept.length < size) this.#kept = Buffer.allocUnsafeSlow(size + (size >> 2));
      this.#frame = this.#kept.subarray(0, size);
    }
  }

  #finish(): void {
    const answer = new Reader(this.#frame);
    this.#frame = this.#prefix;
    const [request] = this.#pending;
    if (request?.id !== answer.int32()) {
      this.close("the answer is not for the request that was sent");
      return;
    }
    this.#pending.shift();
    clearTimeout(request.timer);
    request.resolve(answer);
  }
}
