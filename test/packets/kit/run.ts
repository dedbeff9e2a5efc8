import type { AnalyzerDefinition } from "../../../src/component/analyzer.js";
import { stringifyJson } from "../../../src/component/json-writer.js";
import { SharedResources } from "../../../src/component/shared-resources.js";
import type { HostOptions } from "../../../src/index.js";
import { BUILT_IN_ANALYZERS } from "../../../src/receivers/packetbeat/analyzers/built-in.js";
import { CaptureError, CaptureParser } from "../../../src/receivers/packetbeat/capture/capture-parser.js";
import { Engine } from "../../../src/receivers/packetbeat/engine.js";
import { flowsInput, protocolInput } from "../../../src/receivers/packetbeat/inputs.js";
import { packetbeatOptions } from "../../../src/receivers/packetbeat/options.js";
import { Roster } from "../../../src/receivers/packetbeat/roster.js";
import { tempDirectory, writeFile } from "../../support/files.js";
import { captureExporter, memoryLogger, onePipeline, startHost } from "../../support/host.js";

export type Event = ReturnType<typeof JSON.parse>;

/** An item of `packetbeat.protocols`, or `{type: "flows"}`. An analyzer of the test's own goes under `analyzer`. */
export type ProtocolConfig = { type: string; analyzer?: AnalyzerDefinition } & Record<string, unknown>;

/** Reads a capture, given as bytes or a path, in a real host. `body` is the receiver's config. */
export async function runCapture(capture: Buffer | string, body: object, options: HostOptions = {}) {
  const file = typeof capture === "string" ? capture : writeFile(tempDirectory(), "test.pcap", capture);
  const exporter = captureExporter();
  const config = onePipeline({ packetbeatreceiver: { ...body, "packetbeat.interfaces.file": file } }, { capture: {} });
  const components = [exporter.definition, ...(options.components ?? [])];
  const { host, logs } = await startHost(config, { ...options, components });
  await host.finished();
  const stats = await host.shutdown();
  const { events, texts } = exporter;
  return { events, texts, logs, stats, counters: stats.receivers.packetbeatreceiver.counters };
}

/**
 * The same without a host or a file, in well under a millisecond. The events lack only what the host adds. Options go
 * to the schema as they are: no dotted keys, and lists as lists.
 */
export async function analyze(capture: Buffer, protocols: ProtocolConfig | ProtocolConfig[], packetbeat: object = {}) {
  const events: Event[] = [];
  const counters: Record<string, number> = {};
  const logger = memoryLogger();
  const context = {
    id: "test",
    logger,
    paths: { home: ".", config: ".", data: ".", logs: "." },
    shared: new SharedResources(),
    count(name: string, amount = 1) {
      counters[name] = (counters[name] ?? 0) + amount;
    },
    async publish(batch: { toJSON(): never }[]) {
      for (const event of batch) events.push(JSON.parse(stringifyJson(event.toJSON())));
    },
  } as never;
  for (const { type, analyzer, ...options } of [protocols].flat()) {
    const input = type === "flows" ? flowsInput : await inputOf(analyzer ?? (await BUILT_IN_ANALYZERS[type]()));
    await input.create(input.schema.parse(options) as never, context).start?.();
  }
  const engine = new Engine(SCHEMA.parse({ packetbeat }), await Roster.of(context), context);
  let damage: string | undefined;
  try {
    const parser = new CaptureParser((packet) => engine.receive(packet));
    while (capture.length - parser.offset >= parser.needed) {
      parser.parse(capture.subarray(parser.offset));
      await engine.publish();
    }
  } catch (error) {
    if (!(error instanceof CaptureError)) throw error;
    damage = error.message;
  }
  await engine.finish();
  return { events, counters, logs: logger.lines, damage, status: engine.status() as Record<string, number> };
}

const SCHEMA = packetbeatOptions();
const inputs = new Map<AnalyzerDefinition, ReturnType<typeof protocolInput>>();

/** Making a schema costs more than analyzing a small capture. */
function inputOf(analyzer: AnalyzerDefinition) {
  if (!inputs.has(analyzer)) inputs.set(analyzer, protocolInput(analyzer));
  return inputs.get(analyzer) as ReturnType<typeof protocolInput>;
}

/** The value at a dotted path, where a number is an index. */
export function at(event: Event, path: string) {
  return path.split(".").reduce((value, key) => value?.[key], event);
}
