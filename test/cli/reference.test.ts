import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { catalogWith } from "../../src/builtins.js";
import { type Destination, destinations, starterConfig } from "../../src/cli/starter.js";
import { checkConfig } from "../../src/config/check.js";
import { listComponents, loadConfig } from "../../src/index.js";
import { runCommand } from "../support/command.js";
import { tempDirectory, writeFile } from "../support/files.js";

test("every starter config is valid, as it is and with all its suggestions", async () => {
  const directory = tempDirectory();
  const warningsOf = async (text: string) => {
    const config = await loadConfig(writeFile(directory, "starter.yml", text));
    return (await checkConfig(config, catalogWith([]), { OTLP_TOKEN: "token", ES_API_KEY: "id:key" })).warnings;
  };
  for (const form of ["collector", "filebeat"] as const) {
    for (const to of destinations() as Destination[]) {
      const text = starterConfig({ form, to, logs: ["*.log"] });
      expect(await warningsOf(text)).toEqual([]);
      const warnings = await warningsOf(text.replace(/^( *)# /gm, "$1"));
      expect(warnings.filter(({ setting }) => !/\.(tls|ssl)/.test(setting))).toEqual([]);
    }
  }
});

test("init writes a config that passes the test and runs, and never overwrites", async () => {
  const cwd = tempDirectory();
  writeFile(cwd, "${a}: #b/app.log", "hello\n");
  expect(await runCommand(["init", "--logs", "*: #b/*.log", "--logs", "${unset}.log"], { cwd })).toMatchObject({
    status: 0,
  });
  const written = readFileSync(join(cwd, "bulkhead.yml"), "utf8");
  const [again, checked, bad, run] = await Promise.all(
    [["init", "--to", "file"], ["test", "config"], ["test", "config", "--set", "nonsense=1"], ["--once"]].map((args) =>
      runCommand(args, { cwd }),
    ),
  );
  expect(again).toMatchObject({ status: 1, stderr: expect.stringContaining("bulkhead.yml exists") });
  expect(readFileSync(join(cwd, "bulkhead.yml"), "utf8")).toBe(written);
  expect(checked).toMatchObject({ status: 0, stdout: "Config OK\n", stderr: "" });
  expect(bad).toMatchObject({ status: 2, stdout: "" });
  expect(run.events()).toMatchObject([{ message: "hello" }]);
});

test("every built-in type is listed, with a line about it", async () => {
  const components = await listComponents();
  for (const kind of ["receiver", "processor", "exporter", "analyzer", "module"] as const) {
    const listed = components.filter((one) => one.kind === kind).flatMap(({ type, aliases }) => [type, ...aliases]);
    expect(listed.sort()).toEqual([...catalogWith([])[kind].keys()].sort());
  }
  expect(
    components.filter(({ summary }) => summary === "").map(({ type }) => type),
    "see src/summaries.ts",
  ).toEqual([]);
});

test("components shows the options of a type, for each kind that has it", async () => {
  const { stdout, status } = await runCommand(["components", "otlp"], { cwd: tempDirectory() });
  expect(status).toBe(0);
  expect(stdout).toMatch(
    /^otlp \(receiver\)[\s\S]*\notlp, otlp_grpc \(exporter\).*\n {2}endpoint \(required\)\n {6}`host:port`/,
  );
});
