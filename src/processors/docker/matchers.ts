import { readFileSync } from "node:fs";
import { join } from "node:path";
import type { FieldPath } from "../../component/field-path.js";
import { fieldMatcher, type Matcher, pathMatcher } from "../container-enricher.js";
import type { Options } from "./options.js";

/** Process ids are reused, so what is known of them is dropped this often. */
const PID_LIFE_MS = 10_000;
const MAX_PIDS = 4096;
/** Such as `/docker/<id>` and `/system.slice/docker-<id>.scope`. With containers in containers, the outer is ours. */
const IN_CGROUP = /[-/]([0-9a-f]{64})(?:\.scope)?(?:\/|$)/m;

export function matchersOf(options: Options): Matcher[] {
  const containerOf = containerByPid(options.hostfs);
  const inPath = (path: string): string | undefined => {
    const part = path.split(/[/\\]/).filter(Boolean)[options.match_source_index] ?? "";
    return /^[0-9a-f]{12,64}$/.test(part) ? part : undefined;
  };
  const expects = (key: string): boolean => key.length === 64 || (options.match_short_id && key.length === 12);
  return [
    ...(options.match_source ? [{ ...pathMatcher(inPath), expects }] : []),
    ...options.match_fields.map(fieldMatcher),
    ...options.match_pids.map((path) => pidMatcher(path, containerOf)),
  ];
}

function pidMatcher(path: FieldPath, containerOf: (pid: number) => string | undefined): Matcher {
  return {
    key(event) {
      const value = event.get(path);
      const pid = typeof value === "string" && /^\d{1,10}$/.test(value) ? Number(value) : value;
      return typeof pid === "number" && Number.isInteger(pid) && pid > 0 ? containerOf(pid) : undefined;
    },
    // The control group may be another runtime's.
    expects: () => false,
  };
}

function containerByPid(root: string): (pid: number) => string | undefined {
  const known = new Map<number, string | undefined>();
  let expiry = 0;
  return (pid) => {
    const now = performance.now();
    if (now >= expiry || known.size >= MAX_PIDS) {
      known.clear();
      expiry = now + PID_LIFE_MS;
    }
    if (!known.has(pid)) known.set(pid, IN_CGROUP.exec(cgroupsOf(root, pid))?.[1]);
    return known.get(pid);
  };
}

function cgroupsOf(root: string, pid: number): string {
  try {
    return readFileSync(join(root, "proc", String(pid), "cgroup"), "latin1");
  } catch {
    // The process has ended, or is on another machine.
    return "";
  }
}
