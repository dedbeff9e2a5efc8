import type { ReceiverContext } from "../../component/receiver.js";
import type { Lease } from "../../component/shared-resources.js";
import { acquireCheckpoints, type CheckpointStore } from "../../protocols/checkpoints/store.js";
import { CrowdedDirectories } from "./crowded-directories.js";
import { readFilebeatRegistry } from "./filebeat-registry.js";
import { Ledgers } from "./ledgers.js";

const SWEEP_MS = 60_000;

type Registry = ReturnType<typeof readFilebeatRegistry>;

export function acquireCommons(context: ReceiverContext): Promise<Lease<Commons>> {
  return context.shared.acquire("file inputs", async () => new Commons(await acquireCheckpoints(context), context));
}

/** What the file inputs of one receiver share, so that one more of them costs little. */
export class Commons {
  readonly ledgers: Ledgers;
  readonly directories = new CrowdedDirectories();
  readonly #checkpoints: Lease<CheckpointStore>;
  readonly #buffers = new Map<number, Buffer>();
  readonly #timer: NodeJS.Timeout;
  #registry: Registry | undefined;

  constructor(checkpoints: Lease<CheckpointStore>, context: ReceiverContext) {
    this.#checkpoints = checkpoints;
    this.ledgers = new Ledgers(checkpoints.resource, context);
    this.#timer = setInterval(() => {
      this.ledgers.sweep();
      this.#registry = undefined;
    }, SWEEP_MS).unref();
  }

  /** Good until the next `await`. */
  buffer(bytes: number): Buffer {
    const buffer = this.#buffers.get(bytes) ?? Buffer.allocUnsafeSlow(bytes);
    this.#buffers.set(bytes, buffer);
    return buffer;
  }

  /** Filebeat's registry, read once for the inputs that start at about the same time. */
  registry(directory: string): Registry {
    this.#registry ??= readFilebeatRegistry(directory).catch((error: unknown) => {
      this.#registry = undefined;
      throw error;
    });
    return this.#registry;
  }

  close(): Promise<void> {
    clearInterval(this.#timer);
    this.ledgers.sweep();
    return this.#checkpoints.release();
  }
}
