import { createHash } from "node:crypto";
import { appendFileSync, mkdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { keyPair, startMirror } from "../support/artifacts.js";
import { runCommand, startCommand } from "../support/command.js";
import { asText, numberedLines, tempDirectory, writeFile } from "../support/files.js";
import { startOtlpSink } from "../support/otlp.js";
import { launch, packageVersion, unpack } from "../support/tarball.js";
import { until } from "../support/wait.js";
import { installOpamp, startOpamp } from "./peers/opamp.mjs";
import { freePort } from "./peers/support.mjs";

type Json = ReturnType<typeof JSON.parse>;

const base64 = (text: string | Buffer) => Buffer.from(text).toString("base64");

beforeAll(async () => void (await installOpamp()));

/** A server on opamp-go, a destination, and a log in `root` that grows until `expectEveryLine`. */
async function setUp(root: string) {
  const [sink, port, admin] = [await startOtlpSink(), await freePort(), await freePort()];
  let server = await startOpamp(port);
  onTestFinished(() => server.stop());
  let written = 0;
  const writer = setInterval(() => {
    appendFileSync(join(root, "app.log"), asText(numberedLines(10, written)));
    written += 10;
  }, 25);
  onTestFinished(() => clearInterval(writer));
  const all = async (part: string): Promise<Json[]> =>
    (await server.messages()).flatMap((one: Json) => one[part] ?? []);
  return {
    sink,
    all,
    server: () => server,
    local: (more: object = {}) => ({
      opamp: { endpoint: `http://127.0.0.1:${port}/v1/opamp`, polling_interval: "100ms", ...more },
      http: { enabled: true, host: "127.0.0.1", port: admin },
    }),
    remote: (tag: string, more: object = {}) =>
      JSON.stringify({
        receivers: { filestream: { paths: ["app.log"], tags: [tag], ...more } },
        exporters: { otlphttp: { endpoint: sink.url, headers: { "x-team": "swordfish" } } },
        service: { pipelines: { logs: { receivers: ["filestream"], exporters: ["otlphttp"] } } },
      }),
    latest: async (part: string) => (await all(part)).at(-1),
    status: (): Promise<Json> =>
      fetch(`http://127.0.0.1:${admin}/status`).then(
        (response) => response.json(),
        () => ({}),
      ),
    async restartServer() {
      server = await startOpamp(port);
    },
    /** Resolves with the final status that the server hears. */
    async offer(files: Record<string, string>) {
      const configHash = createHash("sha256").update(JSON.stringify(files)).digest("base64");
      const configMap = Object.fromEntries(Object.entries(files).map(([name, body]) => [name, { body: base64(body) }]));
      const before = (await all("remoteConfigStatus")).length;
      await server.offer({ remoteConfig: { configHash, config: { configMap } } });
      const heard = async () =>
        (await all("remoteConfigStatus")).slice(before).filter((one) => one.lastRemoteConfigHash === configHash);
      await until(async () => (await heard()).some(({ status }) => /APPLIED|FAILED/.test(status)), "a verdict");
      const [first, last] = await heard();
      expect(first).toEqual({ lastRemoteConfigHash: configHash, status: "RemoteConfigStatuses_APPLYING" });
      return last.errorMessage ?? last.status;
    },
    /** Lines that are written from now on arrive with this tag. */
    async flowsWith(tag: string) {
      const [line] = numberedLines(1, written);
      const arrived = () => sink.records.find(({ body }) => body === line);
      await until(arrived, "a new line");
      expect(arrived()?.attributes.tags).toEqual([tag]);
    },
    async expectEveryLine() {
      clearInterval(writer);
      await until(() => new Set(sink.bodies()).size >= written, "every line");
      expect(sink.bodies().sort()).toEqual(numberedLines(written));
    },
  };
}

test("a signed change is confirmed; a bad, a tampered and a replayed one are refused; no line is lost", async () => {
  const cwd = tempDirectory();
  const site = await setUp(cwd);
  await runCommand(["sign", "keygen", "fleet"], { cwd });
  const signed = async (text: string, revision: number) => {
    writeFile(cwd, "remote.yml", text);
    await runCommand(["sign", "config", "remote.yml", "--key", "fleet.key", "--revision", `${revision}`], { cwd });
    return { "remote.yml": text, "remote.yml.sig": readFileSync(join(cwd, "remote.yml.sig"), "utf8") };
  };
  const configure = (team: string) =>
    writeFile(cwd, "bulkhead.yml", JSON.stringify(site.local({ public_key: "fleet.pub", attributes: { team } })));
  configure("web");
  let collector = startCommand([], { cwd });

  const first = await signed(site.remote("first"), 1);
  expect(await site.offer(first)).toBe("RemoteConfigStatuses_APPLIED");
  await site.flowsWith("first");
  const second = await signed(site.remote("second"), 2);
  expect(await site.offer(second)).toBe("RemoteConfigStatuses_APPLIED");
  await site.flowsWith("second");
  const effective = Buffer.from((await site.latest("effectiveConfig")).configMap.configMap[""].body, "base64");
  expect(effective.toString()).toMatch(/second.*x-team: .?\[hidden]/s);
  expect(await site.latest("health")).toMatchObject({
    healthy: true,
    componentHealthMap: { "receiver:filestream": { healthy: true, status: "running" }, "exporter:otlphttp": {} },
  });

  const bad = await signed(site.remote("bad", { pahts: [] }), 3);
  const tampered = { ...(await signed(site.remote("third"), 3)), "remote.yml": site.remote("tampered") };
  for (const [files, reason] of [
    [bad, "remote:remote.yml:1: error: receivers.filestream.pahts: unknown setting"],
    [tampered, "the config differs from the one that was signed"],
    [first, "revision 1 is older than revision 2"],
    [{ "remote.yml": site.remote("unsigned") }, "the config is not signed"],
  ] as const) {
    expect(await site.offer(files)).toContain(reason);
    await site.flowsWith("second");
    expect((await site.status()).opamp).toMatchObject({
      state: "connected",
      config: { revision: 2 },
      last_refusal: { message: expect.stringContaining(reason) },
    });
  }

  configure("ops");
  collector.child.kill("SIGHUP");
  await until(async () => JSON.stringify(await site.latest("agentDescription")).includes('"ops"'), "the reload");
  await site.flowsWith("second");
  expect(await collector.stop()).toBe(0);
  const messages = await site.server().messages();
  expect(messages.at(-1).agentDisconnect).toEqual({});
  expect(statSync(join(cwd, "data/opamp/config.json")).mode & 0o777).toBe(0o600);
  expect((await runCommand(["print-config"], { cwd })).stdout).toContain("second");

  await site.server().stop();
  collector = startCommand([], { cwd });
  await site.flowsWith("second");
  await until(async () => (await site.status()).opamp?.state === "disconnected", "the failure to show");
  await site.restartServer();
  await until(() => site.latest("remoteConfigStatus"), "a check-in");
  expect((await site.latest("remoteConfigStatus")).status).toBe("RemoteConfigStatuses_APPLIED");
  expect(await site.latest("instanceUid")).toBe(messages[0].instanceUid);
  expect(await site.offer(first)).toContain("revision 1 is older than revision 2");
  await site.expectEveryLine();
});

test("a collector outlives a remote config whose receivers end, and --watch keeps the remote part", async () => {
  const cwd = tempDirectory();
  const site = await setUp(cwd);
  writeFile(cwd, "bulkhead.yml", JSON.stringify(site.local()));
  const collector = startCommand(["--watch"], { cwd });
  expect(await site.offer({ "": "filebeat.inputs: [{type: stdin}]\noutput.console: {}" })).toContain("APPLIED");
  await until(async () => (await site.status()).receivers.filebeatreceiver.state === "finished", "the end of stdin");
  expect(await site.offer({ "": site.remote("files", { thread: true }) })).toContain("APPLIED");
  writeFile(cwd, "bulkhead.yml", JSON.stringify(site.local({ attributes: { team: "ops" } })));
  await until(async () => JSON.stringify(await site.latest("agentDescription")).includes('"ops"'), "the reload");
  await site.flowsWith("files");
  await site.expectEveryLine();
  expect(await collector.stop()).toBe(0);
});

test("an upgrade that the server asks for is made with a real tarball, and reported", async () => {
  const [scratch, keys, next] = [tempDirectory(), keyPair(), "9.9.9+build20270101"];
  const [old, build] = await Promise.all(["1.0.0", next].map((version) => packageVersion(version, scratch)));
  const root = join(scratch, "bulkhead");
  mkdirSync(root);
  unpack(old, root);
  const [site, mirror] = [await setUp(root), await startMirror(keys.privateKey)];
  const upgrade = { public_key: keys.publicKey, watch: "2s", timeout: "30s" };
  writeFile(root, "bulkhead.yml", JSON.stringify({ ...site.local(), upgrade }));
  launch(join(root, "bulkhead"), [], root);
  writeFile(root, "tag.txt", "kept");
  expect(await site.offer({ "": site.remote("${file:tag.txt}") })).toContain("APPLIED");
  const own = async () => (await site.latest("packageStatuses")).packages[""];
  const ask = async (hash: string, key = keys.privateKey) => {
    const downloadUrl = mirror.url + mirror.offer(next, readFileSync(build), { key });
    const packages = { "": { version: next, hash: base64(hash), file: { downloadUrl } } };
    await site.server().offer({ packagesAvailable: { packages, allPackagesHash: base64(hash) } });
  };

  await ask("forged", keyPair().privateKey);
  await until(async () => (await own()).status === "PackageStatusEnum_InstallFailed", "the refusal");
  expect(await own()).toMatchObject({ agentHasVersion: "1.0.0", errorMessage: expect.stringContaining("trusted key") });

  // A new version that cannot run the remote config must not pass its trial on the local one.
  rmSync(join(root, "tag.txt"));
  await ask("unlucky");
  await until(async () => (await own()).errorMessage?.includes("tag.txt"), "the rollback", 90_000);
  expect(await own()).toMatchObject({ agentHasVersion: "1.0.0", status: "PackageStatusEnum_InstallFailed" });
  writeFile(root, "tag.txt", "kept");

  await ask("genuine");
  await until(async () => (await own()).agentHasHash === base64("genuine"), "the new version", 90_000);
  // `Installed` is 0, which protobuf leaves out.
  expect(await own()).toEqual({
    agentHasVersion: next,
    agentHasHash: base64("genuine"),
    serverOfferedVersion: next,
    serverOfferedHash: base64("genuine"),
  });
  const descriptions = (await site.all("agentDescription")).map((one) => JSON.stringify(one));
  const states = new Set(descriptions.flatMap((one) => /"state","value":{"stringValue":"(\w+)/.exec(one)?.[1] ?? []));
  // The short states may pass between two check-ins.
  expect([...states]).toEqual(expect.arrayContaining(["UPG_FAILED", "UPG_ROLLBACK", "UPG_WATCHING"]));
  expect(descriptions.at(-1)).toContain(next);
  expect(descriptions.at(-1)).not.toContain("upgrade_details");
  await site.flowsWith("kept");
  await site.expectEveryLine();
});
