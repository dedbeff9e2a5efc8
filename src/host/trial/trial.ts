import { randomUUID } from "node:crypto";
import { mkdtemp, rm } from "node:fs/promises";
import { hostname, tmpdir } from "node:os";
import { join } from "node:path";
import type { LogEvent } from "../../component/event.js";
import { stringifyJson } from "../../component/json-writer.js";
import type { Paths } from "../../component/paths.js";
import { SharedResources } from "../../component/shared-resources.js";
import { type Fields, share, type Value } from "../../component/value.js";
import { VERSION } from "../../component/version.js";
import type { HostSettings } from "../../config/settings.js";
import { Chain, type Slots } from "../chain.js";
import { Decorator } from "../decorator.js";
import { type Choice, choose } from "./choice.js";
import { readExpected } from "./expectation.js";
import { readInStages, readsFiles } from "./reading.js";
import { type Parsed, plainRecords, recordsOf, type TrialStep } from "./records.js";
import { type Change, changesBetween, documentOf, type Snapshot, snapshotOf } from "./snapshot.js";
import { watchedSteps } from "./watched-steps.js";

/** These describe the copy of the sample. */
const ABOUT_THE_COPY = /^log\.file\.(inode|device_id|fingerprint|idxhi|idxlo|vol|path_resolved)$/;

export interface TrialOptions extends Choice {
  /** What `log.file.path` says. */
  readonly path: string;
  /** Each line is an event in JSON, and the parsers are left out. */
  readonly events?: boolean | undefined;
  /** Runs the processors that may ask a server, such as `dns`. */
  readonly lookups?: boolean | undefined;
  /** Fields to leave out of the results, with all below them. */
  readonly ignore?: readonly string[] | undefined;
  /** The events that should come out, as NDJSON. */
  readonly expected?: { readonly file: string; readonly content: Uint8Array } | undefined;
}

export interface TrialRecord {
  readonly firstLine: number;
  readonly lastLine: number;
  readonly steps: readonly TrialStep[];
  /** As JSON, without what differs from run to run. Missing if it was dropped. */
  readonly event: string | undefined;
  /** From the expected event to this one. */
  readonly differences: readonly Change[];
}

export interface Trial {
  readonly records: readonly TrialRecord[];
  /** What concerns no one line. */
  readonly notes: readonly string[];
  readonly expectedEvents: number | undefined;
}

/** Takes a sample through one input's parsers and processors. State lives in a temporary directory; no exporter runs. */
export async function runTrial(settings: HostSettings, sample: Uint8Array, options: TrialOptions): Promise<Trial> {
  const chosen = choose(settings, options);
  const expected = options.expected && readExpected(options.expected.file, options.expected.content);
  const data = await mkdtemp(join(tmpdir(), "bulkhead-try-"));
  const run = new Run(chosen, { ...chosen.receiver.paths, data, logs: data }, options);
  try {
    const records: TrialRecord[] = [];
    let produced = 0;
    await run.start();
    for (const { firstLine, lastLine, steps, event } of await run.parse(sample)) {
      const result = event && (await run.process(event, steps));
      const wanted = result && expected?.[produced++];
      const differences = result && wanted ? changesBetween(run.comparable(wanted), snapshotOf(result)) : [];
      records.push({ firstLine, lastLine, steps, differences, event: result && stringifyJson(result) });
    }
    return { records, notes: [...run.notes], expectedEvents: expected?.length };
  } finally {
    await run.close();
    await rm(data, { recursive: true, force: true });
  }
}

class Run {
  readonly notes = new Set<string>();
  readonly #chosen: ReturnType<typeof choose>;
  readonly #paths: Paths;
  readonly #options: TrialOptions;
  readonly #started = Date.now();
  readonly #decorator: Decorator;
  /** What Bulkhead adds to every event. */
  readonly #added: Snapshot;
  readonly #chains: Chain[] = [];
  #steps: TrialStep[] = [];

