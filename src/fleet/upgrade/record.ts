import { z } from "zod";

const STATES = Object.freeze([
  ...(["UPG_REQUESTED", "UPG_SCHEDULED", "UPG_DOWNLOADING", "UPG_EXTRACTING", "UPG_REPLACING"] as const),
  ...(["UPG_RESTARTING", "UPG_WATCHING", "UPG_ROLLBACK", "UPG_FAILED"] as const),
] as const);

export type UpgradeState = (typeof STATES)[number];

export type UpgradeMetadata = {
  readonly scheduled_at?: string;
  readonly download_percent?: number;
  readonly failed_state?: UpgradeState;
  readonly error_msg?: string;
};

/** `upgrade_details`. Success leaves none, a rollback's expire, and a failure's stay until the next or a cancel. */
export type UpgradeDetails = {
  readonly target_version: string;
  readonly action_id: string;
  readonly state: UpgradeState;
  readonly metadata: UpgradeMetadata;
};

/** Two versions read and write this during an upgrade, so keys may be added and must not change their meaning. */
export function recordSchema() {
  const state = z.enum(STATES);
  return z.looseObject({
    version: z.literal(1),
    action_id: z.string(),
    target_version: z.string(),
    /** Every state so far, so that a reader who polls misses none. The last is the present one. */
    states: z.array(state).min(1),
    /** It succeeded, or its rollback has been shown for long enough. */
    completed: z.boolean(),
    metadata: z.object({
      scheduled_at: z.iso.datetime().optional(),
      download_percent: z.number().optional(),
      failed_state: state.optional(),
      error_msg: z.string().optional(),
    }),
    /** Kept only while the upgrade is scheduled, since it may hold a password. */
    scheduled: z.object({ artifact_uri: z.url(), overrides: z.record(z.string(), z.unknown()) }).optional(),
    watch_ms: z.number().positive(),
    timeout_ms: z.number().positive(),
    /** Starts of the new version that ended with neither a verdict nor a clean stop. */
    starts: z.int().min(0),
  });
}

export type UpgradeRecord = z.output<ReturnType<typeof recordSchema>>;

export function stateOf({ states }: UpgradeRecord): UpgradeState {
  return states.at(-1) ?? "UPG_REQUESTED";
}

export function detailsOf(record: UpgradeRecord | undefined): UpgradeDetails | undefined {
  if (record === undefined || record.completed) return undefined;
  const { target_version, action_id, metadata } = record;
  return { target_version, action_id, state: stateOf(record), metadata };
}

/** Nothing more will happen to this upgrade. */
export function isOver(record: UpgradeRecord): boolean {
  return record.completed || stateOf(record) === "UPG_FAILED" || stateOf(record) === "UPG_ROLLBACK";
}

/** Whoever does these steps holds the lock, so with the lock free they were cut short. */
export function isInstalling(record: UpgradeRecord): boolean {
  return ["UPG_REQUESTED", "UPG_DOWNLOADING", "UPG_EXTRACTING", "UPG_REPLACING"].includes(stateOf(record));
}
