import type { KeyObject } from "node:crypto";
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync } from "node:fs";
import type { IncomingHttpHeaders, ServerResponse } from "node:http";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import protobuf from "protobufjs";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { LoadedConfig } from "../../src/config/load.js";
import { Configs, localOf } from "../../src/fleet/opamp/configs.js";
import { startManaged, withStoredConfig } from "../../src/fleet/opamp/index.js";
import { Codec, SCHEMA } from "../../src/fleet/opamp/messages.js";
import { offerOf } from "../../src/fleet/opamp/offer.js";
import { State } from "../../src/fleet/opamp/state.js";
import { signConfig } from "../../src/fleet/signing/index.js";
import { type UpgradeDetails, UpgradeRefusedError, type UpgradeRequest } from "../../src/fleet/upgrade/index.js";
import { createHost, type Host, loadConfig, migrateConfig, printConfig, VERSION } from "../../src/index.js";
import { keyPair } from "../support/artifacts.js";
import { makeCertificates } from "../support/certificates.js";
import { tempDirectory, writeFile } from "../support/files.js";
import { captureExporter, memoryLogger, onePipeline } from "../support/host.js";
import { startServer } from "../support/http.js";
import { delay, until } from "../support/wait.js";

type Json = ReturnType<typeof JSON.parse>;
type Files = Record<string, string | Buffer>;

const { root } = protobuf.parse(SCHEMA, { keepCase: true });
const [Request, Reply] = [root.lookupType("AgentToServer"), root.lookupType("ServerToAgent")];
const encoded = (reply: object) => Buffer.from(Reply.encode(Reply.fromObject(reply)).finish());
const keys = keyPair();
const running = (...names: string[]) =>
  onePipeline(Object.fromEntries(names.map((name) => [`embedded/${name}`, {}])), { capture: {} });
const unsigned = (config: object): Files => ({ "a.yml": JSON.stringify(config) });

function signed(config: object, revision: number, key: KeyObject = keys.privateKey): Files {
  const text = JSON.stringify(config);
  return { "a.yml": text, "a.yml.sig": signConfig(Buffer.from(text), revision, key) };
}

/** A scripted server, and a collector that is managed by it. */
async function setUp(opamp: object = {}, more: object = {}) {
  const data = tempDirectory();
  const heard: Json[] = [];
  const headers: IncomingHttpHeaders[] = [];
  const server = await startServer((request, body, response) => {
    heard.push(Request.toObject(Request.decode(body), { longs: Number, bytes: String }));
    headers.push(request.headers);
    const script = site.script.shift();
    if (script !== undefined) script(response);
    else response.writeHead(200, { "content-encoding": "gzip" }).end(gzipSync(encoded(site.reply)));
  });
  const components = [captureExporter().definition];
  let offers = 0;
  let stop = async () => {};
  const site = {
    data,
    heard,
    headers,
    server,
    reply: {} as object,
    script: [] as ((response: ServerResponse) => unknown)[],
    host: undefined as unknown as Host,
    session: undefined as unknown as Awaited<ReturnType<typeof startManaged>>,
    logs: memoryLogger(),
    requests: [] as UpgradeRequest[],
    details: undefined as UpgradeDetails | undefined,
    refusal: undefined as Error | undefined,
    onTrial: false,
    local: (settings = opamp, rest = more) => ({
      path: { data },
      opamp: { endpoint: server.url, polling_interval: "5ms", ...settings },
      ...rest,
    }),
    async start(local?: object) {
      await stop();
      const upgrades = {
        async request(request: UpgradeRequest) {
          if (site.refusal) throw site.refusal;
          return `${site.requests.push(request)}`;
        },
        cancel: async () => "",
        details: () => site.details,
        subscribe: () => () => undefined,
      };
      const start = async (config: object) => {
        site.host = await createHost(config, { components, logger: site.logs });
        await site.host.start();
        return { host: site.host, upgrades };
      };
      site.session = await startManaged(local ?? site.local(), start, () => site.onTrial);
      stop = async () => {
        stop = async () => {};
        await site.host.shutdown();
        await site.session.close();
      };
    },
    stop: () => stop(),
    latest: (part: string): Json => heard.findLast((one) => one[part] !== undefined)?.[part],
    status: (): Json => site.session.status(),
    receivers: () => Object.keys(site.host.status().receivers).map((id) => id.replace("embedded/", "")),
    async checkIns(count: number) {
      const wanted = heard.length + count;
      await until(() => heard.length >= wanted, "check-ins");
    },
    /** Resolves with "applied", or with the reason that the server is given. */
    async offer(files: Files, { repeat = false } = {}): Promise<string> {
      const hash = Buffer.from(`offer ${offers++}`).toString("base64");
      const entries = Object.entries(files).map(([key, body]) => ({ key, value: { body: Buffer.from(body) } }));
      site.reply = { remote_config: { hash, config: { files: entries } } };
      const verdict = () => site.latest("remote_config_status");
      await until(() => verdict()?.hash === hash && verdict().status !== 2, "a verdict");
      if (!repeat) site.reply = {};
      return verdict().status === 1 ? "applied" : verdict().error_message;
    },
  };
  onTestFinished(site.stop);
  return site;
}

