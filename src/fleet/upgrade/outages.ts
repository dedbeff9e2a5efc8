import type { HealthReport } from "./health.js";

const PROBE_INTERVAL_MS = 5000;

/** Whether the proven version finds an exporter's destination down. Nothing, if it cannot try. Never rejects. */
export type OutageProbe = (exporter: string) => Promise<boolean | undefined>;

interface Suspect {
  finding: "none yet" | "down" | "up" | "unknown";
  /** Attempts up to this one may have been made during an outage. */
  excused: number;
  /** The latest count of its attempts. */
  attempts: number;
  probeAt: number;
}

export interface Blame {
  /** The exporters that fail where the proven version would not, each with its error. */
  readonly blamed: Record<string, string>;
  /** Of some other exporter, it is too early to say. */
  readonly undecided: boolean;
}

/** Tells a destination that is down for both versions from a new version that cannot deliver. */
export class Outages {
  readonly #probe: OutageProbe;
  readonly #intervalMs: number;
  readonly #suspects = new Map<string, Suspect>();

  constructor(probe: OutageProbe, timeoutMs: number) {
    this.#probe = probe;
    this.#intervalMs = Math.min(PROBE_INTERVAL_MS, timeoutMs / 4);
  }

  /** Does not wait for a probe, so that the watcher misses nothing meanwhile. */
  assess(blocked: HealthReport["blocked"], attempts: HealthReport["attempts"] = {}): Blame {
    for (const id of this.#suspects.keys()) if (!Object.hasOwn(blocked, id)) this.#suspects.delete(id);
    const blamed: [string, string][] = [];
    let undecided = false;
    for (const [id, error] of Object.entries(blocked)) {
      const suspect = this.#suspects.get(id) ?? { finding: "none yet", excused: 0, attempts: 0, probeAt: 0 };
      this.#suspects.set(id, suspect);
      suspect.attempts = attempts[id] ?? 0;
      if (performance.now() >= suspect.probeAt) void this.#examine(id, suspect);
      const { finding, excused } = suspect;
      // After an outage, the exporter may still be waiting out its backoff.
      if (finding === "unknown" || (finding === "up" && suspect.attempts > excused)) blamed.push([id, error]);
      else if (finding !== "down") undecided = true;
    }
    return { blamed: Object.fromEntries(blamed), undecided };
  }

  async #examine(id: string, suspect: Suspect): Promise<void> {
    suspect.probeAt = Number.POSITIVE_INFINITY;
    const down = await this.#probe(id);
    if (suspect.finding !== "up") suspect.excused = suspect.attempts;
    suspect.finding = down === undefined ? "unknown" : down ? "down" : "up";
    suspect.probeAt = performance.now() + this.#intervalMs;
  }
}
