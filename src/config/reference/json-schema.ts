import { z } from "zod";
import type { Catalog } from "../../component/catalog.js";
import { condition } from "../../component/condition.js";
import type { ExporterDefinition } from "../../component/exporter.js";
import type { ModuleDefinition } from "../../component/module.js";
import type { ProcessorDefinition } from "../../component/processor.js";
import type { ProviderDefinition } from "../../component/provider.js";
import type { ReceiverDefinition } from "../../component/receiver.js";
import { httpSchema } from "../admin.js";
import { providerOptions } from "../autodiscover/options.js";
import { discoveredBy, HOST_ONLY, IGNORED as IGNORED_SECTIONS, OBSOLETE } from "../beats-body.js";
import { TOP_LEVEL } from "../collector-form.js";
import { batchOptions, memoryLimiterOptions, sendingQueueOptions } from "../collector-queueing.js";
import { IGNORED as IGNORED_OF_EXPORTERS } from "../exporter-tolerance.js";
import { deliveryOptions } from "../exporters.js";
import { opampOptions } from "../opamp.js";
import { queueOptions } from "../queue.js";
import { inputOptions, receiverOptions } from "../receiver-options.js";
import { policyOptions } from "../scheduling.js";
import { keysOf } from "../schema-shape.js";
import { threadOptions } from "../threads.js";
import { upgradeOptions } from "../upgrade.js";
import { loadAll } from "./component-list.js";
import {
  ANYTHING,
  escaped,
  type JsonSchema,
  type Properties,
  SchemaBuilder,
  thenElse,
  VARIABLE,
} from "./schema-builder.js";

type Loaded<Definition> = ReadonlyMap<Definition, readonly string[]>;

interface Components {
  readonly receivers: Loaded<ReceiverDefinition>;
  readonly processors: Loaded<ProcessorDefinition>;
  readonly exporters: Loaded<ExporterDefinition>;
  readonly modules: Loaded<ModuleDefinition>;
  readonly providers: Loaded<ProviderDefinition>;
  /** Of the receivers whose inputs are not the catalog's. */
  readonly inputTypes: ReadonlyMap<ReceiverDefinition, Loaded<ReceiverDefinition>>;
}

/** A JSON Schema for both forms of config, with every component of the catalog. */
export async function jsonSchemaOf(catalog: Catalog): Promise<JsonSchema> {
  const receivers = await loadAll(catalog.receiver);
  const inputTypes = new Map<ReceiverDefinition, Loaded<ReceiverDefinition>>();
  for (const receiver of receivers.keys()) {
    if (receiver.inputTypes) inputTypes.set(receiver, await loadAll(Object.entries(receiver.inputTypes.loaders)));
  }
  const processors = await loadAll(catalog.processor);
  const exporters = await loadAll(catalog.exporter);
  return new ConfigSchema({
    receivers,
    processors,
    exporters,
    modules: await loadAll(catalog.module),
    providers: await loadAll(catalog.provider),
    inputTypes,
  }).root();
}

/** Lays the components out as the readers of the two forms do. */
class ConfigSchema {
  readonly #build = new SchemaBuilder();
  readonly #components: Components;

  constructor(components: Components) {
    this.#components = components;
  }