describe("the section", () => {
  const endpoint = "https://opamp.example/v1/opamp";
  test.each([
    [{ endpoint: "wss://opamp.example" }, "WebSocket is not supported"],
    [{ endpoint, allow_unsigned: true }, "opamp.allow_unsigned: needs opamp.public_key"],
    [{ endpoint, public_key: null }, "opamp.public_key"],
    [{ endpoint, public_key: "${env:NOT_SET_ANYWHERE}" }, "opamp.public_key"],
    [{ endpoint, public_key: [] }, "opamp.public_key"],
    [{ endpoint, instance_uid: "web-1" }, "expected a UUID"],
    [{ endpoint, headers: { a: "b\nc" } }, "on one line"],
  ])("%j is refused", async (opamp, message) => {
    await expect(createHost({ opamp })).rejects.toThrow(message);
  });

  test("may stand alone or beside an output, is migrated, and is shown without secrets", async () => {
    const opamp = { endpoint, headers: { "x-key": "swordfish" } };
    expect((await createHost({ opamp })).warnings).toEqual([]);
    expect((await createHost({ opamp, "output.console": {} })).warnings[0]?.message).toContain(
      "until there are inputs",
    );
    const beats = { opamp, "filebeat.inputs": [{ type: "stdin" }], "output.console": {} };
    expect((await migrateConfig(beats)).yaml).toMatch(/^opamp:\n {2}endpoint/m);
    expect((await printConfig(beats)).yaml).toMatch(/x-key: .?\[hidden]/);
  });
});

test("the effective config has no secret, however it is written", async () => {
  const hook = { type: "http_endpoint", listen_port: 0, secret: { header: "x", value: "swordfish" } };
  const templates = [{ config: [{ ...hook, "response_headers.x-team": "swordfish" }] }];
  const { yaml } = await printConfig({
    team_password: "swordfish",
    fields: { one: "a ${team_password}", two: "${opamp.headers.x-team}" },
    opamp: { endpoint: `https://opamp.example/v1/${"swordfish".repeat(4)}/x`, headers: { "x-team": "swordfish" } },
    "filebeat.inputs": [hook],
    "filebeat.autodiscover.providers": [{ type: "docker", host: "unix:///nonexistent/docker.sock", templates }],
    "output.console": {},
  });
  expect(yaml).toContain("https://opamp.example/v1/[hidden]/x");
  expect(yaml).not.toContain("swordfish");
});

