import { setTimeout as delay } from "node:timers/promises";
import { describeError } from "../../../component/errors.js";
import type { ReceiverContext } from "../../../component/receiver.js";
import { sleep } from "../../../component/sleep.js";
import type { Fields } from "../../../component/value.js";
import type { Engine } from "../engine.js";
import type { InterfaceOptions } from "../options.js";
import type { Capture } from "./capture.js";
import { CaptureError } from "./capture-parser.js";
import { followDefaultRoute } from "./default-route.js";
import { listDevices } from "./devices.js";
import { Feeder } from "./feeder.js";
import { Tcpdump } from "./tcpdump.js";

/** The kernel hands packets over in blocks, and holds one that is not full for up to a second. */
const KERNEL_DELAY_MS = 1200;
const TICK_MS = 500;
const TICKS_PER_SURVEY = 10;
const [FIRST_RETRY_MS, LAST_RETRY_MS] = [1000, 30_000];

interface Device {
  readonly options: InterfaceOptions;
  readonly filter: string;
  name: string;
  tcpdump?: Tcpdump | undefined;
}

/** Captures on devices. While the queue is full, packets wait in the kernel's buffer; what overflows it is counted. */
export class LiveCapture implements Capture {
  readonly #devices: readonly Device[];
  readonly #context: ReceiverContext;
  /** How many blocks of packets are in hand, and whether one has come since the last tick. */
  #busy = 0;
  #heard = false;

  constructor(devices: readonly Pick<Device, "options" | "filter">[], context: ReceiverContext) {
    this.#devices = devices.map((device) => ({ ...device, name: device.options.device }));
    this.#context = context;
  }

  async start(): Promise<void> {
    for (const device of this.#devices) {
      if (/^\d+$/.test(device.name)) {
        const name = (await listDevices(device.options.tcpdump))[Number(device.name)]?.name;
        if (name === undefined) throw new Error(`there is no device number ${device.name}; see "bulkhead devices"`);
        device.name = name;
      }
      device.name = await followDefaultRoute(device.name);
      if (this.#devices.some(({ name, tcpdump }) => tcpdump !== undefined && name === device.name)) {
        throw new Error(`the device ${device.name} is named twice`);
      }
      await this.#launch(device);
    }
  }

  async run(engine: Engine): Promise<void> {
    const failure = new AbortController();
    const signal = AbortSignal.any([this.#context.signal, failure.signal]);
    const tasks = [this.#keepTime(engine, signal), ...this.#devices.map((one) => this.#follow(one, engine, signal))];
    await Promise.all(tasks.map((task) => task.catch((error: unknown) => failure.abort(error))));
    failure.signal.throwIfAborted();
  }

  status(): Fields {
    return { devices: this.#devices.map(({ name, filter, tcpdump }) => ({ name, filter, capturing: !!tcpdump })) };
  }

  async close(): Promise<void> {
    await Promise.all(this.#devices.map(({ tcpdump }) => tcpdump?.kill()));
  }

  async #launch(device: Device): Promise<void> {
    const { count, logger } = this.#context;
    const tcpdump = new Tcpdump(device.options, device.name, device.filter, (dropped) => {
      count("packets.dropped", dropped);
      logger.warn(`${dropped} packets were dropped on ${device.name}; raise buffer_size_mb, or narrow the filter`);
    });
    try {
      await tcpdump.listening;
    } catch (error) {
      await tcpdump.kill();
      throw error;
    }
    device.tcpdump = tcpdump;
  }

  async #follow(device: Device, engine: Engine, signal: AbortSignal): Promise<void> {
    const { count, logger } = this.#context;
    let retryMs = FIRST_RETRY_MS;
    for (let reason = ""; ; retryMs = Math.min(2 * retryMs, LAST_RETRY_MS)) {
      const since = performance.now();
      if (device.tcpdump !== undefined) {
        reason = `the capture on ${device.name} has ended: ${await this.#read(device.tcpdump, engine, signal)}`;
        device.tcpdump = undefined;
      }
      if (signal.aborted) return;
      if (performance.now() - since > LAST_RETRY_MS) retryMs = FIRST_RETRY_MS;
      logger.warn(`${reason}; packets are missed until it starts again, in ${retryMs / 1000}s`);
      await sleep(retryMs, signal);
      if (signal.aborted) return;
      count("capture.restarts");
      await this.#launch(device).catch((error: unknown) => {
        reason = describeError(error);
      });
    }
  }

  /** Returns why the packets ended. */
  async #read(tcpdump: Tcpdump, engine: Engine, signal: AbortSignal): Promise<string> {
    const feeder = new Feeder(engine);
    const ended = new AbortController();
    void this.#interruptAtStop(tcpdump, signal, ended.signal);
    try {
      for await (const block of tcpdump.packets) {
        this.#busy++;
        await feeder.write(block as Buffer).finally(() => this.#busy--);
        this.#heard = true;
      }
      return await tcpdump.ended;
    } catch (error) {
      await tcpdump.kill();
      if (error instanceof CaptureError) return `its output cannot be read: ${error.message}`;
      throw error;
    } finally {
      ended.abort();
    }
  }

  /** Lets the packets that came before the stop get out first. */
  async #interruptAtStop(tcpdump: Tcpdump, stop: AbortSignal, ended: AbortSignal): Promise<void> {
    const either = AbortSignal.any([stop, ended]);
    while (!either.aborted) await sleep(Number.POSITIVE_INFINITY, either);
    await sleep(KERNEL_DELAY_MS, ended);
    if (!ended.aborted) tcpdump.interrupt();
  }

  /** Packets carry the time. When none come, requests and flows must time out all the same. */
  async #keepTime(engine: Engine, signal: AbortSignal): Promise<void> {
    for (let tick = 1; ; tick++) {
      await sleep(TICK_MS, signal);
      if (signal.aborted) return;
      if (tick % TICKS_PER_SURVEY === 0) {
        for (const { tcpdump } of this.#devices) tcpdump?.askForDrops();
        engine.locality.refresh();
      }
      // After a stall of this process, timers run before the pipes are read.
      await delay(1);
      if (this.#busy === 0 && !this.#heard) await engine.passTime(Date.now() - KERNEL_DELAY_MS - TICK_MS);
      this.#heard = false;
    }
  }
}