  root(): JsonSchema {
    const { receivers } = this.#components;
    const plainForms = byType(receivers, (definition) => definition).filter(([type]) => type.endsWith("beatreceiver"));
    // Each later one is asked first, and Filebeat's is also what is left.
    plainForms.sort(([left], [right]) => Number(left === "filebeatreceiver") - Number(right === "filebeatreceiver"));
    const forms = plainForms.map(([type, one]) => [type.replace(/receiver$/, ""), this.#beatsForm(one)] as const);
    const collector = this.#collectorForm();
    let form: JsonSchema = {
      if: hasSection("exporters|service|extensions|components"),
      ...thenElse(collector, forms.at(-1)?.[1]),
    };
    for (const [beat, schema] of forms) form = { if: hasSection(beat), ...thenElse(schema, form) };
    return {
      $schema: "http://json-schema.org/draft-07/schema#",
      title: "Bulkhead config",
      type: "object",
      if: hasSection("receivers"),
      ...thenElse(collector, form),
      definitions: this.#build.definitions,
    };
  }

  #collectorForm(): JsonSchema {
    const build = this.#build;
    const { receivers, processors, exporters } = this.#components;
    const ids = build.of(z.array(z.string()));
    const pipeline = build.map({ receivers: ids, processors: ids, exporters: ids });
    return build.map({
      ...unchecked(TOP_LEVEL),
      path: this.#paths(),
      scheduling: this.#scheduling(),
      http: build.of(httpSchema()),
      upgrade: build.of(upgradeOptions()),
      opamp: build.of(opampOptions()),
      components: ids,
      receivers: this.#byId(byType(receivers, (one) => this.#receiver(one))),
      processors: this.#byId([
        ["batch", build.of(batchOptions())],
        ["memory_limiter", build.of(memoryLimiterOptions())],
        ["if", build.map(this.#branchKeys())],
        ...byType(processors, (one) => this.#processor(one)),
      ]),
      exporters: this.#byId(byType(exporters, (one) => this.#exporter(one))),
      service: build.map({
        pipelines: this.#byId(["logs", "traces", "metrics"].map((signal) => [signal, pipeline])),
        extensions: ids,
        telemetry: ANYTHING,
      }),
    });
  }

  #beatsForm(receiver: ReceiverDefinition): JsonSchema {
    const build = this.#build;
    const extra = { enabled: build.of(z.boolean()), queue: this.#queue() };
    const output = build.map(
      Object.fromEntries(byType(this.#components.exporters, (one) => this.#exporter(one, extra))),
    );
    // Filebeat has more keys there, which are ignored with a warning.
    const http = build.map(build.keysOf(httpSchema()), { rest: ANYTHING });
    // What concerns the whole process is written alike in both forms.
    const ofProcess = TOP_LEVEL.filter(
      (key) => !/^(receivers|exporters|extensions|connectors|service|components)$/.test(key),
    );
    const own = { http, output, upgrade: build.of(upgradeOptions()), opamp: build.of(opampOptions()) };
    return this.#receiver(receiver, unchecked(ofProcess), own);
  }

  /** A map from `type` or `type/name` to options. A dot may belong to a name or start an option, so it ends the check. */
  #byId(types: readonly (readonly [string, JsonSchema])[]): JsonSchema {
    const named = types.map(([type, schema]) => [`^${escaped(type)}/[^.]+$`, schema]);
    const dotted = `^(${types.map(([type]) => escaped(type)).join("|")})(/[^.]*)?\\.`;
    return this.#build.named(`ids${Object.keys(this.#build.definitions).length}`, () => ({
      type: ["object", "null"],
      properties: Object.fromEntries(types),
      patternProperties: { ...Object.fromEntries(named), [dotted]: ANYTHING },
      additionalProperties: false,
    }));
  }

  #inputKeys(): Properties {
    return { ...this.#build.keysOf(inputOptions()), processors: this.#steps(), scheduling: this.#scheduling() };
  }

