import { execFileSync, spawnSync } from "node:child_process";
import {
  appendFileSync,
  chmodSync,
  chownSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  statSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { keyPair, smallBuild, startMirror } from "../support/artifacts.js";
import { asText, numberedLines, tempDirectory, writeFile } from "../support/files.js";
import { startOtlpSink } from "../support/otlp.js";
import { childrenOf, launch, packageVersion, unpack } from "../support/tarball.js";
import { until } from "../support/wait.js";
import { freePort } from "./peers/support.mjs";

const [OLD, NEW] = ["1.0.0", "9.9.9+build20270101"];
const NAME = `bulkhead-9.9.9+build20270101-${process.platform}-${process.arch}.tar.gz`;
const INSTALLING = ["UPG_REQUESTED", "UPG_DOWNLOADING", "UPG_EXTRACTING", "UPG_REPLACING", "UPG_RESTARTING"];
const scratch = realpathSync(mkdtempSync(join(tmpdir(), "bulkhead-")));
const keys = keyPair();
let newBuild: Buffer;

/** Loaded into every Node process of the install. It does what the file `fault` says, and nothing without it. */
const SABOTEUR = `
const fs = require("node:fs");
const fault = () => (fs.existsSync("fault") ? fs.readFileSync("fault", "utf8") : "");
const freeze = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
if (process.execPath.includes("${NEW}") && process.env.BULKHEAD_LAUNCHER && fault() === "config") {
  process.argv.push("--set", "option_of_old=1");
}
if (process.env.BULKHEAD_LAUNCHER) {
  const { exit } = process;
  process.exit = (status) => {
    if (fault() === "linger") fs.renameSync("fault", "frozen");
    while (fs.existsSync("frozen")) freeze(20);
    exit(status);
  };
}
const { rename } = fs.promises;
fs.promises.rename = async (from, to) => {
  await rename(from, to);
  if (!/(state.json|current)$/.test(to)) return;
  const text = fs.readFileSync(to, "utf8");
  if (fault() !== "freeze at " + (text.startsWith("{") ? JSON.parse(text).states.at(-1) : text.trim())) return;
  fs.renameSync("fault", "frozen");
  freeze();
};
require("node:module").syncBuiltinESMExports();
`;

beforeAll(async () => {
  const [old, next] = await Promise.all([OLD, NEW].map((version) => packageVersion(version, scratch)));
  mkdirSync(join(scratch, "old"));
  unpack(old, join(scratch, "old"));
  newBuild = readFileSync(next);
  writeFile(scratch, "saboteur.cjs", SABOTEUR);
});
afterAll(() => rmSync(scratch, { recursive: true, force: true }));

/** An install with its config, logs and `./data` inside it, and a log that grows until `expectEveryLine`. */
async function setUp(upgrade: object | null = {}) {
  const root = join(tempDirectory(), "bulkhead");
  execFileSync("cp", ["-al", join(scratch, "old"), root]);
  const [mirror, sink, port] = [await startMirror(keys.privateKey), await startOtlpSink(), await freePort()];
  mirror.offer(NEW, newBuild);
  const settings = { public_key: keys.publicKey, source_uri: mirror.url, watch: "1s", timeout: "30s", ...upgrade };
  const config = {
    receivers: { filestream: { paths: ["app.log"] } },
    exporters: {
      otlphttp: { endpoint: sink.url, retry_on_failure: { initial_interval: "100ms", max_interval: "200ms" } },
    },
    service: { pipelines: { logs: { receivers: ["filestream"], exporters: ["otlphttp"] } } },
    http: { enabled: true, host: "127.0.0.1", port },
    ...(upgrade && { upgrade: settings }),
  };
  writeFile(root, "bulkhead.yml", JSON.stringify(config));
  let written = 0;
  const write = () => {
    appendFileSync(join(root, "app.log"), asText(numberedLines(10, written)));
    written += 10;
  };
  const writer = setInterval(write, 25);
  onTestFinished(() => clearInterval(writer));

  const env = { NODE_OPTIONS: `--require ${join(scratch, "saboteur.cjs")}` };
  const run = (...args: string[]) => launch(join(root, "bulkhead"), args, root, env);
  const status = () =>
    fetch(`http://127.0.0.1:${port}/status`, { signal: AbortSignal.timeout(2000) }).then(
      (response) => response.json().catch(() => ({})),
      () => ({}),
    );
  const runs = (version: string) =>
    until(async () => {
      const now = await status();
      return now.version === version && now.state === "running";
    }, `${version} to run`);
  const reaches = (state: string | undefined, version: string) =>
    until(async () => {
      const now = await status();
      return now.version === version && now.upgrade_details?.state === state;
    }, `${version} to show ${state}`);
  return {
    root,
    mirror,
    sink,
    run,
    status,
    runs,
    reaches,
    versions: () => readdirSync(join(root, "versions")),
    fault: (name: string) => writeFile(root, "fault", name),
    async start(version = OLD) {
      const collector = run();
      await runs(version);
      return collector;
    },
    async expectEveryLine({ repeats = false } = {}) {
      clearInterval(writer);
      await until(() => new Set(sink.bodies()).size >= written, "every line");
      expect(written).toBeGreaterThan(0);
      expect((repeats ? [...new Set(sink.bodies())] : sink.bodies()).sort()).toEqual(numberedLines(written));
    },
  };
}

const statesIn = (output: string) => [...new Set(output.match(/^UPG_\w+/gm))];

test("a running collector moves to the exact build through the states in order, and repeats no line", async () => {
  const site = await setUp();
  const collector = await site.start();
  const config = readFileSync(join(site.root, "bulkhead.yml"), "utf8");
  // From elsewhere and with no config, it goes by the collector's settings.
  const command = launch(join(site.root, "bulkhead"), ["upgrade", NEW], tempDirectory());
  const { status, stdout, stderr } = await command.result();
  expect({ status, stderr }).toEqual({ status: 0, stderr: "" });
  expect(statesIn(stdout)).toEqual([...INSTALLING, "UPG_WATCHING"]);
  expect(stdout).toMatch(/downloading 100%[\s\S]*Upgraded to 9.9.9\+build20270101/);
  expect(site.mirror.requests).toEqual([`/${NAME}.sig`, `/${NAME}.sha512`, `/${NAME}`]);
  await site.reaches(undefined, NEW);
  await until(() => childrenOf(collector.pid).length === 1, "the watcher to end");
  expect((await site.run("--version").result()).stdout).toBe(`${NEW}\n`);
  expect([site.versions(), readFileSync(join(site.root, "bulkhead.yml"), "utf8")]).toEqual([[OLD, NEW], config]);
  await site.expectEveryLine();
  expect(collector.stderr).not.toMatch(/cannot|bulkhead: /);
  collector.child.kill("SIGTERM");
  expect(await collector.exited).toBe(0);
});

test("a bad signature changes nothing", async () => {
  const site = await setUp();
  const collector = await site.start();
  const before = childrenOf(collector.pid);
  site.mirror.offer(NEW, newBuild, { key: keyPair().privateKey });
  const { status, stdout } = await site.run("upgrade", NEW).result();
  expect([status, statesIn(stdout)]).toEqual([1, ["UPG_REQUESTED", "UPG_DOWNLOADING", "UPG_FAILED"]]);
  await site.reaches("UPG_FAILED", OLD);
  const metadata = { failed_state: "UPG_DOWNLOADING", error_msg: expect.stringMatching(/trusted key/) };
  expect((await site.status()).upgrade_details).toMatchObject({ target_version: NEW, metadata });
  expect([site.versions(), childrenOf(collector.pid)]).toEqual([[OLD], before]);
  await site.expectEveryLine();
});

test("a broken build rolls back, however it is broken", async () => {
  const site = await setUp({ watch: "1m" });
  const collector = await site.start();
  const rollsBack = async (failed_state: string, message: RegExp, flags: string[] = [], harm?: () => unknown) => {
    const command = site.run("upgrade", NEW, ...flags);
    if (harm !== undefined) await site.reaches("UPG_WATCHING", NEW).then(harm);
    const { status, stdout } = await command.result();
    expect([status, statesIn(stdout)]).toEqual([1, [...new Set([...INSTALLING, failed_state]), "UPG_ROLLBACK"]]);
    await site.reaches("UPG_ROLLBACK", OLD);
    await site.runs(OLD);
    const metadata = { failed_state, error_msg: expect.stringMatching(message) };
    expect([(await site.status()).upgrade_details.metadata, site.versions()]).toEqual([metadata, [OLD]]);
  };
  site.mirror.offer(NEW, smallBuild(NEW, "exit 0"));
  await rollsBack("UPG_RESTARTING", /exited before it became healthy/);
  site.mirror.offer(NEW, smallBuild(NEW, "trap '' TERM; exec /bin/sleep 100"));
  await rollsBack("UPG_RESTARTING", /did not become healthy within 1s/, ["--timeout", "1s"]);

  site.mirror.offer(NEW, newBuild);
  site.fault("config");
  await rollsBack("UPG_RESTARTING", /cannot start.*option_of_old/s);
  site.fault("none");
  const kill = (word: string) =>
    process.kill(childrenOf(collector.pid).find(({ command }) => command.includes(word))?.pid as number, "SIGKILL");
  await rollsBack("UPG_WATCHING", /exited while it was watched/, [], async () => {
    const second = await site.run("upgrade", "10.0.0").result();
    expect(second).toMatchObject({ status: 1, stderr: expect.stringMatching(/under way/) });
    kill("upgrade-watch");
    kill(`versions/${NEW}/node`);
  });
  await site.expectEveryLine({ repeats: true });
});

test("a destination that goes down for both versions does not cost the trial", async () => {
  const site = await setUp({ watch: "3s", timeout: "1m" });
  const collector = site.run("run", "-e", "--watch", "--config=bulkhead.yml");
  await site.runs(OLD);
  let down = false;
  site.sink.answer = ({ records }) => {
    down ||= records[0]?.resource["agent.version"] === NEW;
    return down ? { status: 503 } : undefined;
  };
  const { status, stdout } = await site.run("upgrade", NEW).result();
  expect([status, stdout, down], collector.stderr).toEqual([0, expect.stringContaining("Upgraded to"), true]);
  site.sink.answer = undefined;
  await site.expectEveryLine();
});

test("a collector comes back if the switch is undone while it stops for it", async () => {
  const site = await setUp();
  await site.start();
  site.mirror.offer(NEW, smallBuild(NEW));
  site.fault("linger");
  expect(await site.run("upgrade", NEW, "--no-wait").exited).toBe(0);
  await until(() => existsSync(join(site.root, "frozen")), "the stop");
  expect((await site.run("upgrade", "--cancel").result()).stdout).toMatch(/^Rolled back/);
  rmSync(join(site.root, "frozen"));
  await site.reaches("UPG_ROLLBACK", OLD);
  await site.expectEveryLine();
});

test("a kill of everything in any state leaves a working install", async () => {
  const site = await setUp();
  let collector = await site.start();
  const killAt = async (moment: string, ...flags: string[]) => {
    site.fault(`freeze at ${moment}`);
    const command = site.run("upgrade", NEW, ...flags);
    await until(() => existsSync(join(site.root, "frozen")), moment);
    await Promise.all([collector.killAll(), command.killAll()]);
    rmSync(join(site.root, "frozen"));
    expect(await site.run("--version").exited).toBe(0);
    collector = site.run();
  };
  site.mirror.offer(NEW, smallBuild(NEW, "exit 1"));
  for (const state of INSTALLING.slice(0, -1)) {
    await killAt(state);
    await site.reaches("UPG_FAILED", OLD);
    await until(async () => (await site.status()).upgrade_details?.metadata.failed_state === state, state);
    expect([site.versions(), existsSync(join(site.root, "upgrade/work"))]).toEqual([[OLD], false]);
  }
  await killAt("UPG_SCHEDULED", "--at", "2999-01-01T00:00Z");
  await site.reaches("UPG_SCHEDULED", OLD);

  for (const moment of [`${NEW} ${OLD} untried`, "UPG_RESTARTING", "UPG_ROLLBACK", OLD]) {
    await killAt(moment);
    await site.reaches("UPG_ROLLBACK", OLD);
    await site.runs(OLD);
  }
  site.mirror.offer(NEW, newBuild);
  await killAt("UPG_WATCHING");
  // The trial begins again, and is cut once more just as it is won.
  site.fault(`freeze at ${NEW}`);
  await until(() => existsSync(join(site.root, "frozen")), "the verdict");
  await collector.killAll();
  await site.start(NEW);
  await site.reaches(undefined, NEW);
  await site.expectEveryLine({ repeats: true });
});

test("a schedule outlasts a restart, and the collector does it alone, as process 1 where that can be had", async () => {
  const site = await setUp();
  const first = await site.start();
  expect((await site.run("upgrade", NEW, "--at", "2999-01-01T00:00Z").result()).stdout).toMatch(/scheduled for 2999-/);
  await site.reaches("UPG_SCHEDULED", OLD);
  first.child.kill("SIGTERM");
  await first.exited;
  // Its time passes while nothing runs.
  const state = readFileSync(join(site.root, "upgrade/state.json"), "utf8");
  writeFile(site.root, "upgrade/state.json", state.replace("2999-", "2020-"));

  const isolated = spawnSync("/usr/bin/unshare", ["--pid", "--fork", "true"]).status === 0;
  const program = join(site.root, "bulkhead");
  const collector = isolated ? launch("/usr/bin/unshare", ["--pid", "--fork", program], site.root) : site.run();
  await site.reaches(undefined, NEW);
  const logged = [...new Set(collector.stderr.match(/UPG_\w+/g))];
  expect(logged).toEqual(expect.arrayContaining(INSTALLING.slice(1)));
  await site.expectEveryLine();
  process.kill(isolated ? childrenOf(collector.pid)[0].pid : collector.pid, "SIGTERM");
  expect(await collector.exited).toBe(0);
});

test("with no collector and no config, flags install a version that the command signed, and its first start is watched", async () => {
  const site = await setUp(null);
  const folder = tempDirectory();
  const file = writeFile(folder, NAME, newBuild);
  const source = ["--source-uri", `file://${folder}`];
  expect(await site.run("upgrade", NEW, ...source).result()).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/no public key/),
  });
  await site.run("sign", "keygen", join(folder, "release")).exited;
  await site.run("sign", "artifact", file, "--key", join(folder, "release.key")).exited;
  const flags = [...source, "--public-key", join(folder, "release.pub"), "--watch", "1s"];
  const { status, stdout } = await site.run("upgrade", NEW, ...flags).result();
  expect([status, statesIn(stdout)]).toEqual([0, INSTALLING]);
  expect((await site.run("--version").result()).stdout).toBe(`${NEW}\n`);
  await site.start(NEW);
  await site.reaches(undefined, NEW);
  expect((await site.run("upgrade", "--status").result()).stdout).toMatch(/no upgrade is under way/);
  await site.expectEveryLine();
});

test.runIf(process.getuid?.() === 0)("root upgrades an install as the user of its collector", async () => {
  const site = await setUp();
  // The files of the old version are hard links, shared with the other tests.
  chmodSync(join(site.root, ".."), 0o755);
  for (const folder of [".", "versions"]) chownSync(join(site.root, folder), 65534, 65534);
  site.mirror.offer(NEW, smallBuild(NEW));
  expect(await site.run("upgrade", NEW).result()).toMatchObject({ status: 0, stderr: "" });
  const made = ["current", "upgrade/state.json", `versions/${NEW}/node`];
  expect(made.map((file) => statSync(join(site.root, file)).uid)).toEqual([65534, 65534, 65534]);

  // As a collector that root runs leaves it.
  execFileSync("chown", ["-R", "0:0", join(site.root, "upgrade")]);
  expect(await site.run("upgrade", "--cancel").result()).toMatchObject({ status: 0, stderr: "" });
});
