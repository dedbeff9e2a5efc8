import { Ajv } from "ajv";
import { load } from "js-yaml";
import { describe, expect, test, vi } from "vitest";
import { z } from "zod";
import { catalogWith } from "../src/builtins.js";
import { checkConfig } from "../src/config/check.js";
import { formatProblem, UNKNOWN_IGNORED } from "../src/config/problems.js";
import { ConfigError, configSchema, defineExporter, listComponents, loadConfig } from "../src/index.js";
import {
  blocksOf,
  type Completion,
  completionsOf,
  type DocumentedConfig,
  directoryOf,
  documentedConfigs,
  type OptionKeys,
} from "./support/documented-configs.js";
import { tempDirectory, writeFile } from "./support/files.js";

// An example's own components import the package, which need not have been built.
vi.mock("bulkhead-collector", () => import("../src/index.js"));

const optionKeys: OptionKeys = { receivers: {}, processors: {}, exporters: {} };
for (const { kind, type, options } of await listComponents()) {
  if (kind !== "module" && kind !== "analyzer")
    optionKeys[`${kind}s`][type] = options.map(({ name }) => name.split(/[.[]/)[0]);
}

/** Compiling also checks the schema against that of JSON Schema, and refuses unknown keywords. */
const newAjv = () =>
  new Ajv({
    allErrors: true,
    allowUnionTypes: true,
    allowMatchingProperties: true,
    inlineRefs: false,
    code: { optimize: false },
  });
const schema = await configSchema();
const fitsSchema = newAjv().compile(schema);

function schemaFaults(config: unknown): string[] {
  if (fitsSchema(config)) return [];
  const errors = (fitsSchema.errors ?? []).filter(({ keyword }) => keyword !== "if");
  return errors.map(({ instancePath, message, params }) => `${instancePath} ${params.additionalProperty ?? message}`);
}

/** Checks as `bulkhead validate` does, which connects to nothing. Each variable without a default gets a value. */
async function problemsOf({ text, rest: lacking }: Completion, page: string, directory: string) {
  // An example's own components are beside it.
  const rest = /^components:/m.test(text) ? { ...lacking, "path.config": directoryOf(page) } : lacking;
  const files = [writeFile(directory, "block.yml", text), writeFile(directory, "rest.yml", JSON.stringify(rest))];
  const names = [...text.matchAll(/\$\{(?:env:)?([A-Z][A-Z\d_]*)(?::\?[^}]*)?\}/g)].map(([, name]) => name);
  const env = Object.fromEntries(
    names.map((name) => [name, /URL|ENDPOINT/.test(name) ? "http://localhost" : "example"]),
  );
  return loadConfig(files)
    .then(async (config) => (await checkConfig(config, catalogWith([]), env)).warnings)
    .catch((error) => (error instanceof ConfigError ? error.problems : Promise.reject(error)));
}

async function faultsOf(config: DocumentedConfig, directory: string): Promise<string[]> {
  const { page, line } = config;
  let completions: Completion[];
  try {
    completions = completionsOf(config, optionKeys);
  } catch (error) {
    return [`${page}:${line}: ${error}`];
  }
  let faults: string[] = [];
  for (const completion of completions) {
    const { options, text } = completion;
    const written = (setting: string) => options?.keys.some((key) => setting.startsWith(`${options.under}.${key}`));
    const problems = (await problemsOf(completion, page, directory))
      .filter(({ severity, message }) => severity === "error" || message.includes(UNKNOWN_IGNORED))
      .filter(({ setting }) => written(setting) ?? true)
      .map((problem) => {
        const inBlock = problem.file?.endsWith("block.yml") && problem.line;
        return formatProblem({ ...problem, file: page, line: inBlock || line });
      });
    faults = [
      ...problems,
      ...schemaFaults(load(text)).map((fault) => `${page}:${line}: the JSON Schema flags ${fault}`),
    ];
    if (faults.length === 0) break;
  }
  return faults;
}