describe("the protocol", () => {
  test("numbers its messages, sends only changes, and all of it on request", async () => {
    const site = await setUp({ headers: { Authorization: "Bearer abc" }, attributes: { "service.namespace": "web" } });
    await site.start();
    await site.checkIns(3);
    const [first, second] = site.heard;
    expect(first).toMatchObject({ capabilities: 0x3807, health: { healthy: true }, effective_config: {} });
    expect(first.agent_description.identifying).toContainEqual({ key: "service.namespace", value: { text: "web" } });
    expect(second).toEqual({ instance_uid: first.instance_uid, sequence_num: 1, capabilities: 0x3807 });
    expect(site.headers[0]).toMatchObject({
      authorization: "Bearer abc",
      "content-type": "application/x-protobuf",
      "opamp-instance-uid": expect.stringMatching(/^\w{8}-\w{4}-7\w{3}-[89ab]\w{3}-\w{12}$/),
    });
    site.script.push((response) => response.end(encoded({ flags: 1, capabilities: 0x3 })));
    await until(() => site.heard.filter((one) => one.agent_description).length === 2);
    expect(site.heard.findLast((one) => one.health)).not.toHaveProperty("effective_config");
    await site.stop();
    await until(() => site.heard.some((one) => one.agent_disconnect));
  });

  test("keeps the uid that the server gives, until another is configured", async () => {
    const site = await setUp();
    const new_instance_uid = Buffer.alloc(16, 0x11);
    site.script.push((response) => response.end(encoded({ agent_identification: { new_instance_uid } })));
    await site.start();
    await site.checkIns(2);
    expect(site.heard[1]).toMatchObject({ instance_uid: new_instance_uid.toString("base64"), agent_description: {} });
    await site.start();
    expect(site.status().instance_uid).toBe("11111111-1111-1111-1111-111111111111");
    await site.start(site.local({ instance_uid: "22222222-2222-2222-2222-222222222222" }));
    expect(site.status().instance_uid).toBe("22222222-2222-2222-2222-222222222222");
  });

  const gzipped = { "content-encoding": "gzip" };
  test.each<[string, (response: ServerResponse) => unknown]>([
    ["HTTP 401; check opamp.headers", (response) => response.writeHead(401).end()],
    ["HTTP 307; check opamp.endpoint", (response) => response.writeHead(307, { location: "/other" }).end()],
    ["is no OpAMP message", (response) => response.end("<html>")],
    ["raise opamp.max_response_size", (response) => response.end(Buffer.alloc(2000))],
    ["more than 1024 bytes", (response) => response.writeHead(200, gzipped).end(gzipSync(Buffer.alloc(99_999)))],
    ["for another instance_uid", (response) => response.end(encoded({ instance_uid: Buffer.alloc(16) }))],
    ["an error: not ***", (response) => response.end(encoded({ error_response: { error_message: "not swordfish" } }))],
  ])("logs %s, and then reports everything again", async (message, answer) => {
    const site = await setUp({ max_response_size: "1KiB", headers: { "x-key": "swordfish" } });
    site.script.push(answer);
    await site.start();
    await until(() => site.status().state === "connected");
    expect(JSON.stringify(site.logs.lines)).toContain(message);
    expect(site.heard[1]).toMatchObject({ sequence_num: 1, agent_description: {} });
  });

  test("refuses an answer of countless empty entries before it has read them", () => {
    const files = Array.from({ length: 20_000 }, () => ({}));
    expect(() => new Codec().decode(encoded({ remote_config: { config: { files } } }))).toThrow("10000 fields");
  });

  const unavailable = { error_response: { type: 2, retry_info: { nanoseconds: 600e9 } } };
  test.each<[string, (response: ServerResponse) => unknown]>([
    ["Retry-After", (response) => response.writeHead(429, { "retry-after": "600" }).end()],
    ["RetryInfo", (response) => response.end(encoded(unavailable))],
    [
      "a heartbeat",
      (response) => response.end(encoded({ connection_settings: { opamp: { heartbeat_seconds: 600 } } })),
    ],
    ["an answer that never comes", () => undefined],
  ])("waits for %s, and can be stopped meanwhile", async (_, answer) => {
    const site = await setUp({ timeout: "10m" });
    site.script.push(answer, () => undefined);
    await site.start();
    await site.checkIns(1);
    await delay(60);
    expect(site.heard).toHaveLength(1);
    await site.stop();
  });

  test("leaves out an effective config that is too large, and packs large requests", async () => {
    const site = await setUp({ attributes: { long: "x".repeat(2000) } });
    site.script.push((response) => response.writeHead(413).end());
    await site.start();
    await site.checkIns(3);
    expect(site.heard.slice(0, 3).map((one) => "effective_config" in one)).toEqual([true, false, false]);
    expect(site.headers.slice(0, 3).map((one) => one["content-encoding"])).toEqual(["gzip", "gzip", undefined]);
  });

  test("verifies the server's certificate and shows its own, as a reload says", async () => {
    const { ca, client, mutualTls } = makeCertificates();
    const server = await startServer((_request, _body, response) => response.end(), { tls: mutualTls });
    const site = await setUp({ endpoint: server.url, polling_interval: "1h" });
    await site.start();
    await until(() => site.status().error);
    expect(site.status().error).toMatch(/certificate/);
    const tls = { ca_file: ca.certFile, cert_file: client.certFile, key_file: client.keyFile };
    await site.session.reload(async () => site.local({ endpoint: server.url, tls }));
    await until(() => site.status().state === "connected");
  });

  test("a config map has one reading, whatever its order and names", () => {
    const codec = new Codec();
    const name = fc.oneof(fc.string(), fc.constant("__proto__"));
    const files = fc.uniqueArray(fc.tuple(name, fc.uint8Array()), { selector: ([key]) => key });
    const property = fc.property(files, (given) => {
      const read = (list: typeof given) => {
        const config = { files: list.map(([key, body]) => ({ key, value: { body } })) };
        return offerOf(codec.decode(encoded({ remote_config: { config } })).remote_config ?? {}).files;
      };
      expect(read(given)).toEqual(read(given.toReversed()));
      const bodies = given.map(([key, body]) => [key, Buffer.from(body).toString("base64")] as const);
      expect(new Map(read(given).map((file) => [file.name, file.body]))).toEqual(new Map(bodies));
    });
    fc.assert(property, { seed: 12, numRuns: 50 });
  });
});

