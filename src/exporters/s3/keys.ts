import { randomBytes } from "node:crypto";
import { parseZone } from "../../protocols/parsers/time-zone.js";

/** Each letter's place in an ISO 8601 time. */
const PARTS: Readonly<Record<string, readonly [number, number]>> = Object.freeze({
  Y: [0, 4],
  y: [2, 4],
  m: [5, 7],
  d: [8, 10],
  F: [0, 10],
  H: [11, 13],
  M: [14, 16],
  S: [17, 19],
});

export interface KeyLayout {
  readonly folders: readonly string[];
  readonly partition: string;
  readonly timezone: string;
  readonly filePrefix: string;
  readonly extension: string;
}

/** Fills in a strftime format with a wall-clock time, given as if it were UTC. Throws for a letter that it lacks. */
export function formatPartition(format: string, wallMs: number): string {
  const iso = new Date(wallMs).toISOString();
  return format.replace(/%(.?)/gs, (_, letter: string) => {
    const part = PARTS[letter];
    if (part !== undefined) return iso.slice(...part);
    if (letter === "%") return "%";
    if (letter === "j")
      return String(Math.floor((wallMs - Date.parse(iso.slice(0, 4))) / 86_400_000) + 1).padStart(3, "0");
    throw new Error(`has "%${letter}"; the known ones are %Y %y %m %d %j %F %H %M %S and %%`);
  });
}

/** Makes keys that sort by time, and that 96 random bits keep apart from those of any other process. */
export function keyMaker({ folders, partition, timezone, filePrefix, extension }: KeyLayout): (now: number) => string {
  const wallClock = wallClockIn(timezone);
  return (now) => {
    const stamp = new Date(now).toISOString().replace(/[-:.]/g, "");
    const name = `${filePrefix}logs_${stamp}_${randomBytes(12).toString("hex")}${extension}`;
    const path = [...folders, formatPartition(partition, wallClock(now))].map((part) => part.replace(/^\/+|\/+$/g, ""));
    return [...path.filter((part) => part !== ""), name].join("/");
  };
}

function wallClockIn(zone: string): (now: number) => number {
  if (/^([+-]|UTC$)/.test(zone)) {
    const offsetMs = -parseZone(zone)(0);
    return (now) => now + offsetMs;
  }
  const clock = new Intl.DateTimeFormat("en-US", {
    ...{ timeZone: zone === "Local" ? undefined : zone, hourCycle: "h23", year: "numeric", month: "numeric" },
    ...{ day: "numeric", hour: "numeric", minute: "numeric", second: "numeric" },
  });
  return (now) => {
    const [month = 1, day, year = 0, ...time] = (clock.format(now).match(/\d+/g) ?? []).map(Number);
    return Date.UTC(year, month - 1, day, ...time);
  };
}
