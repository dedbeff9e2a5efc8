import { join, relative, sep } from "node:path";
import { isDeepStrictEqual } from "node:util";
import type { Effect } from "../../config/load.js";
import type { OpampSettings } from "../../config/opamp.js";
import { canonicalPath, folderOf } from "../../config/paths.js";
import type { ProcessorStep, ReceiverSettings, SourceSettings, Step } from "../../config/settings.js";

/** A kubeconfig file can name a program to run. */
const POWERFUL: readonly string[] = Object.freeze(["journalctl_path", "chroot", "tracer", "kube_config"]);

/** An unsigned config does what only a signed one may. */
export class ProtectionError extends Error {
  override readonly name = "ProtectionError";
}

/** Throws unless `next`, which nobody signed, leaves alone all that is protected in `trusted`. */
export function checkProtection(trusted: Effect, next: Effect, settings: OpampSettings): void {
  const guarded = [...trusted.receivers].filter(([, one]) => one.settings.protected).map(([id]) => id);
  const found = guarded.flatMap((id) => changesTo(id, trusted, next));
  for (const [id, one] of next.receivers) {
    if (one.settings.protected && !guarded.includes(id)) found.push(`mark ${id} as protected`);
  }
  if (found.length === 0 && (guarded.length > 0 || settings.public_key !== undefined)) {
    found.push(...waysAround(guarded, trusted, next, settings));
  }
  if (found.length === 0) return;
  const advice = settings.public_key === undefined ? "; without opamp.public_key, no config counts as signed" : "";
  throw new ProtectionError(`only a signed config may ${[...new Set(found)].join(", or ")}${advice}`);
}

function changesTo(id: string, trusted: Effect, next: Effect): string[] {
  const [before, after] = [trusted.receivers.get(id), next.receivers.get(id)];
  if (after === undefined) return [`remove the protected receiver ${id}`];
  if (after.digest !== before?.digest) return [`change the protected receiver ${id} or its pipelines`];
  return after.settings.pipelines
    .flatMap(({ exporters }) => exporters)
    .filter((exporter) => trusted.exporters.get(exporter.id)?.digest !== next.exporters.get(exporter.id)?.digest)
    .map((exporter) => `change ${exporter.id}, to which the protected receiver ${id} sends`);
}

/** What could undo a protected receiver, or the local config and its key, without touching their settings. */
function* waysAround(guarded: string[], trusted: Effect, next: Effect, settings: OpampSettings): Iterable<string> {
  const [before, after] = [trusted.common, next.common];
  if (!isDeepStrictEqual(before.admin, after.admin)) yield "change the admin server";
  if (!isDeepStrictEqual(before.logs, after.logs)) yield "change Bulkhead's own logs";
  if (before.shutdownTimeoutMs !== after.shutdownTimeoutMs) yield "change shutdown_timeout";
  for (const [id, { digest, settings: exporter }] of next.exporters) {
    if (exporter.definition.type === "file" && digest !== trusted.exporters.get(id)?.digest) {
      yield `write files, as ${id} does`;
    }
  }
  for (const [id, { digest, limits, settings: receiver }] of next.receivers) {
    if (guarded.includes(id)) continue;
    for (const other of guarded) {
      const shares = (effect: Effect): boolean =>
        effect.receivers.get(id)?.limits.some((limit) => effect.receivers.get(other)?.limits.includes(limit)) === true;
      const unchanged = digest === trusted.receivers.get(id)?.digest && shares(trusted);
      if (limits.length > 0 && shares(next) && !unchanged) yield `let ${id} use up a rate limit of ${other}`;
    }
    if (digest === trusted.receivers.get(id)?.digest) continue;
    for (const power of powersOf(receiver)) yield `give ${id} ${power}`;
    const own = directoriesOf(receiver);
    if (own.some((one) => holds(settings.directory, one))) yield `give ${id} a directory in the OpAMP state`;
    // A migrated receiver has all of `path.data`, and keeps nothing in the folders that others get by default.
    const usual = join(settings.data, folderOf(id));
    const clash = (theirs: string): boolean =>
      own.some((one) => holds(one, theirs) || (holds(theirs, one) && (!holds(usual, one) || holds(usual, theirs))));
    for (const other of guarded.flatMap((one) => next.receivers.get(one)?.settings ?? [])) {
      if (directoriesOf(other).some(clash)) yield `give ${id} a directory that overlaps one of ${other.id}`;
      if (readsStdin(other) && readsStdin(receiver)) yield `give ${id} the standard input of ${other.id}`;
      const taken = portsOf(other);
      for (const port of portsOf(receiver))
        if (taken.includes(port)) yield `give ${id} the port ${port} of ${other.id}`;
    }
  }
}

/** The settings with which a receiver runs code or writes files of the config's choosing. */
function* powersOf(receiver: ReceiverSettings): Iterable<string> {
  const sources = sourcesOf(receiver);
  const steps = [
    ...[...receiver.processors, ...receiver.pipelines.flatMap(({ processors }) => processors)],
    ...sources.flatMap(({ inputProcessors }) => inputProcessors),
  ].flatMap(processorsOf);
  if (steps.some(({ definition }) => definition.type === "script")) yield "a script";
  // What these offer later passes no check here.
  if (receiver.feeds.length > 0) yield "autodiscover or external files that are reloaded";
  for (const { options } of [...sources, ...steps]) {
    for (const [key, value] of settingsBelow(options, ["fields", "headers", "response_headers"])) {
      const chosen = key === "tcpdump" ? value !== key : POWERFUL.includes(key);
      if (chosen && value !== undefined) yield `the setting ${key}`;
    }
  }
}

function processorsOf(step: Step): ProcessorStep[] {
  return "definition" in step ? [step] : [...step.ifTrue, ...step.ifFalse].flatMap(processorsOf);
}

function readsStdin(receiver: ReceiverSettings): boolean {
  return sourcesOf(receiver).some(({ definition }) => definition.type === "stdin");
}

function sourcesOf(source: SourceSettings): SourceSettings[] {
  return [source, ...source.inputs.flatMap(sourcesOf)];
}

function directoriesOf({ paths, registry, queue, pipelines }: ReceiverSettings): string[] {
  const disks = [queue, ...pipelines].flatMap(({ disk }) => disk?.directory ?? []);
  return [paths.data, registry.directory, ...disks];
}

function holds(outer: string, inner: string): boolean {
  return relative(canonicalPath(outer), canonicalPath(inner)).split(sep, 1)[0] !== "..";
}

/** Those that it listens on, whatever the address and the protocol. */
function portsOf(receiver: ReceiverSettings): number[] {
  return sourcesOf(receiver)
    .flatMap(({ options }) => [...settingsBelow(options, ["hosts"])])
    .flatMap(([key, value]) => (/^(listen_)?port$/.test(key) && typeof value === "number" && value > 0 ? value : []));
}

function* settingsBelow(value: unknown, skipped: readonly string[]): Iterable<[key: string, value: unknown]> {
  if (typeof value !== "object" || value === null) return;
  if (!Array.isArray(value) && Object.getPrototypeOf(value) !== Object.prototype) return;
  for (const [key, below] of Object.entries(value)) {
    if (skipped.includes(key)) continue;
    yield [key, below];
    yield* settingsBelow(below, skipped);
  }
}