describe("a remote config", () => {
  test("lies between the local files and the command line, and an empty one takes it away", async () => {
    const site = await setUp();
    const file = writeFile(site.data, "local.yml", JSON.stringify({ ...site.local(), ...running("local") }));
    await site.start(await loadConfig(file, { overrides: ["receivers.embedded/local.tags=[flag]"] }));
    const list = (names: string) => `service.pipelines.logs.receivers: [${names}]\n`;
    const files = {
      "2.yml": list("embedded/local, embedded/b"),
      "1.yml": `${list("embedded/a")}receivers: {embedded/a: {}, embedded/b: {}, embedded/local: {tags: [remote]}}`,
    };
    expect(await site.offer(files)).toBe("applied");
    site.reply = { remote_config: { hash: site.latest("remote_config_status").hash } };
    await site.checkIns(4);
    expect(site.receivers().sort()).toEqual(["b", "local"]);
    expect(site.host.status().reloads.succeeded).toBe(1);
    expect(await site.offer({})).toBe("applied");
    expect(site.receivers()).toEqual(["local"]);
  });

  test("in the Beats form replaces the local list of inputs, and is reported as it takes effect", async () => {
    const site = await setUp();
    const input = (id: string) => ({ type: "filestream", id, paths: [join(site.data, `${id}.log`)] });
    const local = { ...site.local(), "filebeat.inputs": [input("a"), input("b")], "output.console": {}, name: "file" };
    await site.start(
      await loadConfig(writeFile(site.data, "l.yml", JSON.stringify(local)), { overrides: ["name=flag"] }),
    );
    const text = JSON.stringify({ "filebeat.inputs": [input("c")], name: "remote" });
    expect(await site.offer({ "": Buffer.from(`\ufeff${text}\r\n`, "utf16le") })).toBe("applied");
    const effective = Buffer.from(site.latest("effective_config").config.files[0].value.body, "base64").toString();
    expect(effective.match(/\w\.log/g)).toEqual(["c.log"]);
    expect(effective).toContain("name: flag");
    await until(() => site.latest("health").components?.[0].value.status === "running");
    expect(site.latest("health").components[0].value.start_time).toBeGreaterThan(0);
  });

  test("never sets what says who is trusted, and a bad one is tried only once", async () => {
    const site = await setUp({ public_key: keys.publicKey });
    await site.start();
    for (const key of ["opamp", "opamp.endpoint", "upgrade.public_key", "components", "path.config"]) {
      expect(await site.offer(signed({ ...running("a"), [key]: "x" }, 1))).toContain("only be set in the local config");
    }
    await site.start(site.local({}));
    expect(await site.offer({ "a.yml": "x: &x {components: [a.js]}\n<<: *x" })).toContain("only be set in the local");
    expect(await site.offer({ "a.yml": "a: b\nc: [" }, { repeat: true })).toMatch(
      /remote:a.yml:\d: error: not valid YAML/,
    );
    await site.checkIns(3);
    expect(site.host.status().reloads.failed).toBe(2);
  });

  test("stays through a local reload, which also gives a refused one another try", async () => {
    const site = await setUp();
    await site.start();
    await site.offer(unsigned(running("a")));
    expect(await site.offer(unsigned({ ...running("b"), exporters: {} }))).toContain("capture");
    await expect(site.session.reload(async () => site.local({}, { nonsense: 1 }))).rejects.toThrow("nonsense");
    await expect(site.session.reload(async () => running("x"))).rejects.toThrow("needs a restart");
    await site.session.reload(async () => site.local({}, { shutdown_timeout: "1s" }));
    await until(() => site.status().offered.status === "failed");
    expect(site.receivers()).toEqual(["a"]);
    await site.session.reload(async () => site.local({}, { exporters: { capture: {} } }));
    await until(() => site.status().offered.status === "applied");
    expect(site.receivers()).toEqual(["b"]);
  });

  test("is dropped when a reload sets a key that has not signed it", async () => {
    const site = await setUp();
    await site.start();
    await site.offer(unsigned(running("a")));
    await site.session.reload(async () => site.local({ public_key: keys.publicKey }));
    expect(site.receivers()).toEqual([]);
    await until(() => site.latest("remote_config_status").error_message?.includes("not signed"));
    expect(await site.offer(signed(running("b"), 1))).toBe("applied");
  });

  test("that no longer starts gives way to the local one, and is tried again later", async () => {
    const site = await setUp({}, running("local"));
    await site.start();
    const blocker = await startServer(() => undefined);
    await blocker.close();
    await site.offer(unsigned(onePipeline({ tcp: { host: `127.0.0.1:${blocker.port}` } }, { capture: {} })));
    await site.stop();
    const again = await startServer(() => undefined, { port: blocker.port });
    await site.start();
    expect(site.receivers()).toEqual(["local"]);
    await until(() => site.latest("remote_config_status").error_message?.includes("tcp cannot start"));
    await again.close();
    const now = performance.now.bind(performance);
    const later = vi.spyOn(performance, "now").mockImplementation(() => now() + 61_000);
    onTestFinished(() => later.mockRestore());
    await until(() => site.latest("remote_config_status").status === 1);
    expect(site.receivers()).toEqual(["tcp"]);
  });
});

