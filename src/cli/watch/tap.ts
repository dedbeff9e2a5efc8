import { createInterface } from "node:readline";
import { print } from "../output.js";
import { open, Refused } from "./client.js";
import type { Target } from "./target.js";

export const TAP_FLAGS = Object.freeze([
  "receiver",
  "input",
  "stage",
  "processor",
  "exporter",
  "count",
  "rate",
] as const);
export type TapFlags = Partial<Record<(typeof TAP_FLAGS)[number], string>>;

/** Prints samples until there are enough, the reader has gone, or the collector stops. Gives the exit status. */
export async function tap(target: Target, flags: TapFlags): Promise<number> {
  const query = new URLSearchParams(
    TAP_FLAGS.flatMap((name): [string, string][] => (flags[name] === undefined ? [] : [[name, flags[name]]])),
  );
  const response = await open(target, `tap?${query}`, true).catch((error: unknown) => {
    if (!(error instanceof Refused && [400, 401, 403].includes(error.status))) throw error;
    const hint = error.status === 401 ? "; name the config with -c, or set BULKHEAD_HTTP_TOKEN" : "";
    process.stderr.write(`bulkhead: ${error.message}${hint}\n`);
  });
  if (response === undefined) return 2;
  process.stderr.write(`Tapping ${target.name}; Ctrl-C ends it.\n`);
  const lines = createInterface({ input: response });
  let [printed, unwanted] = [0, false];
  process.stdout.once("error", () => {
    unwanted = true;
    lines.close();
  });
  try {
    // JSON allows the C1 controls as they are, and `print` escapes them in a way that is JSON too.
    for await (const line of lines) {
      await print(line);
      printed++;
    }
  } catch {
    // The connection broke, which is reported below.
  }
  response.destroy();
  if (unwanted || printed === Number(flags.count)) return 0;
  process.stderr.write(`bulkhead: ${target.name} has ended the tap, since it stopped or its admin settings changed\n`);
  return 1;
}
