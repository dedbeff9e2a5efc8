import { execFileSync, spawnSync } from "node:child_process";
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  realpathSync,
  rmSync,
  symlinkSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { startElasticsearch } from "../support/elasticsearch.js";
import { asText, numberedLines, tempDirectory, writeFile } from "../support/files.js";
import { startOtlpSink } from "../support/otlp.js";
import { childrenOf, launch, packageVersion, unpack } from "../support/tarball.js";
import { until } from "../support/wait.js";
import { freePort } from "./peers/support.mjs";

const VERSION = "1.2.3-rc.1+build5";
const scratch = realpathSync(mkdtempSync(join(tmpdir(), "bulkhead-")));
const root = join(scratch, "opt with space/bulk$head");
const home = join(root, "versions", VERSION);
const program = join(root, "bulkhead");
let tarball: string;

beforeAll(async () => {
  tarball = await packageVersion(VERSION, scratch);
  mkdirSync(root, { recursive: true });
  unpack(tarball, root);
});
afterAll(() => rmSync(scratch, { recursive: true, force: true }));

function configFor(receivers: object, exporters: object, more = {}) {
  const pipelines = { logs: { receivers: Object.keys(receivers), exporters: Object.keys(exporters) } };
  return JSON.stringify({ receivers, exporters, service: { pipelines }, ...more });
}

test("it has its name, its checksum and the licences, and no tool of development", () => {
  expect(basename(tarball)).toBe(`bulkhead-${VERSION}-${process.platform}-${process.arch}.tar.gz`);
  expect(execFileSync("sha512sum", ["-c", `${tarball}.sha512`], { cwd: scratch, encoding: "utf8" })).toMatch(/OK/);
  expect(execFileSync("tar", ["-tvzf", tarball], { encoding: "utf8" })).toMatch(/^drwxr-xr-x .*\/dist\/cli\/$/m);
  expect(readFileSync(join(home, "licenses/node.txt"), "utf8")).toMatch(/Node\.js/);
  expect(readFileSync(join(home, "licenses/node_modules.txt"), "utf8")).toMatch(/^semver [\d.]+: ISC$/m);
  expect(["vitest", "typescript", "esbuild"].filter((name) => existsSync(join(home, "node_modules", name)))).toEqual(
    [],
  );
});

test("through symlinks and with no PATH, it ships a file to OTLP by a disk queue and a thread, as one process", async () => {
  const [cwd, bin] = [tempDirectory(), tempDirectory()];
  symlinkSync(program, join(bin, "first"));
  symlinkSync("first", join(bin, "bulkhead"));
  const sink = await startOtlpSink();
  const lines = numberedLines(5000);
  writeFile(cwd, "app.log", asText(lines));
  const filestream = { paths: ["app.log"], thread: true, "queue.disk": { compression: true } };
  const http = { enabled: true, host: "127.0.0.1", port: await freePort() };
  writeFile(cwd, "bulkhead.yml", configFor({ filestream }, { otlphttp: { endpoint: sink.url } }, { http }));
  const collector = launch(join(bin, "bulkhead"), [], cwd);
  await until(() => sink.records.length >= lines.length || collector.ended);
  expect(sink.bodies().sort(), collector.stderr).toEqual(lines);
  expect(await (await fetch(`http://127.0.0.1:${http.port}/`)).text()).toMatch(/<script/);
  expect(readlinkSync(`/proc/${collector.pid}/exe`)).toBe(join(home, "node"));
  expect(childrenOf(collector.pid)).toEqual([]);
  collector.child.kill("SIGTERM");
  expect(await collector.exited).toBe(0);
  expect(collector.stderr).toContain(`Bulkhead ${VERSION} has started`);
  expect([existsSync(join(cwd, "data/filestream")), existsSync(join(root, "upgrade"))]).toEqual([true, false]);
});

