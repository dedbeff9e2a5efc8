import type { Engine } from "../engine.js";
import { CaptureParser } from "./capture-parser.js";

/** Events are published after so many bytes, so that they die young. */
const STEP_BYTES = 64 * 1024;

/** Takes a capture's bytes to the engine, and its events to the queue. */
export class Feeder {
  readonly #engine: Engine;
  readonly #parser: CaptureParser;
  #buffer = Buffer.allocUnsafeSlow(1024 * 1024);
  #filled = 0;

  constructor(engine: Engine) {
    this.#engine = engine;
    this.#parser = new CaptureParser((packet) => engine.receive(packet));
  }

  /** How many bytes of the capture have been understood. */
  get offset(): number {
    return this.#parser.offset;
  }

  /** How many after those are no whole record yet. */
  get pending(): number {
    return this.#filled;
  }

  /** Where the next bytes go. Never empty. */
  get room(): Buffer {
    return this.#buffer.subarray(this.#filled);
  }

  /** `count` bytes were put in `room`. Throws a `CaptureError` if they make no sense. */
  async filled(count: number, signal?: AbortSignal): Promise<void> {
    const [parser, buffer, end] = [this.#parser, this.#buffer, this.#filled + count];
    let at = 0;
    while (end - at >= parser.needed && !signal?.aborted) {
      at += parser.parse(buffer.subarray(at, Math.min(end, at + Math.max(STEP_BYTES, parser.needed))));
      await this.#engine.publish();
    }
    if (parser.needed > buffer.length) this.#buffer = Buffer.allocUnsafeSlow(parser.needed);
    this.#filled = buffer.copy(this.#buffer, 0, at, end);
  }

  async write(bytes: Buffer): Promise<void> {
    for (let at = 0, copied = 0; at < bytes.length; at += copied) {
      copied = bytes.copy(this.room, 0, at);
      await this.filled(copied);
    }
  }
}
