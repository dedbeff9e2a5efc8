import type { Command } from "commander";
import type { TapFlags } from "./watch/tap.js";
import { withTargetFlags } from "./watch/target.js";

export function addWatchingCommands(program: Command, exitWith: (status: number) => void): void {
  const top = program.command("top").description("show a live table of a running collector; one table if piped");
  const topTarget = withTargetFlags(top);
  top.action(async () => (await import("./watch/top.js")).top(await topTarget()));

  const tap = program
    .command("tap")
    .description("print samples of a running collector's events as NDJSON")
    .option("--receiver <id>", "only this receiver's events")
    .option("--input <id>", "only this input's events")
    .option("--stage <names>", "received, processed, dropped or sent (the default); several with commas")
    .option("--processor <id>", "events after this processor, or with --stage dropped, those that it drops")
    .option("--exporter <id>", "events as they are handed to this exporter")
    .option("-n, --count <number>", "end after this many samples")
    .option("--rate <number>", "the most samples a second, up to 1000 (default: 10)")
    .addHelpText(
      "after",
      "\nIt needs a unix:// socket, or http.token: from the config, or with --url from BULKHEAD_HTTP_TOKEN.",
    );
  const tapTarget = withTargetFlags(tap);
  tap.action(async (flags: TapFlags) => exitWith(await (await import("./watch/tap.js")).tap(await tapTarget(), flags)));
}
