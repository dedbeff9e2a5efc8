import { type ChildProcessByStdio, spawn } from "node:child_process";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";
import type { InterfaceOptions } from "../options.js";
import { cannotRun } from "./devices.js";

const START_PATIENCE_MS = 30_000;
const STOP_PATIENCE_MS = 2000;
const PERMISSION_HINT = "; run as root, or give tcpdump the capabilities CAP_NET_RAW and CAP_NET_ADMIN";

/** One run of tcpdump, which writes pcap to a pipe. */
export class Tcpdump {
  readonly packets: Readable;
  /** Resolves when packets are being captured, and rejects with the reason why they cannot be. */
  readonly listening: Promise<void>;
  /** Resolves, once its output has been read, with why it ended. */
  readonly ended: Promise<string>;
  readonly #child: ChildProcessByStdio<null, Readable, Readable>;
  readonly #onDropped: (count: number) => void;
  readonly #dropped = new Map<string, number>();
  #complaint = "";
  #listens = false;

  constructor(options: InterfaceOptions, device: string, filter: string, onDropped: (count: number) => void) {
    const { tcpdump, snaplen, buffer_size_mb: megabytes } = options;
    const flags = ["-i", device, "-n", "-U", "-w", "-", "-s", `${snaplen}`, "-B", `${megabytes * 1024}`];
    // In a group of its own, Ctrl-C does not end it before its last packets are out.
    const child = spawn(tcpdump, [...flags, "--", ...(filter === "" ? [] : [filter])], {
      stdio: ["ignore", "pipe", "pipe"],
      detached: true,
      env: { ...process.env, LC_ALL: "C" },
    });
    this.#child = child;
    this.#onDropped = onDropped;
    // Node discards what a child has written if nobody listens when it exits.
    this.packets = child.stdout.on("readable", () => undefined);
    this.ended = new Promise((resolve) => {
      child.on("close", (status, signal) =>
        resolve(this.#complaint || `it ended with ${signal ?? `status ${status}`}`),
      );
    });
    this.listening = new Promise((resolve, reject) => {
      const fail = (reason: string): void => {
        const hint = /permi/i.test(reason) ? PERMISSION_HINT : "";
        reject(new Error(`cannot capture on ${device}: ${reason}${hint}`));
      };
      const timer = setTimeout(() => fail("tcpdump did not begin to listen"), START_PATIENCE_MS).unref();
      child.on("error", (error) => reject(cannotRun(tcpdump, error)));
      // Its exit may be noticed before its last lines are read.
      child.stderr.on("close", () => this.#listens || child.stdout.destroy());
      void this.ended.then(fail);
      createInterface({ input: child.stderr }).on("line", (line) => {
        this.#hear(line);
        if (!this.#listens) return;
        clearTimeout(timer);
        resolve();
      });
    });
  }

  /** Elsewhere than on Linux, the count comes only at the end. */
  askForDrops(): void {
    if (this.#listens && process.platform === "linux") this.#child.kill("SIGUSR1");
  }

  /** Asks it to end, which it does once its output has been read. */
  interrupt(): void {
    this.#child.kill("SIGTERM");
  }

  /** Ends it, whatever it has yet to write. */
  async kill(): Promise<void> {
    this.packets.destroy();
    this.interrupt();
    const timer = setTimeout(() => this.#child.kill("SIGKILL"), STOP_PATIENCE_MS);
    await this.ended;
    clearTimeout(timer);
  }

  #hear(line: string): void {
    for (const [, total, place = ""] of line.matchAll(/(\d+) packets? dropped by (\w+)/g)) {
      // The counts are 32 bits wide.
      const more = (Number(total) - (this.#dropped.get(place) ?? 0)) >>> 0;
      this.#dropped.set(place, Number(total));
      if (more > 0) this.#onDropped(more);
    }
    if (line.includes("listening on ")) {
      this.#listens = true;
      this.#complaint = "";
    } else if (!/\d+ packets? |^Running as user|data link type|^$/.test(line)) {
      this.#complaint = `${this.#complaint} ${line.replace(/^tcpdump: /, "")}`.trim().slice(-500);
    }
  }
}