describe("a new version on trial", () => {
  test("stores a config only once it has passed, so that a rollback finds the old one", async () => {
    const site = await setUp({ public_key: keys.publicKey });
    await site.start();
    await site.offer(signed(running("old"), 1));
    site.onTrial = true;
    expect(await site.offer(signed(running("new"), 2))).toBe("applied");
    expect(await site.offer(signed(running("old"), 1))).toContain("older than revision 2");
    await site.start();
    expect(site.receivers()).toEqual(["old"]);
    await site.offer(signed(running("new"), 2));
    site.onTrial = false;
    await site.start();
    expect(site.receivers()).toEqual(["new"]);
  });

  test("must run the stored config, unless the old version did not either", async () => {
    const site = await setUp();
    await site.start();
    await site.offer(unsigned(running("a")));
    const withKey = site.local({ public_key: keys.publicKey });
    site.onTrial = true;
    await expect(site.start(withKey)).rejects.toThrow("not signed");
    site.onTrial = false;
    await site.start(withKey);
    site.onTrial = true;
    await site.start(withKey);
    expect(site.receivers()).toEqual([]);
  });
});

describe("with a key", () => {
  test("only a signed config of a revision that is not older is applied", async () => {
    const site = await setUp({ public_key: [keyPair().publicKey, keys.publicKey], min_revision: 3 });
    await site.start();
    expect(await site.offer(signed(running("x"), 2))).toContain("older than opamp.min_revision, 3");
    const good = signed(running("a"), 5);
    expect(await site.offer({ ...good, "": "" })).toBe("applied");
    for (const [files, reason] of [
      [unsigned(running("x")), "is not signed"],
      [{}, "is not signed"],
      [signed(running("x"), 9, keyPair().privateKey), "not made with a trusted key"],
      [{ ...good, ...unsigned(running("x")) }, "differs from the one that was signed"],
      [{ ...good, "b.yml": "shutdown_timeout: 0" }, "not 2 files"],
      [{ "a.yml.sig": "" }, "no config of that name"],
      [signed(running("x"), 4), "revision 4 is older than revision 5"],
      [signed(running("x"), 5), "revision 5 was applied with other content"],
      [signed({ ...running("x"), nonsense: 1 }, 9), "unknown setting"],
    ] as const) {
      expect(await site.offer(files)).toContain(reason);
      expect(site.receivers()).toEqual(["a"]);
    }
    expect(await site.offer(good)).toBe("applied");
    const next = signed(running("b"), 6);
    expect(await site.offer({ "": `# signature: ${next["a.yml.sig"]}${next["a.yml"]}` })).toBe("applied");
    expect(await site.offer(signed({}, 7))).toBe("applied");
    expect([site.receivers(), site.status().config.revision]).toEqual([[], 7]);
  });

  const fixture = join(import.meta.dirname, "../fixtures/opamp-v1");
  async function withFixture() {
    const site = await setUp({ public_key: [join(fixture, "fleet.pub"), keys.publicKey] });
    cpSync(fixture, join(site.data, "opamp"), { recursive: true });
    return { site, directory: join(site.data, "opamp") };
  }

  test("stored state of version 1 runs while the server is away, in one process only", async () => {
    const { site } = await withFixture();
    await site.server.close();
    await site.start();
    expect(site.receivers()).toEqual(["stored"]);
    expect(site.status()).toMatchObject({
      instance_uid: "019b4040-0000-7000-8000-000000000001",
      config: { revision: 7 },
    });
    await expect(startManaged(site.local(), () => expect.unreachable())).rejects.toThrow("another Bulkhead has it");
    const config = await withStoredConfig(site.local(), (error) => expect.unreachable(String(error)));
    expect((await printConfig(config)).yaml).toContain("embedded/stored");
  });

  test.each([
    ["config.json", []],
    ["revision.json", ["stored"]],
    ["identity.json", ["stored"]],
    ["package.json", ["stored"]],
  ])("the highest revision outlasts damage to %s", async (name, receivers) => {
    const { site, directory } = await withFixture();
    writeFile(directory, name, '{"version":1,"cur');
    await site.start();
    expect(site.receivers()).toEqual(receivers);
    expect(existsSync(join(directory, `${name}.damaged`))).toBe(true);
    expect(JSON.stringify(site.logs.lines)).toContain(`${name} is damaged`);
    expect(await site.offer(signed(running("x"), 6))).toContain("older than revision 7");
    expect(JSON.parse(readFileSync(join(directory, "revision.json"), "utf8")).revision).toBe(7);
  });

  test("a stored config that was altered does not run", async () => {
    const { site, directory } = await withFixture();
    const stored = JSON.parse(readFileSync(join(directory, "config.json"), "utf8"));
    stored.current.files[0].body = Buffer.from(JSON.stringify(running("x"))).toString("base64");
    writeFile(directory, "config.json", JSON.stringify(stored));
    await site.start();
    expect(site.receivers()).toEqual([]);
    expect(site.status().last_refusal.message).toContain("differs from the one that was signed");
  });

  test("state that cannot be saved is reported, and saved when it can be", async () => {
    const { site, directory } = await withFixture();
    await site.start();
    mkdirSync(join(directory, "config.json.tmp"));
    expect(await site.offer(signed(running("a"), 8))).toBe("applied");
    expect(site.status().state_error).toContain("EISDIR");
    rmSync(join(directory, "config.json.tmp"), { recursive: true });
    await until(() => site.status().state_error === undefined);
    await site.start();
    expect(site.receivers()).toEqual(["a"]);
  });
});

