import { setMaxListeners } from "node:events";
import { join } from "node:path";
import { errorCode } from "../../../component/errors.js";
import type { Fields } from "../../../component/value.js";
import { below, fraction } from "../fields.js";
import { type Proc, rowsOf } from "./proc.js";
import { type Statfs, statMount, type Usage } from "./statfs.js";

/** Mounts that are asked at the same time. */
const AT_ONCE = 8;

interface Mount {
  readonly device: string;
  readonly point: string;
  readonly type: string;
  readonly options?: string;
}

export type Measured = Mount & Usage;

export interface FilesystemSettings {
  readonly ignoreTypes: readonly string[] | undefined;
  /** How long one mount may take. */
  readonly patienceMs: number;
  /** Hears of a mount that is gone, or that this user may not look at. */
  skipped(): void;
}

export class Filesystems {
  readonly #proc: Proc;
  readonly #settings: FilesystemSettings;
  readonly #stat: Statfs;
  /** The mount points with a call that has not returned. They are not asked again until it does. */
  readonly #asked = new Set<string>();

  constructor(proc: Proc, settings: FilesystemSettings, stat = statMount) {
    this.#proc = proc;
    this.#settings = settings;
    this.#stat = stat;
  }

  /** Each mount's figures, or why there are none. */
  async measure(signal: AbortSignal): Promise<(Measured | Error)[]> {
    setMaxListeners(0, signal);
    const waiting = (await this.#mounts()).entries();
    const results: (Measured | Error | undefined)[] = [];
    const work = async (): Promise<void> => {
      for (const [at, mount] of waiting) if (!signal.aborted) results[at] = await this.#measureOne(mount, signal);
    };
    await Promise.all(Array.from({ length: AT_ONCE }, work));
    return results.filter((result) => result !== undefined);
  }

  async #measureOne(mount: Mount, signal: AbortSignal): Promise<Measured | Error | undefined> {
    const { point, type } = mount;
    const { patienceMs, skipped } = this.#settings;
    const limit = new AbortController();
    const giveUp = (): void => limit.abort();
    const timer = setTimeout(giveUp, patienceMs);
    signal.addEventListener("abort", giveUp);
    try {
      if (this.#asked.has(point)) throw new Error("it has still not answered an earlier call");
      this.#asked.add(point);
      const usage = await new Promise<Usage>((resolve, reject) => {
        limit.signal.addEventListener("abort", () => reject(new Error(`no answer within ${patienceMs} ms`)));
        this.#stat(join(this.#proc.root, point), type, limit.signal)
          .finally(() => this.#asked.delete(point))
          .then(resolve, reject);
      });
      return { ...usage, ...mount };
    } catch (cause) {
      if (!["ENOENT", "EACCES", "EPERM"].includes(errorCode(cause) ?? ""))
        return new Error(`cannot measure the file system at ${point}`, { cause });
      skipped();
      return undefined;
    } finally {
      clearTimeout(timer);
      signal.removeEventListener("abort", giveUp);
    }
  }

  async #mounts(): Promise<Mount[]> {
    const text = await this.#proc.optionalNamespaced("mounts");
    if (text === undefined) return [{ device: "/", point: "/", type: "unknown" }];
    const ignored = this.#settings.ignoreTypes ?? (await this.#virtualTypes());
    // A later mount hides an earlier one at the same point.
    const visible = new Map<string, Mount>();
    for (const row of rowsOf(text)) {
      const [device = "", point = "", type = "", options = ""] = row.map(unescaped);
      if (point.startsWith("/")) visible.set(point, { device, point, type, options });
    }
    // A device that is bound in several places counts once, at the shortest.
    const distinct = new Map<string, Mount>();
    for (const mount of visible.values()) {
      if (ignored.includes(mount.type) || ignored.includes(mount.type.replace(/\..*/, ""))) continue;
      const key = mount.device.startsWith("/") ? `device ${mount.device}` : mount.point;
      if (mount.point.length < (distinct.get(key)?.point.length ?? Infinity)) distinct.set(key, mount);
    }
    return [...distinct.values()];
  }

  async #virtualTypes(): Promise<string[]> {
    const rows = rowsOf((await this.#proc.optional("filesystems")) ?? "");
    return rows.flatMap(([mark, type]) => (mark === "nodev" && type !== undefined ? [type] : []));
  }
}

/** The kernel writes a space as `\040`. */
function unescaped(text: string): string {
  return text.replace(/\\([0-7]{3})/g, (_, octal) => String.fromCharCode(Number.parseInt(octal, 8)));
}

export function filesystemFields(mount: Measured): Fields {
  const { bsize, blocks, bfree, bavail } = mount;
  return below("system.filesystem", {
    device_name: mount.device,
    mount_point: mount.point,
    type: mount.type,
    options: mount.options,
    total: blocks * bsize,
    free: bfree * bsize,
    available: bavail * bsize,
    "used.bytes": (blocks - bfree) * bsize,
    // As in df, the blocks that are kept for root are no part of the whole.
    "used.pct": fraction(blocks - bfree, blocks - bfree + bavail),
    files: mount.files,
    free_files: mount.ffree,
  });
}

export function fsstatFields(mounts: readonly Measured[]): Fields {
  const sum = (of: (mount: Measured) => number): number => mounts.reduce((total, mount) => total + of(mount), 0);
  const total = sum(({ blocks, bsize }) => blocks * bsize);
  const free = sum(({ bfree, bsize }) => bfree * bsize);
  return below("system.fsstat", {
    count: mounts.length,
    total_files: sum(({ files }) => files),
    total_size: { total, free, used: total - free },
  });
}