  #receiverKeys(definition: ReceiverDefinition): Properties {
    const build = this.#build;
    const own = { ...build.keysOf(receiverOptions()), ...build.keysOf(threadOptions()) };
    const keys = { ...this.#inputKeys(), ...own, queue: this.#queue(), path: this.#paths(), paths: this.#paths() };
    const { beat, inputsAt, inputTypes } = definition;
    if ((beat ?? inputsAt) === undefined) return keys;
    const body = { ...unchecked([...IGNORED_SECTIONS, ...HOST_ONLY]), ...keys };
    const [section, list] = inputsAt?.split(".") ?? [];
    if (section === undefined || list === undefined) return body;
    const types = this.#components.inputTypes.get(definition);
    const inputs = build.list(types && inputTypes ? this.#input(types, inputTypes.key) : this.#catalogInput());
    const filebeats = types === undefined && { prospectors: inputs, modules: build.list(this.#module()) };
    const rest = unchecked(["config", "registry", "shutdown_timeout", ...OBSOLETE]);
    const kind = discoveredBy(definition);
    const discovery = kind && {
      autodiscover: this.#autodiscover(kind, inputs, filebeats ? filebeats.modules : inputs),
    };
    const ofSchema = keysOf(definition.schema)[section];
    // Analyzers may come from a config's own modules, and may be written as a list or as a map.
    const listed = inputTypes?.ofAnalyzer === undefined ? inputs : ANYTHING;
    const beside = unchecked(inputTypes?.beside ?? []);
    const inside = {
      ...rest,
      ...filebeats,
      ...discovery,
      ...beside,
      ...(ofSchema && build.keysOf(ofSchema)),
      [list]: listed,
    };
    return { ...body, [section]: build.map(inside) };
  }

  /** The section that holds a Beat's inputs may hold options of its own too, so there the host's layout wins. */
  #receiver(definition: ReceiverDefinition, before: Properties = {}, after: Properties = {}): JsonSchema {
    const keys = { ...before, ...this.#receiverKeys(definition), ...after };
    const [section = ""] = definition.inputsAt?.split(".") ?? [];
    if (keysOf(definition.schema)[section] === undefined) return this.#build.options(definition.schema, keys);
    return this.#build.map({ ...keys, ...this.#build.keysOf(definition.schema), [section]: keys[section] ?? ANYTHING });
  }

  #autodiscover(kind: string, inputs: JsonSchema, modules: JsonSchema): JsonSchema {
    const build = this.#build;
    return build.named(`autodiscover_${kind}`, () => {
      const test = build.of(condition());
      const enabled = build.of(z.boolean());
      // A list of inputs also takes a single one, so each item can be checked as a list.
      const config = build.list({ if: { type: "object", required: ["module"] }, ...thenElse(modules, inputs) });
      const common = {
        ...build.keysOf(providerOptions()),
        templates: build.list(build.map({ condition: test, config })),
        appenders: build.list(build.map({ type: build.choice(["config"]), condition: test, config: ANYTHING })),
        hints: build.map({ enabled, default_config: ANYTHING }),
      };
      const cases = [...this.#components.providers].map(
        ([{ schema }, names]) => [names, build.options(schema, common)] as const,
      );
      return build.map({ enabled, providers: build.list(this.#chosenBy("type", cases)) });
    });
  }

  #catalogInput(): JsonSchema {
    const inputs = [...this.#components.receivers].filter(([{ inputsAt }]) => inputsAt === undefined);
    return this.#build.named("input", () => this.#input(new Map(inputs), "type"));
  }

  #input(types: Loaded<ReceiverDefinition>, key: string): JsonSchema {
    const common = { ...this.#inputKeys(), [key]: ANYTHING };
    const cases = [...types].map(([{ schema }, names]) => [names, this.#build.options(schema, common)] as const);
    return this.#chosenBy(key, cases);
  }

  #module(): JsonSchema {
    const build = this.#build;
    const enabled = build.of(z.boolean());
    const fileset = build.map({ enabled, var: ANYTHING, input: ANYTHING, prospector: ANYTHING });
    const cases = [...this.#components.modules].map(([{ filesets }, names]) => {
      const keys = Object.fromEntries(Object.keys(filesets).map((name) => [name, fileset]));
      return [names, build.map({ module: ANYTHING, enabled, ...keys })] as const;
    });
    return this.#chosenBy("module", cases);
  }

  /** A map whose other keys depend on the value of `key`. */
  #chosenBy(key: string, cases: readonly (readonly [readonly string[], JsonSchema])[]): JsonSchema {
    const branches = cases.map(([names, schema]) => ({
      if: { type: "object", properties: { [key]: { enum: names } }, required: [key] },
      ...thenElse(schema),
    }));
    const properties = { [key]: this.#build.choice(cases.flatMap(([names]) => names)) };
    const shape = { type: ["object", "string", "null"], pattern: VARIABLE };
    return cases.length === 0 ? shape : { ...shape, properties, allOf: branches };
  }

  #steps(): JsonSchema {
    return this.#build.named("processors", () => {
      const processors = Object.fromEntries(byType(this.#components.processors, (one) => this.#processor(one)));
      return this.#build.list(this.#build.map({ ...processors, ...this.#branchKeys() }));
    });
  }

  #branchKeys(): Properties {
    return { if: this.#build.of(condition()), ...(thenElse(this.#steps(), this.#steps()) as Properties) };
  }

  #processor({ schema }: ProcessorDefinition): JsonSchema {
    return this.#build.options(schema, { when: this.#build.of(condition()) });
  }

  #exporter({ schema }: ExporterDefinition, extra: Properties = {}): JsonSchema {
    const build = this.#build;
    const delivery = { ...build.keysOf(deliveryOptions()), sending_queue: build.of(sendingQueueOptions()) };
    return build.options(schema, { ...unchecked(IGNORED_OF_EXPORTERS), ...delivery, ...extra });
  }

  #queue(): JsonSchema {
    return this.#build.named("queue", () => this.#build.options(queueOptions(), { spool: ANYTHING }));
  }

  #paths(): JsonSchema {
    const directory = z.string();
    return this.#build.of(z.strictObject({ home: directory, config: directory, data: directory, logs: directory }));
  }

  #scheduling(): JsonSchema {
    return this.#build.named("scheduling", () => {
      const policies = z.array(policyOptions());
      const groups = z.record(z.string(), z.strictObject({ parent: z.string(), policies }));
      return this.#build.of(z.strictObject({ group: z.string(), policies, groups }));
    });
  }
}

function byType<Definition, Result>(
  loaded: Loaded<Definition>,
  convert: (definition: Definition) => Result,
): [string, Result][] {
  return [...loaded].flatMap(([definition, types]) => {
    const result = convert(definition);
    return types.map((type): [string, Result] => [type, result]);
  });
}

function unchecked(keys: readonly string[]): Properties {
  return Object.fromEntries(keys.map((key) => [key, ANYTHING]));
}

/** Holds for a map with one of these keys, plain or as the start of a dotted one. */
function hasSection(names: string): JsonSchema {
  return { not: { propertyNames: { not: { type: "string", pattern: `^(${names})(\\.|$)` } } } };
}