  constructor(chosen: ReturnType<typeof choose>, paths: Paths, options: TrialOptions) {
    const name = chosen.receiver.agentName ?? hostname();
    const agent = { type: "filebeat", version: VERSION, name, id: randomUUID(), ephemeral_id: randomUUID() };
    const identity = share({ agent, host: { name }, ecs: { version: "8.0.0" } });
    this.#chosen = chosen;
    this.#paths = paths;
    this.#options = options;
    this.#decorator = new Decorator(chosen.source.definition.type, chosen.source.decoration, identity);
    this.#added = snapshotOf(identity);
  }

  async start(): Promise<void> {
    const { source, receiver, pipeline } = this.#chosen;
    const shared = new SharedResources();
    const watcher = {
      snapshot: (event: LogEvent) => this.#snapshot(event),
      record: (step: TrialStep) => void this.#steps.push(step),
      lookups: this.#options.lookups ?? false,
    };
    const loggerFor = (id: string) => {
      const ignore = (): void => undefined;
      // The chain's own warning repeats the error that the step shows.
      const keep = (message: string): void =>
        void (message.startsWith("failed, ") || this.notes.add(`${id}: ${message}`));
      return { debug: ignore, info: ignore, warn: keep, error: keep };
    };
    for (const steps of [source.inputProcessors, receiver.processors, pipeline.processors]) {
      const chain = new Chain(source.id, { shared, hostShared: shared, loggerFor, countError: () => undefined });
      this.#chains.push(chain);
      chain.build(watchedSteps(steps, watcher));
      await chain.setPaths(this.#paths);
    }
    if (source.policies.length > 0) this.notes.add("rate limits and sampling under `scheduling` are not applied");
  }

  async parse(sample: Uint8Array): Promise<Parsed[]> {
    const { source } = this.#chosen;
    const { events = false, path } = this.#options;
    const snapshot = (event: LogEvent): Snapshot => this.#snapshot(event);
    if (!events && readsFiles(source)) {
      return recordsOf(await readInStages(source, sample, path, this.#paths), sample, snapshot, this.notes);
    }
    if (!events) this.notes.add(`${source.id} reads no files, so each line is a plain message; see --events`);
    return plainRecords(sample, events, snapshot);
  }

  /** In the order of `dispatch`. Appends to `steps`, and resolves with the event unless it is dropped. */
  async process(event: LogEvent, steps: TrialStep[]): Promise<Fields | undefined> {
    const [inputChain, ...outerChains] = this.#chains;
    const slots: Slots = [event];
    this.#steps = steps;
    const before = this.#snapshot(event);
    this.#decorator.before(slots);
    const changes = changesBetween(before, this.#snapshot(event));
    steps.push({ name: "input options", errors: [], changes, dropped: slots[0] === null });
    await inputChain?.run(slots);
    this.#decorator.after(slots);
    for (const chain of outerChains) await chain.run(slots);
    const [result] = slots;
    if (!result) return undefined;
    return documentOf(result, this.#started, (field, value) => this.#omits(field, value) || this.#ignores(field));
  }

  comparable(expected: Snapshot): Snapshot {
    return new Map([...expected].filter(([field, json]) => !this.#ignores(field) && this.#added.get(field) !== json));
  }

  async close(): Promise<void> {
    for (const chain of this.#chains) await chain.close();
  }

  #snapshot(event: LogEvent): Snapshot {
    return snapshotOf(documentOf(event, this.#started, (field) => ABOUT_THE_COPY.test(field)));
  }

  #omits(field: string, value: Value): boolean {
    return ABOUT_THE_COPY.test(field) || (this.#added.has(field) && this.#added.get(field) === stringifyJson(value));
  }

  #ignores(field: string): boolean {
    return (this.#options.ignore ?? []).some((name) => field === name || field.startsWith(`${name}.`));
  }
}
