import { getHeapStatistics } from "node:v8";
import type { MessagePort } from "node:worker_threads";
import { z } from "zod";
import { BufferPool } from "../../component/buffer-pool.js";
import type { Catalog, ComponentDefinition } from "../../component/catalog.js";
import { describeError } from "../../component/errors.js";
import type { SendResult } from "../../component/exporter.js";
import type { Logger, LogLevel } from "../../component/logger.js";
import { SharedResources } from "../../component/shared-resources.js";
import { checkConfig } from "../../config/check.js";
import { LoadedConfig } from "../../config/load.js";
import { Buckets } from "../buckets.js";
import { Compartment } from "../compartment.js";
import { Outlet } from "../delivery/outlet.js";
import { Logs } from "../logs/logs.js";
import { decodeEvents } from "../queue/disk/event-decoder.js";
import { Tally } from "../stats.js";
import { Deadline } from "../stopping.js";
import {
  type FromThread,
  PULSE_MS,
  type Request,
  type Shipment,
  type Status,
  sharedLimitsOf,
  type ToThread,
  type WorkerData,
} from "./protocol.js";
import { withRemoteSender } from "./shipping.js";

const PULSES_PER_STATUS = 4;

/** The receiver's side of its thread: one compartment, steered by the main thread. */
export class Inside {
  readonly #port: MessagePort;
  readonly #data: WorkerData;
  readonly #catalogWith: (own: Catalog["own"]) => Catalog;
  readonly #sending = new Map<number, (result: SendResult) => void>();
  readonly #tally = new Tally();
  #shipments = 0;
  #pulses = 0;
  #compartment: Compartment | undefined;
  #logs: Logs | undefined;
  #stopping = false;

  constructor(port: MessagePort, data: WorkerData, catalogWith: (own: Catalog["own"]) => Catalog) {
    this.#port = port;
    this.#data = data;
    this.#catalogWith = catalogWith;
  }

  serve(): void {
    setInterval(() => void this.#pulse(), PULSE_MS);
    this.#port.on("message", (message: ToThread) => {
      if (message.type === "request") return void this.#answer(message.number, message.request);
      this.#sending.get(message.number)?.(message.result);
      this.#sending.delete(message.number);
    });
  }

  async #answer(number: number, request: Request): Promise<void> {
    if (request.type === "tap") {
      const samples = this.#tally.taps.poll(request.poll);
      return this.#post({ type: "done", number, error: undefined, status: undefined, samples });
    }
    let error: { name: string; message: string } | undefined;
    try {
      await this.#carryOut(request);
    } catch (thrown) {
      error = { name: thrown instanceof Error ? thrown.name : "Error", message: describeError(thrown) };
    }
    this.#post({ type: "done", number, error, status: request.type === "accept" ? undefined : this.#status() });
  }

  async #carryOut(request: Exclude<Request, { type: "tap" }>): Promise<void> {
    if (request.type === "accept") {
      const events = request.frames.flatMap(({ payload, count }) => decodeEvents(Buffer.from(payload), count));
      return this.#compartment?.accept(events);
    }
    if (request.type === "run") return this.#compartment?.run();
    if (request.type === "stop") {
      this.#stopping = true;
      await this.#compartment?.stop(new Deadline(request.timeoutMs, request.salvages));
      return this.#logs?.close();
    }
    const compartment = await this.#build();
    if (this.#stopping) return;
    this.#compartment = compartment;
    await compartment.start();
  }

  async #build(): Promise<Compartment> {
    const { root, own, env, receiver: id, dataDirectory, once, allowances } = this.#data;
    // The main thread has made sure that this receiver uses none of the components that only it has.
    const catalog = this.#catalogWith(own.map((one) => (typeof one === "string" ? one : standIn(one))));
    const settings = await checkConfig(new LoadedConfig(root, [], this.#data.logs), catalog, env, { onlyReceiver: id });
    const [receiver] = settings.receivers;
    if (receiver?.paths.data !== dataDirectory)
      throw new Error("its data directory has changed since the config was read");
    const at =
      (level: LogLevel): Logger["info"] =>
      (message, details = {}) =>
        this.#post({ type: "log", level, message, details });
    const logs = new Logs(settings.logs, {
      debug: at("debug"),
      info: at("info"),
      warn: at("warn"),
      error: at("error"),
    });
    const [buffers, buckets, outlets] = [new BufferPool(), new Buckets(), new Map<string, Outlet>()];
    for (const exporter of settings.exporters) {
      const remote = withRemoteSender(exporter, (shipment) => this.#ship(shipment));
      outlets.set(exporter.id, new Outlet(remote, buffers, logs.for(exporter.id, { receiver: id })));
    }
    for (const [index, limit] of sharedLimitsOf(receiver).entries()) {
      const allowance = allowances[index];
      if (allowance !== undefined) buckets.join(limit, allowance);
    }
    this.#logs = logs;
    return new Compartment(receiver, this.#tally, {
      outlets,
      buffers,
      buckets,
      shared: new SharedResources(),
      logs,
      once,
      receivers: this.#data.receivers,
    });
  }

  #ship(shipment: Shipment): Promise<SendResult> {
    const number = this.#shipments++;
    this.#post({ type: "send", number, shipment });
    return new Promise((resolve) => this.#sending.set(number, resolve));
  }

  async #pulse(): Promise<void> {
    this.#post({ type: "pulse", status: this.#pulses++ % PULSES_PER_STATUS === 0 ? this.#status() : undefined });
    const limit = this.#compartment?.settings.thread?.memoryBytes ?? Number.POSITIVE_INFINITY;
    if (memoryInUse() <= limit) return;
    await collectGarbage();
    if (memoryInUse() > limit) this.#post({ type: "overLimit", bytes: memoryInUse() });
  }

  #status(): Status | undefined {
    return this.#compartment && { stats: this.#compartment.stats(), failures: this.#compartment.failures };
  }

  #post(message: FromThread): void {
    this.#port.postMessage(message);
  }
}

function standIn(name: Exclude<WorkerData["own"][number], string>): ComponentDefinition {
  const create = (): never => {
    throw new Error(`the ${name.kind} "${name.type}" exists only in the main thread`);
  };
  return { ...name, schema: z.unknown(), create } as ComponentDefinition;
}

function memoryInUse(): number {
  const { used_heap_size: heap, external_memory: external } = getHeapStatistics();
  return heap + external;
}

/** The one way to ask for it that sets no flag of the whole process. The session is in-process, and opens no port. */
async function collectGarbage(): Promise<void> {
  const { Session } = await import("node:inspector/promises");
  const session = new Session();
  session.connect();
  // Buffers are freed a little after the collection that finds them unused.
  for (let round = 0; round < 2; round++) await session.post("HeapProfiler.collectGarbage");
  session.disconnect();
}