test("every part and dependency that loads on demand is in it", async () => {
  const { dependencies } = JSON.parse(readFileSync(join(import.meta.dirname, "../../package.json"), "utf8"));
  const names = Object.keys(dependencies).filter(
    (name) => !["commander", "js-yaml", "picomatch", "zod"].includes(name),
  );
  const parts = readdirSync(join(home, "dist/cli")).filter((file) => /-\w{8}\.js$/.test(file));
  expect(parts.length).toBeGreaterThan(20);
  names.push(...parts.map((file) => `./dist/cli/${file}`));
  const script = `for (const name of ${JSON.stringify(names)}) await import(name); console.log("loaded")`;
  const loading = launch(join(home, "node"), ["--input-type=module", "-e", script], home);
  expect(await loading.result()).toMatchObject({ status: 0, stdout: "loaded\n" });
  // This loads the definition of every component.
  expect(await launch(program, ["schema"], scratch).result()).toMatchObject({ status: 0, stderr: "" });

  const cwd = tempDirectory();
  const elasticsearch = await startElasticsearch();
  writeFile(cwd, "app.log", "hello\n");
  const exporters = { elasticsearch: { endpoint: elasticsearch.url } };
  writeFile(cwd, "bulkhead.yml", configFor({ filestream: { paths: ["app.log"] } }, exporters));
  expect(await launch(program, ["--once"], cwd).result()).toMatchObject({ status: 0 });
  expect(elasticsearch.stored).toHaveLength(1);
});

const UPGRADE = { upgrade: { watch: "1s" } };
test.each([
  ["bulkhead.yml", [], UPGRADE],
  ["etc/a b.yml", ["run", "-e", "--config=file:etc/a b.yml"], UPGRADE],
  ["etc/filebeat.yml", ["-path.config", "etc"], UPGRADE],
  ["etc/my.yml", ["--path.home=etc", "-c", "my.yml"], UPGRADE],
  ["my.yml", ["-cmy.yml", "-E", "upgrade.watch=1s"], {}],
])("with upgrades in %s %j, the launcher stays, and passes on input, signals and status", async (file, args, more) => {
  const cwd = tempDirectory();
  const text = configFor({ stdin: { fields: { v: "${env:version}" } } }, { console: {} }, more);
  writeFile(cwd, file, Buffer.from(`\ufeff${text}`, file === "etc/my.yml" ? "utf16le" : "utf8"));
  const collector = launch(program, args, cwd, { version: "mine" });
  collector.child.stdin.write("hello\n");
  await until(() => collector.stdout.endsWith("\n") || collector.ended);
  expect(JSON.parse(collector.stdout || "{}"), collector.stderr).toMatchObject({
    message: "hello",
    fields: { v: "mine" },
  });
  expect(childrenOf(collector.pid)).toHaveLength(1);
  collector.child.kill("SIGHUP");
  await until(() => collector.stderr.includes("the config is reloaded"));
  collector.child.kill("SIGTERM");
  expect(await collector.exited).toBe(0);
});

test("a supervised collector's failure is the launcher's, and it does not outlive the launcher", async () => {
  const cwd = tempDirectory();
  writeFile(cwd, "bad.yml", configFor({ nonsense: {} }, { console: {} }, UPGRADE));
  expect(await launch(program, ["-c", "bad.yml"], cwd).exited).toBe(2);
  writeFile(cwd, "bulkhead.yml", configFor({ filestream: { paths: ["*.log"] } }, { console: {} }, UPGRADE));
  const collector = launch(program, [], cwd);
  await until(() => collector.stderr.includes("has started"));
  collector.child.kill("SIGKILL");
  await collector.exited;
  expect(collector.stderr).toMatch(/the launcher has ended[\s\S]*Bulkhead has stopped/);
});

test("a damaged `current` is reported, and what is installed runs", async () => {
  writeFile(root, "current", "\0\0\0");
  const result = await launch(program, ["--version"], scratch).result();
  writeFile(root, "current", `${VERSION}\n`);
  expect(result).toEqual({ status: 0, stdout: `${VERSION}\n`, stderr: expect.stringMatching(/names no installed/) });
});

test("systemd finds no fault in the unit, and its reload accepts the config beside it", async (context) => {
  const config = join(root, "systemd/bulkhead.yml");
  expect(await launch(program, ["validate", "-c", config], scratch).exited).toBe(0);
  if (spawnSync("systemd-analyze", ["--version"]).status !== 0) context.skip("systemd-analyze is not installed");
  const directory = tempDirectory();
  symlinkSync(program, join(directory, "bulkhead"));
  const unit = readFileSync(join(root, "systemd/bulkhead.service"), "utf8").replaceAll("/opt/bulkhead", directory);
  const result = spawnSync("systemd-analyze", ["verify", writeFile(directory, "bulkhead.service", unit)]);
  expect([result.status, result.stderr.toString().match(/^.*bulkhead.*$/gm)]).toEqual([0, null]);
});