describe("a protected receiver", () => {
  const audit = { receivers: ["tcp/audit"], exporters: ["capture/audit"], processors: ["add_tags"] };
  async function protectedConfig() {
    const probe = await startServer(() => undefined);
    await probe.close();
    const receiver = { host: `127.0.0.1:${probe.port}`, protected: true, scheduling: { group: "audit" } };
    return {
      scheduling: { groups: { audit: { policies: [{ ratelimit: { events: 1000 } }] } } },
      receivers: { "tcp/audit": receiver },
      processors: { add_tags: { tags: ["audit"] } },
      exporters: { "capture/audit": {}, capture: {} },
      service: { pipelines: { "logs/audit": audit } },
    };
  }
  const beside = (receiver: object, type = "embedded") => onePipeline({ [`${type}/new`]: receiver }, { capture: {} });

  test("is out of the reach of unsigned configs, however they are written", async () => {
    const local = await protectedConfig();
    const site = await setUp({}, local);
    await site.start();
    const { host } = local.receivers["tcp/audit"];
    const own = join(site.data, "tcp-audit");
    const script = { script: { lang: "javascript", source: "function process(event) {}" } };
    const change = "change the protected receiver tcp/audit";
    for (const [config, reason] of [
      [{ receivers: { "tcp/audit": { enabled: false } } }, "remove the protected receiver tcp/audit"],
      [{ receivers: { "tcp/audit": { protected: false } } }, change],
      [{ "receivers.tcp/audit.tags": "${env:NOT_SET_ANYWHERE:-x}" }, change],
      [{ "processors.add_tags.tags.0": "other" }, change],
      [{ "service.pipelines.logs/audit.exporters": ["capture"] }, change],
      [{ "service.pipelines.logs": audit }, change],
      [{ "scheduling.policies": [{ sample: { rate: 0.1 } }] }, change],
      [{ "exporters.capture/audit.when_full": "drop" }, "change capture/audit, to which"],
      [{ shutdown_timeout: 0 }, "change shutdown_timeout"],
      [{ "service.telemetry.logs.level": "error" }, "change Bulkhead's own logs"],
      [{ http: { enabled: true, host: "127.0.0.1", port: 0 } }, "change the admin server"],
      [beside({ protected: true }), "mark embedded/new as protected"],
      [beside({ scheduling: { group: "audit" } }), "use up a rate limit of tcp/audit"],
      [beside({ host }, "udp"), "the port"],
      [beside({ path: { data: join(own, "registry") } }), "overlaps one of tcp/audit"],
      [beside({ queue: { disk: { path: own } } }), "overlaps one of tcp/audit"],
      [beside({ path: { data: join(site.data, "opamp") } }), "in the OpAMP state"],
      [beside({ processors: [{ script: { ...script.script, when: { has_fields: ["a"] } } }] }), "a script"],
      [
        beside({ processors: `\${env:NOT_SET_ANYWHERE:-${JSON.stringify([script]).replaceAll("}", "$}")}}` }),
        "a script",
      ],
      [beside({ journalctl_path: "/nonexistent" }, "journald"), "the setting journalctl_path"],
      [beside({ processors: [{ add_kubernetes_metadata: { kube_config: "/nonexistent" } }] }), "setting kube_config"],
      [beside({ listen_port: 0, tracer: { filename: "t" } }, "http_endpoint"), "the setting tracer"],
      [onePipeline({ embedded: {} }, { file: { path: join(own, "meta.json") } }), "write files, as file does"],
    ] as const) {
      expect(await site.offer(unsigned(config)), JSON.stringify(config)).toContain(reason);
    }
    expect(await site.offer(signed({ "receivers.tcp/audit.tags": "x" }, 1))).toContain("no config counts as signed");
    const stopped: string[] = [];
    site.host.subscribe((event) => event.type === "receiver" && event.state === "stopped" && stopped.push(event.id));
    expect(await site.offer(unsigned({ ...beside({}), "receivers.tcp/audit.host": host }))).toBe("applied");
    expect([site.receivers(), stopped]).toEqual([["tcp/audit", "new"], []]);
  });

  test("keeps the standard input to itself", async () => {
    const local = { opamp: { endpoint: "http://127.0.0.1:1" }, path: { data: tempDirectory() } };
    const own = localOf(
      LoadedConfig.from({ ...local, ...onePipeline({ stdin: { protected: true } }, { console: {} }) }),
    );
    const more = { "receivers.stdin/new": {}, "service.pipelines.logs.receivers": ["stdin", "stdin/new"] };
    const offer = offerOf({ config: { files: [{ value: { body: Buffer.from(JSON.stringify(more)) } }] } });
    const { config } = new Configs(await State.peek(local.path.data)).choose(own, offer);
    await expect(createHost(config)).rejects.toThrow("the standard input of stdin");
  });

  test("in the Beats form cannot be changed through a setting that a variable names", async () => {
    const inputs = [{ type: "filestream", id: "a", paths: ["${path.data}/${app:web}.log"] }];
    const site = await setUp({}, { protected: true, "filebeat.inputs": inputs, "output.console": {} });
    await site.start();
    expect(await site.offer({ "": "app: other" })).toContain("change the protected receiver filebeatreceiver");
    expect(await site.offer({ "": "app: web" })).toBe("applied");
  });

  test("that a signed config made stays so under allow_unsigned, after a restart too", async () => {
    const site = await setUp({ public_key: keys.publicKey, allow_unsigned: true });
    await site.start();
    const config = await protectedConfig();
    expect(await site.offer(signed(config, 1))).toBe("applied");
    const more = { ...config, "receivers.embedded": {}, "service.pipelines.logs": running().service.pipelines.logs };
    expect(await site.offer(unsigned({ ...more, "service.pipelines.logs.receivers": ["embedded"] }))).toBe("applied");
    await site.start();
    expect(site.receivers()).toEqual(["tcp/audit", "embedded"]);
    expect(await site.offer({})).toContain("remove the protected receiver tcp/audit");
    expect(await site.offer(signed(running("x"), 2, keyPair().privateKey))).toContain("trusted key");
    expect(await site.offer(signed(running("a"), 2))).toBe("applied");
    expect(await site.offer(unsigned(running("b")))).toBe("applied");
  });
});

