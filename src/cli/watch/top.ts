import { emitKeypressEvents } from "node:readline";
import { json } from "node:stream/consumers";
import { setTimeout as delay } from "node:timers/promises";
import { print } from "../output.js";
import { type HostStatus, open } from "./client.js";
import { drawStatus, joined } from "./table.js";
import type { Target } from "./target.js";

const INTERVAL_MS = 1000;
/** Requests leave in bursts, so a rate is taken over several samples. */
const SAMPLES = 4;
/** The other screen, without a cursor and without wrapping; and back. */
const ENTER = "\x1b[?1049h\x1b[?25l\x1b[?7l";
const LEAVE = "\x1b[?7h\x1b[?25h\x1b[?1049l";

export async function top(target: Target): Promise<void> {
  const first = await statusAt(target);
  if (process.stdout.isTTY && process.env.TERM !== "dumb") return watch(target, first);
  await delay(INTERVAL_MS);
  const { head, body, foot } = drawStatus(await statusAt(target), first, {
    width: Number.POSITIVE_INFINITY,
    colours: false,
  });
  for (const line of [...head, ...body, ...foot]) await print(line);
}

async function statusAt(target: Target): Promise<HostStatus> {
  const status = (await json(await open(target, "status")).catch(() => undefined)) as Partial<HostStatus> | undefined;
  if (status?.receivers && status.events) return status as HostStatus;
  throw new Error(`${target.name} does not answer as Bulkhead's admin server does`);
}

async function watch(target: Target, first: HostStatus): Promise<void> {
  const { stdin, stdout } = process;
  const samples = [first];
  let [offset, page] = [0, 1];
  let trouble: string | undefined;
  let ended = false;

  const draw = (): void => {
    if (ended) return;
    const screen = { width: stdout.columns || 80, colours: !process.env.NO_COLOR };
    const height = stdout.rows || 24;
    const { head, body, foot } = drawStatus(samples.at(-1) ?? first, samples[0], screen);
    const notes = foot.slice(0, Math.max(Math.floor(height / 3), height - head.length - body.length - 1));
    page = Math.max(1, height - head.length - notes.length - 1);
    offset = Math.max(0, Math.min(offset, body.length - page));
    const place = body.length > page ? `, arrows scroll: rows ${offset + 1}-${offset + page} of ${body.length}` : "";
    const last = joined([trouble === undefined ? [`q quits${place}`, "dim"] : [trouble, "red"]], screen);
    const lines = [...head, ...body.slice(offset, offset + page), ...notes].slice(0, height - 1);
    const all = Array.from({ length: height - 1 }, (_, index) => lines[index] ?? "");
    stdout.write(`\x1b[H${[...all, last].map((line) => `\x1b[2K${line}`).join("\r\n")}`);
  };
  const poll = async (): Promise<void> => {
    for (await delay(INTERVAL_MS); !ended; await delay(INTERVAL_MS)) {
      try {
        const status = await statusAt(target);
        if (trouble !== undefined) samples.length = 0;
        if (samples.push(status) > SAMPLES) samples.shift();
        trouble = undefined;
      } catch (error) {
        trouble = error instanceof Error ? error.message : String(error);
      }
      draw();
    }
  };
  const quit = new Promise<void>((resolve) => {
    for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.once(signal, () => resolve());
    if (!stdin.isTTY) return;
    emitKeypressEvents(stdin.setRawMode(true));
    stdin.on("keypress", (_, { name = "", ctrl }: { name?: string; ctrl?: boolean }) => {
      if (name === "q" || (ctrl && (name === "c" || name === "d"))) return resolve();
      const moves: Record<string, number> = {
        up: -1,
        k: -1,
        down: 1,
        j: 1,
        pageup: -page,
        pagedown: page,
        space: page,
      };
      offset += moves[name] ?? 0;
      draw();
    });
  });

  stdout.on("resize", draw).write(ENTER);
  try {
    draw();
    await Promise.race([quit, poll()]);
  } finally {
    ended = true;
    if (stdin.isTTY) stdin.setRawMode(false).pause();
    stdout.write(LEAVE);
  }
}
