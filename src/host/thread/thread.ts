import { Worker } from "node:worker_threads";
import { describeError, errorCode, QueueFullError, StoppedError } from "../../component/errors.js";
import { EncryptionKeyError } from "../../component/keyring.js";
import type { Logger } from "../../component/logger.js";
import type { ReceiverSettings, ThreadSettings } from "../../config/settings.js";
import { type Outlet, resultOf } from "../delivery/outlet.js";
import type { HostParts } from "../runner.js";
import { sharedController } from "../stopping.js";
import {
  type Blueprint,
  type FromThread,
  PULSE_MS,
  type Request,
  type Shipment,
  type Status,
  sharedLimitsOf,
  type ToThread,
  type WorkerData,
} from "./protocol.js";
import { sendShipment } from "./shipping.js";

const MIB = 1024 * 1024;
/** Loading modules takes a moment, whatever `hang_timeout` says. */
const LEAST_PATIENCE_AT_START_MS = 30_000;

/** The main thread's side of one worker: it passes requests, makes the attempts to send, and watches over it. */
export class Thread {
  /** The latest that it has sent. */
  status: Status | undefined;
  /** Resolves, with the reason, when the worker is gone and has let go of its files. */
  readonly ended: Promise<string>;
  readonly #id: string;
  readonly #limits: ThreadSettings;
  readonly #host: HostParts;
  readonly #worker: Worker;
  readonly #requests = new Map<number, { resolve(samples?: readonly string[]): void; reject(error: Error): void }>();
  readonly #over = sharedController();
  readonly #watchdog: NodeJS.Timeout;
  #numbers = 0;
  #reason: string | undefined;
  #pulsing = false;
  /** Counted in the main thread's own ticks, so that a pause of the whole process is not held against the worker. */
  #silentTicks = 0;
  #residentAtPulse = 0;

  constructor(settings: ReceiverSettings, limits: ThreadSettings, host: HostParts, blueprint: Blueprint) {
    const { id, paths } = settings;
    const allowances = sharedLimitsOf(settings).map((limit) => host.buckets.of(limit, limit).wholeAt);
    const workerData: WorkerData = {
      ...blueprint,
      receiver: id,
      dataDirectory: paths.data,
      once: host.once,
      receivers: host.receivers,
      allowances,
    };
    const young = Math.min(24, limits.memoryBytes / MIB / 4);
    this.#id = id;
    this.#limits = limits;
    this.#host = host;
    this.#worker = new Worker(new URL(blueprint.entry), {
      workerData,
      name: id,
      // A worker that is given a file refuses to start with this flag.
      execArgv: process.execArgv.some((flag) => flag.startsWith("--input-type")) ? [] : undefined,
      resourceLimits: { maxYoungGenerationSizeMb: young, maxOldGenerationSizeMb: limits.memoryBytes / MIB - young },
    });
    this.#watchdog = setInterval(() => this.#watch(), PULSE_MS);
    this.#worker.on("message", (message: FromThread) => this.#receive(message));
    this.#worker.on("error", (error) => {
      const starved = errorCode(error) === "ERR_WORKER_OUT_OF_MEMORY";
      this.end(
        starved ? this.#overLimit("its heap") : `it crashed: ${(error instanceof Error && error.stack) || error}`,
      );
    });
    this.ended = new Promise((resolve) => {
      this.#worker.on("exit", (code) => resolve(this.end(`it exited with code ${code}`)));
    });
  }

  /** Rejects with `StoppedError` if the worker ends first. */
  async request(request: Request): Promise<void> {
    await this.ask(request);
  }

  /** The same, with the samples that answer a `tap`. */
  ask(request: Request): Promise<readonly string[] | undefined> {
    if (this.#reason !== undefined) return Promise.reject(this.#gone());
    const number = this.#numbers++;
    this.#post({ type: "request", number, request });
    return new Promise((resolve, reject) => this.#requests.set(number, { resolve, reject }));
  }

  /** Ends the worker at once. Returns the first reason that was given. */
  end(reason: string): string {
    if (this.#reason !== undefined) return this.#reason;
    this.#reason = reason;
    clearInterval(this.#watchdog);
    this.#over.abort(this.#gone());
    for (const { reject } of this.#requests.values()) reject(this.#gone());
    this.#requests.clear();
    void this.#worker.terminate();
    return reason;
  }

  #receive(message: FromThread): void {
    this.#silentTicks = 0;
    if (message.type === "send") {
      void this.#send(message.number, message.shipment);
    } else if (message.type === "log") {
      const { component, receiver, ...details } = message.details;
      const logger: Logger = this.#host.logs.for(String(component), receiver === undefined ? {} : { receiver });
      logger[message.level](message.message, details);
    } else if (message.type === "overLimit") {
      this.end(this.#overLimit(`its heap and buffers, at ${Math.round(message.bytes / MIB)} MiB,`));
    } else {
      this.status = message.status ?? this.status;
      if (message.status !== undefined) this.#host.failed?.();
      this.#pulsing = true;
      // The answer to `start` counts as a pulse, since the very first event may be the one that never returns.
      if (message.type === "pulse" || message.status !== undefined) this.#residentAtPulse = process.memoryUsage.rss();
      if (message.type === "done") this.#settle(message);
    }
  }

  #settle({ number, error, samples }: Extract<FromThread, { type: "done" }>): void {
    const request = this.#requests.get(number);
    this.#requests.delete(number);
    const kinds = [StoppedError, QueueFullError, EncryptionKeyError, TypeError];
    if (error === undefined) request?.resolve(samples);
    else request?.reject(new (kinds.find((Kind) => new Kind().name === error.name) ?? Error)(error.message));
  }

  async #send(number: number, shipment: Shipment): Promise<void> {
    if (this.#reason !== undefined) return;
    const outlet = this.#host.outlets.get(shipment.exporter) as Outlet;
    const result = await resultOf(() => sendShipment(outlet, shipment, this.#over.signal));
    try {
      this.#post({ type: "sent", number, result });
    } catch (error) {
      this.#post({ type: "sent", number, result: { status: "retry", reason: describeError(error) } });
    }
  }

  #watch(): void {
    const { hangMs, memoryBytes } = this.#limits;
    const silentMs = this.#silentTicks++ * PULSE_MS;
    if (silentMs > Math.max(hangMs, this.#pulsing ? 0 : LEAST_PATIENCE_AT_START_MS)) {
      this.end(`it did not respond for ${hangMs / 1000}s (hang_timeout)`);
    } else if (
      silentMs > 0 &&
      this.#residentAtPulse > 0 &&
      process.memoryUsage.rss() - this.#residentAtPulse > memoryBytes
    ) {
      // A loop that takes buffers and never returns cannot report on itself, and no heap limit covers buffers.
      this.end(this.#overLimit("what the process took while it did not respond"));
    }
  }

  #overLimit(what: string): string {
    return `${what} outgrew its memory_limit of ${Math.round(this.#limits.memoryBytes / MIB)} MiB`;
  }

  #gone(): StoppedError {
    return new StoppedError(`the thread of ${this.#id} has ended: ${this.#reason}`);
  }

  #post(message: ToThread): void {
    this.#worker.postMessage(message);
  }
}
