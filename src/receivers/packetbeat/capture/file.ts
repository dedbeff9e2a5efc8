import { type FileHandle, open } from "node:fs/promises";
import { describeError } from "../../../component/errors.js";
import type { ReceiverContext } from "../../../component/receiver.js";
import type { Fields } from "../../../component/value.js";
import type { Engine } from "../engine.js";
import { CaptureError, CaptureParser } from "./capture-parser.js";

const READ_BYTES = 1024 * 1024;
/** Events are published after so many bytes, so that they die young. */
const STEP_BYTES = 64 * 1024;

/** Reads a capture file once, as fast as the queue takes its events. */
export class FileCapture {
  readonly #path: string;
  readonly #context: ReceiverContext;
  #file: FileHandle | undefined;
  #parser: CaptureParser | undefined;

  constructor(path: string, context: ReceiverContext) {
    this.#path = path;
    this.#context = context;
  }

  async start(): Promise<void> {
    try {
      this.#file = await open(this.#path);
    } catch (error) {
      throw new Error(`cannot open the capture ${this.#path}`, { cause: error });
    }
  }

  async run(engine: Engine): Promise<void> {
    const { signal, logger, count } = this.#context;
    const parser = new CaptureParser((packet) => engine.receive(packet));
    this.#parser = parser;
    let buffer = Buffer.allocUnsafeSlow(READ_BYTES);
    let filled = 0;
    while (!signal.aborted) {
      const read = await this.#read(buffer, filled);
      if (read === 0) break;
      filled += read;
      let at = 0;
      while (filled - at >= parser.needed && !signal.aborted) {
        at += this.#parse(parser, buffer.subarray(at, Math.min(filled, at + Math.max(STEP_BYTES, parser.needed))));
        await engine.publish();
      }
      const next = parser.needed > buffer.length ? Buffer.allocUnsafeSlow(parser.needed) : buffer;
      filled = buffer.copy(next, 0, at, filled);
      buffer = next;
    }
    if (signal.aborted) return;
    if (parser.offset === 0) throw new Error(`cannot read the capture ${this.#path}: it ends before its header does`);
    if (filled === 0) return;
    count("capture.truncated");
    logger.warn(
      `the capture ${this.#path} is cut short: its last ${filled} bytes, from ${parser.offset}, are no whole packet`,
    );
  }

  status(): Fields {
    return { file: this.#path, offset: this.#parser?.offset ?? 0 };
  }

  async close(): Promise<void> {
    await this.#file?.close();
  }

  async #read(buffer: Buffer, at: number): Promise<number> {
    try {
      return (await (this.#file as FileHandle).read(buffer, at, buffer.length - at, null)).bytesRead;
    } catch (error) {
      throw new Error(`cannot read the capture ${this.#path}: ${describeError(error)}`);
    }
  }

  #parse(parser: CaptureParser, bytes: Buffer): number {
    try {
      return parser.parse(bytes);
    } catch (error) {
      throw error instanceof CaptureError
        ? new Error(`cannot read the capture ${this.#path}`, { cause: error })
        : error;
    }
  }
}