describe("the configs in the README, docs and examples", () => {
  test("are all valid, and fit the JSON Schema", async () => {
    const directory = tempDirectory();
    const configs = documentedConfigs();
    expect(configs.map(({ page }) => page)).toEqual(
      expect.arrayContaining(["README.md", "examples/demo/bulkhead.yml"]),
    );
    const faults: string[] = [];
    for (const config of configs) faults.push(...(await faultsOf(config, directory)));
    expect(faults, "fix the block, or put <!-- unchecked: WHY --> above it").toEqual([]);
  });

  test.each([
    ["exporters:\n  console: {prety: true}", /^page.md:5: error: exporters.console.prety/],
    ["filebeat.inputs:\n  - {type: stdin, tagz: [a]}", /^page.md:5: .*tagz/],
    ["- add_tags:\n    tagz: [a]", /^page.md:\d: .*add_tags/],
    ["parsers:\n  - ndjson: {tagret: a}", /^page.md:5: .*tagret/],
    ["nonsense: 1", /^page.md:4: .*nonsense/],
    ["a: [", /^page.md:4: /],
  ])("would be caught with their line: %j", async (text, fault) => {
    const [block] = blocksOf("page.md", `# Title\n\n\`\`\`yaml\n${text}\n\`\`\`\n`);
    expect((await faultsOf(block, tempDirectory()))[0]).toMatch(fault);
  });
});

describe("the JSON Schema", () => {
  test.each([
    'exporters: {otlphttp/a: {workers: "${env:N}", disable_keep_alives: "${B}", encoding: "${E}", tls: "${file:t}"}}',
    "exporters: {otlphttp: {tls.ca_file: a, sending_queue.batch.min_size: 5, headers.a.b: c}, console: }",
    "receivers: {filestream/web.example: {paths: one.log}, filestream/b.paths: [a], otlp.protocols.http: }",
    "{receivers.stdin: {}, service.pipelines.logs.receivers: [stdin], http.enabled: yes}",
    "{filebeat.inputs: [{paths: [a]}], filebeat.config.inputs.reload.enabled: true, output.elasticsearch.ssl.key: a}",
    "processors: [{drop_event.when.not.equals.a.b: 1}, {if.has_fields: [a], then: {add_tags.tags: a}}]",
  ])("accepts %s", (text) => expect(schemaFaults(load(text))).toEqual([]));

  test.each([
    ["receivers: {filestream/web: {pahts: [a]}}", "pahts"],
    ["receivers: {filestraem: {}}", "filestraem"],
    ["exporters: {otlphttp: {tls.ca_flie: a}}", "tls.ca_flie"],
    ["exporters: {otlphttp: {workers: many}}", "workers"],
    ["exporters: {otlphttp: {encoding: xml}}", "encoding"],
    ["service: {pipelines: {logs/a: {recievers: [a]}}}", "recievers"],
    ["{receivers: {}, processors: {drop_event: {when: {not: {equal: {}}}}}}", "equal"],
    ["filebeat.inputs: [{type: filestream, pahts: [a]}]", "pahts"],
    ["filebeat.inputs: [{type: filestraem}]", "type"],
    ["filebeat.modules: [{module: nginx, acess: {}}]", "acess"],
    ["output.elasticsearch: {hots: [a]}", "hots"],
    ["processors: [{if: {has_fields: [a]}, then: [{add_tags: {tagz: [a]}}]}]", "tagz"],
  ])("flags %s", (text, word) => expect(schemaFaults(load(text)).join()).toContain(word));

  test("has a component of one's own, with its descriptions", async () => {
    const options = z.strictObject({ level: z.int().describe("How loud it is.") });
    const own = defineExporter({ type: "siren", schema: options, create: () => expect.unreachable() });
    expect(JSON.stringify(schema)).not.toContain("siren");
    expect(JSON.stringify(await configSchema({}, { components: [own] }))).toMatch(/How loud it is.*"siren"/);
  });
});
