import type { UpgradeDetails, UpgradeState } from "../fleet/upgrade/index.js";
import { print } from "./output.js";

const DOING: Readonly<Record<UpgradeState, string>> = Object.freeze({
  UPG_REQUESTED: "requested",
  UPG_SCHEDULED: "scheduled",
  UPG_DOWNLOADING: "downloading",
  UPG_EXTRACTING: "verified; unpacking",
  UPG_REPLACING: "switching",
  UPG_RESTARTING: "waiting for the collector to start",
  UPG_WATCHING: "healthy; watching that it stays so",
  UPG_ROLLBACK: "rolled back",
  UPG_FAILED: "failed",
});

export function describeDetails({ state, target_version, metadata }: UpgradeDetails): string {
  const { scheduled_at, download_percent, failed_state, error_msg } = metadata;
  const parts = [
    scheduled_at && ` for ${scheduled_at}`,
    download_percent !== undefined && ` ${download_percent}%`,
    failed_state && ` in ${failed_state}`,
    error_msg && `: ${error_msg.replace(/\s*\n\s*/g, " ")}`,
  ];
  return `${state.padEnd(15)} ${target_version}: ${DOING[state]}${parts.filter(Boolean).join("")}`;
}

/** A line for each state and each tenth of the download, or with `json` for each change. */
export function progressPrinter(json: boolean): (details: UpgradeDetails | undefined) => void {
  let last = "";
  return (details) => {
    const step = `${details?.state} ${Math.floor((details?.metadata.download_percent ?? 0) / 10)}`;
    if (json) void print(JSON.stringify({ upgrade_details: details }));
    else if (details !== undefined && step !== last) void print(describeDetails(details));
    last = step;
  };
}
