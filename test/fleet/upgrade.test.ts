import { spawn } from "node:child_process";
import { once } from "node:events";
import { copyFileSync, existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { setImmediate } from "node:timers/promises";
import { pathToFileURL } from "node:url";
import { gunzipSync, gzipSync } from "node:zlib";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { upgradeOptions } from "../../src/config/upgrade.js";
import { extractVersion } from "../../src/fleet/upgrade/extract.js";
import { type HealthReport, healthOf, writeHealth } from "../../src/fleet/upgrade/health.js";
import {
  Install,
  settingsIn,
  UpgradeAgent,
  type UpgradeRequest,
  Upgrades,
  watchTrial,
} from "../../src/fleet/upgrade/index.js";
import { artifactName, isVersion } from "../../src/fleet/upgrade/names.js";
import { Outages } from "../../src/fleet/upgrade/outages.js";
import { createHost } from "../../src/index.js";
import { type Entry, keyPair, smallBuild, startMirror } from "../support/artifacts.js";
import { issue } from "../support/certificates.js";
import { runCommand } from "../support/command.js";
import { tempDirectory, writeFile } from "../support/files.js";
import { startServer } from "../support/http.js";
import { until } from "../support/wait.js";

const keys = keyPair();
const NEXT = "2.0.0+build7";

async function setUp(options: object = {}) {
  const root = tempDirectory();
  writeFile(root, "current", "1.0.0\n");
  writeFile(root, "versions/1.0.0/manifest.json", "{}");
  const mirror = await startMirror(keys.privateKey);
  const path = mirror.offer(NEXT, smallBuild(NEXT));
  const settings = upgradeOptions().parse({ public_key: [keys.publicKey], source_uri: mirror.url, ...options });
  const install = new Install(root, "1.0.0");
  const warnings: string[] = [];
  const open = () => new Upgrades(install, settings, (message) => warnings.push(message));
  const upgrades = open();
  /** Resolves with the details once the switch is made or the upgrade has failed. */
  const upgrade = async (request: Partial<UpgradeRequest> = {}) => {
    await upgrades.request({ version: NEXT, ...request });
    await upgrades.idle();
    return upgrades.details();
  };
  const expectFailure = async (failed_state: string, message: RegExp, request: Partial<UpgradeRequest> = {}) => {
    const metadata = { failed_state, error_msg: expect.stringMatching(message) };
    expect(await upgrade(request)).toMatchObject({ state: "UPG_FAILED", metadata });
    expect([install.current(), readdirSync(install.home(""))]).toEqual([{ version: "1.0.0" }, ["1.0.0"]]);
    expect(existsSync(install.file("work"))).toBe(false);
  };
  return { root, mirror, path, install, upgrades, warnings, open, upgrade, expectFailure };
}

test("an upgrade asks for the whole version, and tells each state to this process and to others", async () => {
  const { mirror, install, upgrades, upgrade, open } = await setUp();
  const other = open();
  const [own, heard] = [upgrades, other].map((one) => {
    const states = new Set<unknown>();
    one.subscribe((details) => states.add(details?.state));
    return states;
  });
  const details = { target_version: NEXT, action_id: "a1", state: "UPG_RESTARTING", metadata: {} };
  expect(await upgrade({ actionId: "a1" })).toEqual(details);
  const name = `/bulkhead-2.0.0+build7-${process.platform}-${process.arch}.tar.gz`;
  expect(mirror.requests).toEqual([`${name}.sig`, `${name}.sha512`, name]);
  expect(install.current()).toEqual({ version: NEXT, fallback: "1.0.0", untried: false });
  await other.refresh();
  const states = ["UPG_REQUESTED", "UPG_DOWNLOADING", "UPG_EXTRACTING", "UPG_REPLACING", "UPG_RESTARTING"];
  expect([[...own], [...heard]]).toEqual([states, states]);

  await upgrades.cancel();
  expect([install.current(), readdirSync(install.home(""))]).toEqual([{ version: "1.0.0" }, ["1.0.0"]]);
});

test("nothing is unpacked unless a trusted key signed these bytes as this version", async () => {
  const { mirror, path, expectFailure } = await setUp();
  const good = smallBuild(NEXT);
  mirror.offer(NEXT, good, { key: keyPair().privateKey });
  await expectFailure("UPG_DOWNLOADING", /not made with a trusted key/);
  mirror.offer("2.0.0", good, { path });
  await expectFailure("UPG_DOWNLOADING", /is for bulkhead-2.0.0-/);
  expect(mirror.requests).not.toContain(path);
  mirror.offer(NEXT, good);
  mirror.files.set(path, Buffer.from(good).fill(1, 4, 5));
  await expectFailure("UPG_DOWNLOADING", /artifact's checksum is not the signed one/);
  mirror.files.set(path, Buffer.concat([good, good]));
  await expectFailure("UPG_DOWNLOADING", /more than the \d+ bytes expected/);
  mirror.files.set(`${path}.sha512`, "0".repeat(128));
  await expectFailure("UPG_DOWNLOADING", /checksum in the .sha512 file/);
  mirror.files.delete(`${path}.sig`);
  await expectFailure("UPG_DOWNLOADING", /\+build7-.*\.sig: HTTP 404$/);
});

test("no entry leaves its folder, and none is a link or a device", async () => {
  const { root, mirror, expectFailure } = await setUp({ max_size: "100KiB" });
  const inside = `top/versions/${NEXT}/dist`;
  const cases: [Entry[], RegExp][] = [
    [[{ path: `${inside}/../../../escaped` }], /would leave its folder/],
    [[{ path: join(root, "escaped") }], /would leave its folder/],
    [[{ path: "long", type: "NextFileHasLongPath", content: "../escaped\0" }, { path: "a" }], /would leave/],
    [[{ path: "pax", type: "ExtendedHeader", content: "19 path=../escaped\n" }, { path: "a" }], /would leave/],
    [[{ path: inside, type: "SymbolicLink", linkpath: root }, { path: `${inside}/escaped` }], /is a SymbolicLink/],
    [[{ path: inside, type: "Link", linkpath: join(root, "current") }], /is a HardLink/],
    [[{ path: inside, type: "CharacterDevice" }], /is a CharacterDevice/],
    [[{ path: inside, type: "FIFO" }], /is a FIFO/],
    [[{ path: `top/versions/${NEXT}/node` }], /EEXIST/],
    [[{ path: "top/skipped", content: Buffer.alloc(200_000) }], /more than the 102400 bytes/],
  ];
  for (const [entries, message] of cases) {
    mirror.offer(NEXT, smallBuild(NEXT, undefined, entries));
    await expectFailure("UPG_EXTRACTING", message);
  }
  mirror.offer(NEXT, smallBuild("2.0.0"));
  await expectFailure("UPG_EXTRACTING", /no valid versions\/2.0.0\+build7\/manifest.json/);
  mirror.offer(NEXT, smallBuild(NEXT, "echo no such library >&2; exit 127"));
  await expectFailure("UPG_REPLACING", /does not run here: it ended with 127: no such library/);
  expect(readdirSync(root).sort()).toEqual(["current", "upgrade", "versions"]);
});

test("an archive that is cut anywhere before its end is refused", async () => {
  const directory = tempDirectory();
  const whole = gunzipSync(smallBuild(NEXT));
  const limits = { maxBytes: 1e6, signal: new AbortController().signal };
  let run = 0;
  const property = fc.asyncProperty(fc.nat(whole.length - 513), async (length) => {
    const archive = writeFile(directory, "cut.gz", gzipSync(whole.subarray(0, length)));
    await expect(extractVersion(archive, NEXT, join(directory, `${run++}`), limits)).rejects.toThrow(/cut short/);
  });
  await fc.assert(property, { seed: 1, numRuns: 25 });
});

test("a download follows redirects, keeps the password for its server, and is tried again", async () => {
  const { mirror, path, warnings, upgrade } = await setUp();
  const credentials = new Set<unknown>();
  const front = await startServer((request, _, response) => {
    credentials.add(`front ${request.headers.authorization}`);
    response.writeHead(302, { location: mirror.url + request.url?.replace("/any-name", path) }).end();
  });
  let cut = false;
  mirror.intercept = (request, response) => {
    credentials.add(`mirror ${request.headers.authorization}`);
    if (cut || request.url !== `${path}?token=t`) return false;
    cut = true;
    return response.writeHead(200, { "content-length": 100 }).write("half", () => response.destroy()) || true;
  };
  const artifactUri = `${front.url.replace("//", "//me:secret@")}/any-name?token=t`;
  expect(await upgrade({ artifactUri })).toMatchObject({ state: "UPG_RESTARTING" });
  expect([...credentials]).toEqual([`front Basic ${btoa("me:secret")}`, "mirror undefined"]);
  expect(warnings).toEqual([`cannot download ${front.url}/any-name: aborted; trying again in 0.5s`]);
});

test("a download gives up on a stall, a loop, a redirect to a file, and an unknown authority", async () => {
  const { root, mirror, upgrades, upgrade, expectFailure } = await setUp({ retries: 0, timeout: "200ms" });
  mirror.intercept = (_, response) => response.writeHead(200).write("a") || true;
  await expectFailure("UPG_DOWNLOADING", /no data for 0.2s/);
  upgrades.settings = { ...upgrades.settings, timeout: 30_000 };
  mirror.intercept = (request, response) => response.writeHead(307, { location: request.url }).end();
  await expectFailure("UPG_DOWNLOADING", /more than 10 redirects/);
  mirror.intercept = (_, response) => response.writeHead(302, { location: pathToFileURL(root).href }).end();
  await expectFailure("UPG_DOWNLOADING", /to file: is not followed/);

  const authority = issue("authority");
  const { cert, key } = issue("mirror", { issuer: authority, hosts: ["127.0.0.1"] });
  const secure = await startMirror(keys.privateKey, { cert, key });
  secure.offer(NEXT, smallBuild(NEXT));
  await expectFailure("UPG_DOWNLOADING", /certificate/, { sourceUri: secure.url });
  upgrades.settings = { ...upgrades.settings, tls: { ca_file: writeFile(root, "ca.pem", authority.cert) } };
  expect(await upgrade({ sourceUri: secure.url })).toMatchObject({ state: "UPG_RESTARTING" });
});

test("versions that were overtaken are pruned, but not what a user put among them", async () => {
  const { root, mirror, install, upgrade } = await setUp();
  writeFile(root, "versions/0.9.0/node", "old");
  const kept = ["versions/0.9.0/data/registry", "data/registry", "bulkhead.yml"].map((name) =>
    writeFile(root, name, ""),
  );
  const folder = tempDirectory();
  for (const version of ["2.0.0", "2.1.0", "2.2.0"]) mirror.offer(version, smallBuild(version));
  for (const [name, content] of mirror.files) writeFile(folder, name, content);
  for (const version of ["2.0.0", "2.1.0", "2.2.0"]) await upgrade({ version, sourceUri: pathToFileURL(folder).href });
  expect(install.current()).toMatchObject({ version: "2.2.0", fallback: "1.0.0" });
  expect(readdirSync(install.home(""))).toEqual(["0.9.0", "1.0.0", "2.1.0", "2.2.0"]);
  expect([readdirSync(install.home("0.9.0")), kept.every(existsSync)]).toEqual([["data"], true]);
});

test("a request that is refused leaves no trace, and one upgrade runs at a time", async () => {
  const { mirror, upgrades, open } = await setUp();
  const refusal = (request: UpgradeRequest, overrides = {}) => expect(upgrades.request(request, overrides)).rejects;
  await refusal({ version: NEXT }, { public_key: [] }).toThrow(/no public key is configured.*--public-key/);
  await refusal({ version: NEXT }, { source_uri: undefined }).toThrow(/--source-uri/);
  await refusal({ version: NEXT, sourceUri: "ftp://x" }).toThrow(/must start with http/);
  await refusal({ version: "../../x" }).toThrow(/is not a version/);
  await refusal({ version: "1.0.0" }).toMatchObject({ kind: "installed" });
  await refusal({ version: "1.0.0-rc.1" }).toThrow(/lower than 1.0.0/);
  expect([upgrades.details(), mirror.requests]).toEqual([undefined, []]);

  mirror.intercept = () => true;
  await upgrades.request({ version: "0.9.0" }, { allow_downgrade: true });
  await until(() => mirror.requests.length > 0);
  await expect(open().request({ version: NEXT })).rejects.toMatchObject({ kind: "busy" });
  expect(await open().cancel()).toBe("Dropped the upgrade to 0.9.0, which was in UPG_DOWNLOADING.");
  expect(open().details()).toBeUndefined();
  await upgrades.request({ version: NEXT });
  await upgrades.cancel();
  expect(open().details()).toBeUndefined();
});

test("whatever counts as a version is one plain name in a path and in a URL", () => {
  const versions = fc.stringMatching(/^\d\.\d\.\d[-+][\w.+/%?# -]{1,8}$/).filter(isVersion);
  const isPlain = (version: string) =>
    new URL(artifactName(version), "file:///a/").href.slice(10) === artifactName(version);
  fc.assert(fc.property(versions, isPlain), { seed: 1 });
  expect(["v1.0.0", "1.0", "01.0.0", "1.0.0+", "1.0.0+a/b", "1.0.0\n"].filter(isVersion)).toEqual([]);
});

test("a schedule is kept, waits for its time, and is read from the stored format", async () => {
  const { mirror, install, upgrades, open, warnings } = await setUp();
  await upgrades.request({ version: NEXT, at: new Date("2999-01-01T00:00:00Z") });
  const later = open();
  await later.startIfDue();
  expect(later.details()).toMatchObject({
    state: "UPG_SCHEDULED",
    metadata: { scheduled_at: "2999-01-01T00:00:00.000Z" },
  });
  expect(mirror.requests).toEqual([]);

  copyFileSync(join(import.meta.dirname, "../fixtures/upgrade-v1/state.json"), install.file("state.json"));
  const overdue = open();
  expect(overdue.details()).toMatchObject({ action_id: "night-shift", state: "UPG_SCHEDULED" });
  await overdue.startIfDue();
  await overdue.idle();
  expect(overdue.details()?.metadata.error_msg).toMatch(/cannot download file:\/\/\/nonexistent\/bulkhead.tar.gz.sig/);
  expect(readFileSync(install.file("state.json"), "utf8")).not.toContain("artifact_uri");

  writeFile(install.file(""), "state.json", '{"version":1,"act');
  await overdue.refresh({ repair: true });
  expect([overdue.details(), warnings]).toEqual([undefined, [expect.stringMatching(/set aside as .*damaged/)]]);
  const current = writeFile(install.root, "current", "1.0.0\r\n");
  await overdue.refresh({ repair: true });
  expect([readFileSync(current, "utf8"), warnings[1]]).toEqual(["1.0.0\n", expect.stringMatching(/now names 1.0.0/)]);
});

/** A trial whose collector is an idle process, for which the test reports. */
async function startTrial(options: object) {
  const site = await setUp(options);
  await site.upgrade();
  const collector = spawn("sleep", ["60"]);
  const [pid, exited] = [collector.pid as number, once(collector, "exit")];
  const report = { phase: "running" as HealthReport["phase"], failing: {}, blocked: {}, attempts: {} };
  const beating = setInterval(() => writeHealth(site.install, pid, { ...report, beat: performance.now() }), 20);
  onTestFinished(() => {
    clearInterval(beating);
    collector.kill();
  });
  const destination = { down: false, probes: 0 };
  const probe = async () => ++destination.probes > 0 && destination.down;
  const watch = (signal = new AbortController().signal) =>
    watchTrial({ install: site.install, version: NEXT, pid, resumed: false, signal, probe, log: () => undefined });
  const details = () => site.open().details();
  const watching = () => until(() => details()?.state === "UPG_WATCHING");
  return { ...site, collector, exited, beating, report, destination, watch, details, watching };
}

test("the watcher forgives what failed before the upgrade, and no other receiver", async () => {
  const trial = await startTrial({ watch: "1h" });
  trial.report.failing = { tcp: "port in use" };
  writeHealth(trial.install, "before", { ...trial.report, beat: 0 });
  const verdict = trial.watch();
  await trial.watching();
  trial.report.failing = { tcp: "port in use", filestream: "broken" };
  await verdict;
  expect(trial.details()?.metadata.error_msg).toBe(`${NEXT} did not stay healthy: filestream: broken`);
  expect([trial.install.current(), await trial.exited]).toEqual([{ version: "1.0.0" }, [null, "SIGTERM"]]);
});

test("a destination that the old version finds down too does not cost the trial", async () => {
  const trial = await startTrial({ watch: "1ms" });
  trial.report.blocked = { otlp: "HTTP 503" };
  trial.destination.down = true;
  await trial.watch();
  expect([trial.install.current(), trial.details(), trial.destination.probes > 0]).toEqual([
    { version: NEXT },
    undefined,
    true,
  ]);
});

test("a version that cannot deliver to a destination that is up rolls back, and so does a silent one", async () => {
  const blocked = await startTrial({ watch: "1h" });
  const silent = await startTrial({ watch: "1h" });
  let attempts = 0;
  Object.defineProperty(blocked.report, "attempts", { get: () => ({ otlp: ++attempts }) });
  blocked.report.blocked = { otlp: "HTTP 503" };
  clearInterval(silent.beating);
  for (const trial of [blocked, silent]) {
    writeFile(trial.install.file(""), "state.json", JSON.stringify({ ...trial.open().record, timeout_ms: 300 }));
  }
  await Promise.all([blocked.watch(), silent.watch()]);
  expect([blocked, silent].map(({ details }) => details()?.metadata.error_msg)).toEqual([
    `${NEXT} did not become healthy within 0.3s: otlp: HTTP 503`,
    `${NEXT} did not become healthy within 0.3s`,
  ]);
});

test("an exporter is blamed only for an attempt that failed after its destination was found up", async () => {
  let down: boolean | undefined = true;
  const outages = new Outages(async () => down, 0);
  const afterProbe = async (attempts: number) => {
    outages.assess({ otlp: "refused" }, { otlp: attempts });
    await setImmediate();
    const blame = outages.assess({ otlp: "refused" }, { otlp: attempts });
    await setImmediate();
    return blame;
  };
  expect(await afterProbe(3)).toEqual({ blamed: {}, undecided: false });
  down = false;
  expect(await afterProbe(4)).toEqual({ blamed: {}, undecided: true });
  expect(await afterProbe(5)).toEqual({ blamed: { otlp: "refused" }, undecided: false });
  down = undefined;
  outages.assess({});
  expect(await afterProbe(1)).toEqual({ blamed: { otlp: "refused" }, undecided: false });
});

test.each([
  ["retrying", { delivered: 0, queued: 1 }, 1, "blocked"],
  ["retrying", { delivered: 1, queued: 1 }, 9, undefined],
  ["retrying", { delivered: 0, queued: 0 }, 9, undefined],
  ["unhealthy", { delivered: 1, queued: 1 }, 9, "blocked"],
  ["rejecting", { delivered: 0, queued: 0 }, 3, "failing"],
  ["rejecting", { delivered: 0, queued: 0 }, 1, undefined],
  ["rejecting", { delivered: 1, queued: 0 }, 9, undefined],
])("on trial, an exporter that is %s with %j after %i attempts is %s", (state, events, attempts, expected) => {
  const status = { state: "running", problems: [], receivers: {}, exporters: { otlp: { state, events, attempts } } };
  const listIn = (onTrial: boolean) => {
    const report = healthOf(status as never, onTrial);
    return (["blocked", "failing"] as const).find((list) => Object.keys(report[list]).length > 0);
  };
  expect([listIn(true), listIn(false)]).toEqual([expected, state === "rejecting" ? "failing" : "blocked"]);
});

test("a failed input counts against a trial only if it keeps the host from being ready", () => {
  const status = { state: "running", receivers: { pods: { state: "running", error: "bad hint" } }, exporters: {} };
  const failing = (problems: string[]) => healthOf({ ...status, problems } as never, true).failing;
  expect([failing([]), failing(["the input a has failed"])]).toEqual([{}, { pods: "bad hint" }]);
});

test("a rollback leaves the details after ten minutes, and a failure stays", async () => {
  const { mirror, upgrades, upgrade, open } = await setUp();
  const stateAt = (minutes: number) => upgrades.expireRollback(minutes * 60_000).then(() => open().details()?.state);
  await upgrade();
  await upgrades.cancel();
  expect([await stateAt(5), await stateAt(14), await stateAt(15)]).toEqual(["UPG_ROLLBACK", "UPG_ROLLBACK", undefined]);
  mirror.files.clear();
  await upgrade();
  expect([await stateAt(20), await stateAt(99)]).toEqual(["UPG_FAILED", "UPG_FAILED"]);
});

test("stops do not count against a trial, and three kills do", async () => {
  const trial = await startTrial({ watch: "1h" });
  for (let stops = 0; stops < 4; stops++) await trial.watch(AbortSignal.abort());
  expect(trial.install.current().version).toBe(NEXT);
  writeFile(trial.install.file(""), "state.json", JSON.stringify({ ...trial.open().record, starts: 3 }));
  await trial.watch();
  expect(trial.details()).toMatchObject({
    state: "UPG_ROLLBACK",
    metadata: { error_msg: expect.stringMatching(/killed 3 times/) },
  });
});

test("a trial that is cancelled ends its collector", async () => {
  const trial = await startTrial({ watch: "1h" });
  const verdict = trial.watch();
  await trial.watching();
  expect(await trial.upgrades.cancel()).toBe(`Rolled back from ${NEXT} to 1.0.0.`);
  await verdict;
  expect(await trial.exited).toEqual([null, "SIGTERM"]);
});

test("a collector that npm installed refuses a request from within", async () => {
  const host = await createHost({ "filebeat.inputs": [{ type: "stdin" }], "output.console": {} });
  await expect(new UpgradeAgent(host, undefined).request({ version: NEXT })).rejects.toThrow(/with npm/);
});

test("both forms of config have the section, and its errors are the config's", async () => {
  const directory = tempDirectory();
  writeFile(directory, "release.pub", keys.publicKey);
  const inputs = [{ type: "filestream", id: "a", paths: ["a.log"] }];
  const beats = { "filebeat.inputs": inputs, "output.console": {} };
  const pipelines = { logs: { receivers: ["embedded"], exporters: ["console"] } };
  const collector = { receivers: { embedded: {} }, exporters: { console: {} }, service: { pipelines } };
  for (const form of [beats, collector]) {
    expect(settingsIn(form)).toBeUndefined();
    const config = { ...form, "path.config": directory, upgrade: { public_key: "release.pub", watch: "5s" } };
    expect(settingsIn(config)).toMatchObject({ public_key: [keys.publicKey], watch: 5000 });
    expect((await createHost(config)).warnings.filter(({ setting }) => setting.startsWith("upgrade"))).toEqual([]);
    await expect(createHost({ ...config, "upgrade.public_key": "missing.pub" })).rejects.toThrow(/missing.pub/);
  }
});

test("an npm install is told to use npm", async () => {
  expect(await runCommand(["upgrade", "2.0.0"], { cwd: tempDirectory() })).toMatchObject({
    status: 2,
    stderr: expect.stringContaining("npm install --global bulkhead-collector@2.0.0"),
  });
});
