import { readdir } from "node:fs/promises";
import { freemem, totalmem, uptime } from "node:os";
import { errorCode } from "../../../component/errors.js";
import type { Fields } from "../../../component/value.js";
import { below, fraction, numberOf } from "../fields.js";
import { type Proc, rowsOf } from "./proc.js";

/** The metricsets that keep nothing from one fetch to the next. */

export async function readMemory(proc: Proc): Promise<Fields> {
  const text = (await proc.optional("meminfo")) ?? `MemTotal: ${totalmem() / 1024}\nMemFree: ${freemem() / 1024}`;
  const sizes = new Map(rowsOf(text).map(([name = "", kibibytes]) => [name, Number(kibibytes) * 1024]));
  const bytes = (name: string): number | undefined => {
    const size = sizes.get(`${name}:`);
    return Number.isFinite(size) ? size : undefined;
  };
  const [total, free, cached] = ["MemTotal", "MemFree", "Cached"].map(bytes);
  if (total === undefined || free === undefined) throw new Error(`${proc.path("meminfo")} lacks MemTotal or MemFree`);
  const available = bytes("MemAvailable") ?? free + (bytes("Buffers") ?? 0) + (cached ?? 0);
  const usage = (whole: number, rest: number): Fields => ({
    free: rest,
    used: { bytes: whole - rest, pct: fraction(whole - rest, whole) ?? 0 },
  });
  const swap = bytes("SwapTotal");
  return below("system.memory", {
    total,
    cached,
    ...usage(total, free),
    actual: usage(total, available),
    swap: swap === undefined ? undefined : { total: swap, ...usage(swap, bytes("SwapFree") ?? swap) },
  });
}

export async function readNetwork(proc: Proc, interfaces: readonly string[] | undefined): Promise<Fields[]> {
  const wanted = interfaces?.length ? interfaces.map((name) => name.toLowerCase()) : undefined;
  const events: Fields[] = [];
  for (const line of (await proc.namespaced("net/dev")).split("\n")) {
    const colon = line.lastIndexOf(":");
    const name = line.slice(0, colon).trim();
    if (colon < 0 || wanted?.includes(name.toLowerCase()) === false) continue;
    const counts = (rowsOf(line.slice(colon + 1))[0] ?? []).map(numberOf);
    const side = ([bytes, packets, errors, dropped]: typeof counts): Fields => ({ bytes, packets, errors, dropped });
    events.push(below("system.network", { name, in: side(counts), out: side(counts.slice(8)) }));
  }
  return events;
}

export async function readUptime(proc: Proc): Promise<Fields> {
  const text = await proc.optional("uptime");
  const seconds = text === undefined ? uptime() : Number.parseFloat(text);
  if (!Number.isFinite(seconds)) throw new Error(`${proc.path("uptime")} has no time`);
  return below("system.uptime", { "duration.ms": Math.round(seconds * 1000) });
}

const PROCESS_STATES: Readonly<Record<string, string>> = Object.freeze({
  R: "running",
  S: "sleeping",
  D: "idle",
  I: "idle",
  T: "stopped",
  t: "stopped",
  Z: "zombie",
  X: "dead",
});

export async function readProcessSummary(proc: Proc, signal: AbortSignal): Promise<Fields> {
  const counts = new Map(["total", "unknown", ...Object.values(PROCESS_STATES)].map((name) => [name, 0]));
  for (const pid of await readdir(proc.path(""))) {
    if (!/^\d+$/.test(pid)) continue;
    signal.throwIfAborted();
    const text = await proc.read(`${pid}/stat`).catch((error: unknown) => (isGone(error) ? undefined : ""));
    if (text === undefined) continue;
    // The state follows the command's name, which may hold brackets itself.
    const state = PROCESS_STATES[text.charAt(text.lastIndexOf(")") + 2)] ?? "unknown";
    for (const name of ["total", state]) counts.set(name, (counts.get(name) ?? 0) + 1);
  }
  return below("system.process.summary", Object.fromEntries(counts));
}

/** By the kernel's numbers, which start at 1. */
const TCP_STATES = [
  ...["established", "syn_sent", "syn_recv", "fin_wait1", "fin_wait2", "time_wait", undefined, "close_wait"],
  ...["last_ack", "listening", "closing"],
] as const;

export async function readSocketSummary(proc: Proc): Promise<Fields> {
  const statesOf = async (protocol: string): Promise<number[]> => {
    const v6 = await proc.namespaced(`net/${protocol}6`).catch((error: unknown) => {
      if (!isGone(error)) throw error;
      return "";
    });
    const text = `${await proc.namespaced(`net/${protocol}`)}\n${v6}`;
    return Array.from(text.matchAll(/^ *\d+: \S+ \S+ (\w\w) /gm), ([, state = ""]) => Number.parseInt(state, 16));
  };
  const [tcp, udp] = [await statesOf("tcp"), await statesOf("udp")];
  const flat: Fields = {
    "all.count": tcp.length + udp.length,
    "tcp.all.count": tcp.length,
    "udp.all.count": udp.length,
  };
  for (const [at, name] of TCP_STATES.entries()) {
    if (name !== undefined) flat[`tcp.all.${name}`] = tcp.filter((state) => state === at + 1).length;
  }
  flat["all.listening"] = flat["tcp.all.listening"];
  return below("system.socket.summary", flat);
}

function isGone(error: unknown): boolean {
  return errorCode(error) === "ENOENT" || errorCode(error) === "ESRCH";
}
