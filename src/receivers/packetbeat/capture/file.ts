import { type FileHandle, open } from "node:fs/promises";
import { errorCode } from "../../../component/errors.js";
import type { ReceiverContext } from "../../../component/receiver.js";
import type { Fields } from "../../../component/value.js";
import type { Engine } from "../engine.js";
import type { Capture } from "./capture.js";
import { CaptureError } from "./capture-parser.js";
import { Feeder } from "./feeder.js";

/** Reads a capture file once, as fast as the queue takes its events. */
export class FileCapture implements Capture {
  readonly #path: string;
  readonly #context: ReceiverContext;
  #file: FileHandle | undefined;
  #feeder: Feeder | undefined;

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
    this.#feeder = new Feeder(engine);
    try {
      await this.#read(this.#file as FileHandle, this.#feeder);
    } catch (error) {
      if (!(error instanceof CaptureError) && errorCode(error) === undefined) throw error;
      throw new Error(`cannot read the capture ${this.#path}`, { cause: error });
    }
  }

  status(): Fields {
    return { file: this.#path, offset: this.#feeder?.offset ?? 0 };
  }

  async close(): Promise<void> {
    await this.#file?.close();
  }

  async #read(file: FileHandle, feeder: Feeder): Promise<void> {
    const { signal, logger, count } = this.#context;
    for (;;) {
      const { room } = feeder;
      const { bytesRead } = await file.read(room, 0, room.length, null);
      if (bytesRead === 0) break;
      await feeder.filled(bytesRead, signal);
      if (signal.aborted) return;
    }
    const { offset, pending } = feeder;
    if (offset === 0) throw new CaptureError(pending === 0 ? "it is empty" : "it ends within its header");
    if (pending === 0) return;
    count("capture.truncated");
    logger.warn(`the capture ${this.#path} is cut short: the ${pending} bytes from ${offset} on are no whole packet`);
  }
}
