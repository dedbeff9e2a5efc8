import { readdir, readFile, readlink } from "node:fs/promises";
import { endianness, uptime } from "node:os";
import { basename } from "node:path";
import type { LogEvent } from "../../component/event.js";
import { Timestamp } from "../../component/timestamp.js";
import { type Fields, isFields, share, writable } from "../../component/value.js";
import { ipv4At, ipv6At } from "./decode/addresses.js";
import type { Locality } from "./networks.js";
import type { PacketbeatOptions } from "./options.js";

const TABLES: readonly string[] = Object.freeze(["tcp", "tcp6", "udp", "udp6"]);
/** The unit of times in /proc, whatever the kernel's own tick. */
const MS_PER_TICK = 10;
const STALE_MS = 10_000;
/** A socket's owner is remembered for so long after it has closed, for the last report of its flow. */
const REMEMBER_MS = 60_000;
/** Scans take at most one part in so many of the time. */
const REST_FACTOR = 20;

type Monitored = PacketbeatOptions["packetbeat"]["procs"]["monitored"];

/** Finds the local processes behind the ends of events, from the socket tables and file descriptors in /proc. */
export class ProcessMatcher {
  readonly #monitored: Monitored;
  readonly #locality: Locality;
  /** By transport and local end, with the remote end if the socket is connected. */
  readonly #owners = new Map<string, { readonly process: Fields; readonly seenAt: number }>();
  #scannedAt = Number.NEGATIVE_INFINITY;
  #restMs = 0;
  readonly #bootedAt = Math.round(Date.now() / 1000 - uptime()) * 1000;

  constructor(monitored: Monitored, locality: Locality) {
    this.#monitored = monitored;
    this.#locality = locality;
  }

  async enrich(events: readonly LogEvent[]): Promise<void> {
    const age = performance.now() - this.#scannedAt;
    if (age > this.#restMs && (age > STALE_MS || events.some(({ fields }) => this.#lacksOwner(fields)))) {
      await this.#scan();
    }
    for (const { fields } of events) {
      const owners = [this.#ownerOf(fields, "source", "destination"), this.#ownerOf(fields, "destination", "source")];
      const process = owners[1] ?? owners[0];
      if (!process) continue;
      owners.push(this.#ownerOf(fields, "client", "server"), this.#ownerOf(fields, "server", "client"));
      for (const [index, key] of ["source", "destination", "client", "server"].entries()) {
        if (owners[index]) fields[key] = Object.assign(writable(fields[key] as Fields), { process: owners[index] });
      }
      fields.process ??= process;
    }
  }

  #lacksOwner(fields: Fields): boolean {
    return (
      this.#ownerOf(fields, "source", "destination") === null || this.#ownerOf(fields, "destination", "source") === null
    );
  }

  /** Null for an end that is local and has no known owner. */
  #ownerOf(fields: Fields, key: string, otherKey: string): Fields | null | undefined {
    const [end, other, network] = [fields[key], fields[otherKey], fields.network];
    if (!isFields(end) || !isFields(other) || !isFields(network) || end.port === undefined) return undefined;
    if (!this.#locality.isOwn(`${end.ip}`)) return undefined;
    const find = (ip: unknown, remote = ""): Fields | undefined =>
      this.#owners.get(`${network.transport} ${ip} ${end.port}${remote}`)?.process;
    const wildcard = network.type === "ipv4" ? "0.0.0.0" : "::";
    return find(end.ip, ` ${other.ip} ${other.port}`) ?? find(end.ip) ?? find(wildcard) ?? find("::") ?? null;
  }

  async #scan(): Promise<void> {
    const started = performance.now();
    const sockets = await readSockets();
    // Of the processes that share a socket, the first is as a rule the parent.
    const pids = (await readdir("/proc").catch(() => [])).filter((name) => /^\d+$/.test(name)).sort((a, b) => +a - +b);
    for (const pid of pids) {
      const descriptors = await readdir(`/proc/${pid}/fd`).catch(() => []);
      const links = await Promise.all(descriptors.map((fd) => readlink(`/proc/${pid}/fd/${fd}`).catch(() => "")));
      let process: Fields | undefined;
      for (const link of links) {
        const key = sockets.get(link);
        if (key === undefined) continue;
        sockets.delete(link);
        process ??= await this.#describe(pid);
        this.#owners.set(key, { process, seenAt: started });
      }
    }
    for (const [key, { seenAt }] of this.#owners) if (started - seenAt > REMEMBER_MS) this.#owners.delete(key);
    this.#scannedAt = performance.now();
    this.#restMs = Math.min(STALE_MS, (this.#scannedAt - started) * REST_FACTOR);
  }

  async #describe(pid: string): Promise<Fields> {
    const text = (name: string): Promise<string> => readFile(`/proc/${pid}/${name}`, "utf8").catch(() => "");
    const link = (name: string): Promise<string | undefined> => readlink(`/proc/${pid}/${name}`).catch(() => undefined);
    const [cmdline, stat, executable, directory] = await Promise.all([
      text("cmdline"),
      text("stat"),
      link("exe"),
      link("cwd"),
    ]);
    const args = cmdline.split("\0");
    while (args.at(-1) === "") args.pop();
    const [, command, parent, ticks] = /\((.*)\) \S (\d+)(?: \S+){17} (\d+)/s.exec(stat) ?? [];
    const named = this.#monitored.find(({ cmdline_grep }) => args.join(" ").includes(cmdline_grep));
    return share({
      pid: Number(pid),
      parent: parent === undefined ? undefined : { pid: Number(parent) },
      name: named?.process ?? command ?? basename(executable ?? ""),
      args,
      executable,
      working_directory: directory,
      start: ticks === undefined ? undefined : Timestamp.fromMillis(this.#bootedAt + Number(ticks) * MS_PER_TICK),
    });
  }
}

/** From the target of a descriptor's link to the socket's key. */
async function readSockets(): Promise<Map<string, string>> {
  const sockets = new Map<string, string>();
  for (const table of TABLES) {
    for (const line of (await readFile(`/proc/net/${table}`, "latin1").catch(() => "")).split("\n").slice(1)) {
      const [, local, remote, , , , , , , inode = "0"] = line.trim().split(/\s+/);
      if (local === undefined || remote === undefined || inode === "0") continue;
      const peer = remote.endsWith(":0000") ? "" : ` ${endOf(remote)}`;
      sockets.set(`socket:[${inode}]`, `${table.slice(0, 3)} ${endOf(local)}${peer}`);
    }
  }
  return sockets;
}

/** The kernel prints an address as 32-bit words in the machine's order. */
function endOf(text: string): string {
  const [hex = "", port = ""] = text.split(":");
  const bytes = Buffer.from(hex, "hex");
  if (endianness() === "LE") bytes.swap32();
  const ip = bytes.length === 4 ? ipv4At(bytes, 0) : ipv6At(bytes, 0).replace(/^::ffff:(?=.*\.)/, "");
  return `${ip} ${Number.parseInt(port, 16)}`;
}
