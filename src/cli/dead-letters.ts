import { isUtf8 } from "node:buffer";
import type { Command } from "commander";
import { type DeadLetter, type LetterFilter, openStorage, type Storage } from "../index.js";
import { withConfigFlags } from "./config-flags.js";
import { withRemotePart } from "./managed.js";
import { counted, print } from "./output.js";

interface Flags {
  readonly receiver?: string;
  readonly exporter?: string;
  readonly json?: boolean;
  readonly all?: boolean;
  readonly payload?: boolean;
}

type Action = (storage: Storage, filter: LetterFilter, flags: Flags, command: Command) => Promise<number>;

export function addDeadLetterCommands(program: Command, exitWith: (status: number) => void): void {
  const parent = program.command("dead-letters").description("list, show, replay or purge rejected events");
  const add = (usage: string, description: string, action: Action): Command => {
    const command = parent.command(usage).description(description);
    const loadConfig = withConfigFlags(command);
    return command
      .option("--receiver <id>", "only the letters of this receiver")
      .option("--exporter <id>", "only the letters for this exporter")
      .action(async () => {
        const flags = command.opts<Flags>();
        const ids = command.args.length > 0 ? command.args : undefined;
        const storage = await openStorage(await loadConfig().then(withRemotePart));
        exitWith(await action(storage, { receiver: flags.receiver, exporter: flags.exporter, ids }, flags, command));
      });
  };
  add("list", "one line for each letter", list).option("--json", "one JSON object for each letter");
  add("show <id>", "one letter with its payload, as JSON", show).option("--payload", "only the payload, as it is");
  add("replay [ids...]", "send letters again, and remove those that are delivered", replay);
  add("purge [ids...]", "delete letters", purge).option("--all", "delete every letter");
}

async function list(storage: Storage, filter: LetterFilter, { json }: Flags): Promise<number> {
  let [letters, total] = [0, 0];
  for await (const letter of storage.deadLetters(filter)) {
    const { id, time, receiver, exporter, events, reason } = letter;
    const line = [id, time, `${receiver} -> ${exporter}`, counted(events, "event"), oneLine(reason)].join("  ");
    await print(json ? JSON.stringify(summaryOf(letter)) : line);
    letters++;
    total += events;
  }
  if (!json)
    await print(letters === 0 ? "No dead letters." : `${counted(letters, "letter")}, ${counted(total, "event")}.`);
  return 0;
}

async function show(storage: Storage, filter: LetterFilter, flags: Flags): Promise<number> {
  for await (const letter of storage.deadLetters(filter)) {
    const { payload } = letter;
    const content = isUtf8(payload) ? { payload: payload.toString() } : { payload_base64: payload.toString("base64") };
    await print(flags.payload ? payload : JSON.stringify({ ...summaryOf(letter), ...content }));
    return 0;
  }
  throw noSuchLetter(filter);
}

async function replay(storage: Storage, filter: LetterFilter): Promise<number> {
  const { delivered, kept } = await storage.replayDeadLetters(filter);
  if (filter.ids !== undefined && delivered + kept.size === 0) throw noSuchLetter(filter);
  await print(`Delivered ${counted(delivered, "letter")}.`);
  for (const [reason, letters] of kept) await print(`Kept ${counted(letters, "letter")}: ${oneLine(reason)}`);
  return kept.size === 0 ? 0 : 1;
}

async function purge(storage: Storage, filter: LetterFilter, { all }: Flags, command: Command): Promise<number> {
  if (!all && Object.values(filter).every((value) => value === undefined)) {
    command.error("error: say what to delete: ids, --receiver, --exporter or --all");
  }
  const purged = await storage.purgeDeadLetters(filter);
  if (filter.ids !== undefined && purged === 0) throw noSuchLetter(filter);
  await print(`Deleted ${counted(purged, "letter")}.`);
  return 0;
}

/** A reason is the destination's text, and may hold line breaks or a terminal's escape sequences. */
function oneLine(reason: string): string {
  return reason.replace(/\p{Cc}+/gu, " ");
}

function summaryOf({ id, time, receiver, exporter, reason, encoding, events }: DeadLetter): object {
  return { id, time, receiver, exporter, reason, encoding, events };
}

function noSuchLetter({ ids = [] }: LetterFilter): Error {
  return new Error(`there is no dead letter ${ids.join(" or ")}; bulkhead dead-letters list shows their ids`);
}