describe("packages", () => {
  const offering = (version: string, hash: string, download_url = "https://mirror.example/b.tar.gz") => ({
    packages_available: {
      all_hash: Buffer.from(hash),
      packages: [
        { key: "", value: { version, hash: Buffer.from(hash), file: { download_url } } },
        { key: "plugin", value: { type: 1 } },
      ],
    },
  });
  const details = (state: UpgradeDetails["state"], metadata = {}) => ({
    target_version: "99.0.0",
    action_id: "1",
    state,
    metadata,
  });

  test("an offer waits for a busy install, is requested once, and is not repeated after a rollback", async () => {
    const site = await setUp({}, { upgrade: {} });
    const own = () => site.latest("package_statuses")?.packages[0].value ?? {};
    site.refusal = new UpgradeRefusedError("another upgrade is under way", "busy");
    site.reply = offering("99.0.0", "one");
    await site.start();
    await until(() => own().status === 1);
    expect(site.latest("package_statuses").packages[1].value).toMatchObject({ name: "plugin", status: 3 });
    [site.refusal, site.details] = [undefined, details("UPG_DOWNLOADING", { download_percent: 16.4 })];
    await until(() => own().status === 4);
    expect(own()).toMatchObject({ has_version: VERSION, offered_version: "99.0.0", download: { percent: 16.4 } });
    site.details = details("UPG_ROLLBACK", { error_msg: "it crashed" });
    await site.start();
    await site.checkIns(3);
    site.details = undefined;
    await site.checkIns(2);
    expect(own()).toMatchObject({ status: 3, error_message: "it crashed" });
    expect(site.requests).toEqual([{ version: "99.0.0", artifactUri: "https://mirror.example/b.tar.gz" }]);
    site.reply = offering("99.0.0", "two", "file:///b.tar.gz");
    await until(() => own().error_message?.includes("download_url must be"));
    site.reply = offering(VERSION, "three");
    await until(() => own().has_hash === Buffer.from("three").toString("base64"));
    expect(site.requests).toHaveLength(1);
  });

  test("upgrade_details wait for the next check-in, and without an upgrade section no offer is taken", async () => {
    const site = await setUp({ polling_interval: "1h" });
    site.reply = offering("99.0.0", "one");
    await site.start();
    await until(() => site.status().state === "connected");
    site.details = details("UPG_RESTARTING");
    await delay(30);
    await site.stop();
    await until(() => site.latest("agent_disconnect"));
    expect([site.heard.length, site.requests]).toEqual([2, []]);
    expect(JSON.stringify(site.heard[1].agent_description.other.at(-1))).toMatch(/upgrade_details.*UPG_RESTARTING/);
  });
});
