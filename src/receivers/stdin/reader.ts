import { LogEvent } from "../../component/event.js";
import type { Receiver, ReceiverContext } from "../../component/receiver.js";
import { MAX_TIMER_MS } from "../../component/sleep.js";
import { Timestamp } from "../../component/timestamp.js";
import type { Fields } from "../../component/value.js";
import { Doorbell } from "../../protocols/listener/doorbell.js";
import { Framer } from "../../protocols/listener/framer.js";
import { ParserChain } from "../../protocols/parsers/chain.js";
import type { ParserFactory } from "../../protocols/parsers/parser.js";
import { Transcoder } from "../../protocols/transcoder.js";

interface Settings {
  readonly encoding: string | undefined;
  readonly maxBytes: number;
  readonly parsers: readonly ParserFactory[];
}

/** Reads lines from standard input, and ends with it. */
export class StdinReader implements Receiver {
  readonly #context: ReceiverContext;
  readonly #transcoder: Transcoder;
  readonly #framer: Framer;
  readonly #chain: ParserChain;
  readonly #bell = new Doorbell();
  readonly #chunks: Buffer[] = [];
  readonly #events: LogEvent[] = [];
  #now = Timestamp.now();
  #receivedBytes = 0;
  #attached = false;
  #ended = false;
  #error: Error | undefined;
  #encodingWarning: "due" | "given" | undefined;

  constructor({ encoding, maxBytes, parsers }: Settings, context: ReceiverContext) {
    const { logger, count } = context;
    this.#context = context;
    this.#transcoder = new Transcoder(encoding);
    const parsing = { maxBytes, logger, count, source: "standard input" };
    this.#chain = new ParserChain(parsers, ({ event }) => this.#events.push(event), parsing);
    this.#framer = new Framer(
      { delimiter: "\n", counted: "never", maxBytes },
      {
        frame: (text, truncated, offset) => {
          if (this.#encodingWarning === "due") this.#warnOfEncoding(offset);
          const event = new LogEvent({ message: undefined, log: { offset } }, this.#now);
          this.#chain.push({ text, destination: "message", event, start: offset, end: offset + 1, truncated });
        },
        invalid: () => {
          count("invalid_encoding_lines");
          this.#encodingWarning ??= "due";
        },
      },
    );
  }

  start(): void {
    const { stdin } = process;
    if (stdin.listenerCount("data") + stdin.listenerCount("readable") > 0) {
      throw new Error("standard input already has a reader; only one stdin receiver or input can run");
    }
    this.#ended = stdin.readableEnded || stdin.destroyed;
    this.#attached = true;
    stdin.pause().on("data", this.#onData).on("end", this.#onEnd).on("error", this.#onEnd);
  }

  async run(): Promise<void> {
    const { signal } = this.#context;
    signal.addEventListener("abort", this.#bell.ring);
    while (!signal.aborted && !this.#ended) {
      if (this.#chunks.length === 0) await this.#awaitInput();
      await this.#take(false);
    }
    // This hands what Node has read ahead to the listener.
    while (process.stdin.readableLength > 0 && process.stdin.read() !== null);
    this.close();
    await this.#take(true);
    if (this.#error !== undefined) throw new Error("cannot read standard input", { cause: this.#error });
  }

  close(): void {
    if (!this.#attached) return;
    this.#attached = false;
    // Node stops reading the descriptor only when a flowing stream is paused.
    process.stdin.off("data", this.#onData).off("end", this.#onEnd).off("error", this.#onEnd).resume().pause();
  }

  status(): Fields {
    return { received_bytes_total: this.#receivedBytes };
  }

  readonly #onData = (chunk: Buffer): void => {
    this.#receivedBytes += chunk.length;
    if (this.#chunks.push(chunk) > 1) process.stdin.pause();
    this.#bell.ring();
  };

  readonly #onEnd = (error?: Error): void => {
    this.#ended = true;
    this.#error = error;
    this.#bell.ring();
  };

  #warnOfEncoding(offset: number): void {
    this.#encodingWarning = "given";
    this.#context.logger.warn(
      `standard input: the line at offset ${offset} is not valid utf-8, so some bytes became U+FFFD; ` +
        'if it has another encoding, name it with the "encoding" option',
    );
  }

  /** Waits for input, or until what the parsers hold counts as complete. */
  async #awaitInput(): Promise<void> {
    const quietMs = this.#chain.timeoutMs();
    const flush = (): void => {
      this.#chain.flush(quietMs);
      this.#bell.ring();
    };
    const timer = quietMs <= MAX_TIMER_MS ? setTimeout(flush, quietMs) : undefined;
    process.stdin.resume();
    await this.#bell.wait();
    clearTimeout(timer);
  }

  async #take(last: boolean): Promise<void> {
    this.#now = Timestamp.now();
    this.#framer.push(await this.#transcoder.convert(Buffer.concat(this.#chunks.splice(0)), last));
    if (last) {
      this.#framer.end(this.#ended && this.#error === undefined);
      this.#chain.flush();
    }
    if (this.#events.length > 0) await this.#context.publish(this.#events.splice(0));
  }
}
