import { constants, createHash, X509Certificate } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { Duplex } from "node:stream";
import { type ConnectionOptions, connect, createServer, type Server, type TlsOptions } from "node:tls";
import { describe, expect, test } from "vitest";
import { issue } from "../../support/certificates.js";
import {
  analyze,
  type Bytes,
  be16,
  be32,
  checkCases,
  checkMutations,
  checkSegmentation,
  join,
  type Step,
  tcpCapture,
} from "../kit/index.js";

const TLS = { type: "tls", ports: [443] };
const run = (steps: Step[], options = {}, tcp = {}) =>
  analyze(tcpCapture(steps, { port: 443, ...tcp }), { ...TLS, ...options });

const vector = (size: number, ...parts: (Bytes | number[])[]) =>
  join(be32(join(...parts).length).subarray(4 - size), ...parts);
const record = (type: number, body: Bytes | number[]) => join([type, 3, 3], vector(2, body));
const message = (type: number, ...parts: (Bytes | number[])[]) => join([type], vector(3, ...parts));
const extension = (code: number, body: Bytes = "") => join(be16(code), vector(2, body));
const CHANGE = join(record(20, [1]), record(22, Buffer.alloc(40, 1)));
const CLIENT_HELLO = message(
  1,
  [3, 3],
  Buffer.alloc(32),
  [0],
  vector(2, be16(0x2a2a), be16(0xc02f), be16(0xffee)),
  [1, 0],
  vector(
    2,
    extension(0x3a3a),
    extension(0, vector(2, [0], vector(2, "a.test"))),
    extension(10, vector(2, be16(0x4a4a), be16(29))),
    extension(11, vector(1, [0])),
    extension(13, "x"),
  ),
);
const SERVER_HELLO = message(2, [3, 3], Buffer.alloc(32), [0], be16(0xc02f), [0]);
const certificates = (...list: Buffer[]) => message(11, vector(3, ...list.map((one) => vector(3, one))));
const KEY_TYPES = readFileSync(new URL("key-types.pem", import.meta.url), "utf8")
  .split(/(?=-----BEGIN)/)
  .map((pem) => new X509Certificate(pem));

function scripted(flight: Buffer, recordSize = 16_384): Step[] {
  const records = (bytes: Buffer) =>
    join(
      ...Array.from({ length: Math.ceil(bytes.length / recordSize) }, (_, at) =>
        record(22, bytes.subarray(at * recordSize, (at + 1) * recordSize)),
      ),
    );
  return [
    { client: records(CLIENT_HELLO) },
    { server: records(join(SERVER_HELLO, flight, message(14))) },
    { client: join(records(message(16, "key")), CHANGE) },
    { server: CHANGE },
    { client: record(23, "data") },
  ];
}

const ca = issue("Authority");
const own = issue("Server", { issuer: ca, hosts: ["a.test", "127.0.0.1"] });
const serve = (options: TlsOptions = {}) =>
  createServer({ key: own.key, cert: own.cert + ca.cert, ...options }, (socket) =>
    socket.on("error", () => {}).end("hi"),
  );

/** Records a real handshake. */
async function shake(server: Server, options: ConnectionOptions = {}) {
  const steps: Step[] = [];
  const end = (side: "client" | "server"): Duplex =>
    new Duplex({
      read() {},
      write(bytes, _, done) {
        steps.push({ [side]: Buffer.from(bytes) } as Step);
        setImmediate(() => ends[side === "client" ? 1 : 0].push(bytes));
        done();
      },
    });
  const ends = [end("client"), end("server")];
  server.emit("connection", ends[1]);
  const client = connect({ socket: ends[0], servername: "a.test", ca: ca.cert, ...options });
  let session: Buffer | undefined;
  client.on("session", (given) => (session = given));
  await once(client, "data").catch(() => {});
  for (const one of [client, ...ends]) one.destroy();
  const { events } = await run(steps);
  expect(events).toHaveLength(1);
  return { steps, session, event: events[0], tls: events[0].tls };
}

describe("tls", () => {
  test("the public captures", (context) => checkCases(context, "tls"));

  test.for(["1.0", "1.1", "1.2", "1.3"])("a real handshake of TLS %s", async (version) => {
    const name = `TLSv${version.replace(".0", "")}` as "TLSv1";
    const options = { minVersion: name, maxVersion: name, ciphers: "DEFAULT:@SECLEVEL=0", ALPNProtocols: ["h2"] };
    const { event, tls } = await shake(serve(options), options);
    expect(event).toMatchObject({
      status: "OK",
      server: { domain: "a.test" },
      tls: { version, established: true, resumed: false },
    });
    expect(tls.client.supported_ciphers).toContain(tls.cipher);
    expect(tls.client.supported_ciphers.join()).not.toContain("unknown");
    expect([tls.next_protocol, tls.server?.subject]).toEqual(
      version === "1.3" ? [undefined, undefined] : ["h2", "CN=Server"],
    );
  });

  test("resumption by id, ticket and pre-shared key", async () => {
    const sessions = new Map<string, Buffer>();
    const byId = serve({ maxVersion: "TLSv1.2", secureOptions: constants.SSL_OP_NO_TICKET })
      .on("newSession", (id, data, done) => {
        sessions.set(id.toString("hex"), data);
        done();
      })
      .on("resumeSession", (id, done) => done(null, sessions.get(id.toString("hex")) ?? null));
    for (const [server, method] of [
      [byId, "id"],
      [serve({ maxVersion: "TLSv1.2" }), "ticket"],
      [serve(), "id"],
    ] as const) {
      const { tls } = await shake(server, { session: (await shake(server)).session });
      expect(tls).toMatchObject({ established: true, resumed: true, detailed: { resumption_method: method } });
    }
  });

  test("a HelloRetryRequest does not end the handshake", async () => {
    const { steps } = await shake(serve({ ecdhCurve: "P-384" }), { ecdhCurve: "X25519:P-384" });
    const [event] = await checkSegmentation(steps, TLS, { runs: 4 });
    expect(join((steps[1] as { server: Buffer }).server).toString("hex")).toContain("cf21ad74");
    expect(event.tls.established).toBe(true);
    expect(event.tls.detailed.server_hello.random).not.toMatch(/^cf21ad74/);
    expect((await run(steps.slice(0, 3))).events[0].tls.established).toBe(false);
    const refused = await run([...steps.slice(0, 4), { client: record(23, Buffer.alloc(19)) }]);
    expect(refused.events).toMatchObject([
      { status: "Error", error: { message: "The handshake ended with an encrypted alert" } },
    ]);
  });

  test("client certificates, fingerprints and raw certificates", async () => {
    const { key, cert, fingerprint } = issue("Client", { issuer: ca });
    const { steps } = await shake(serve({ maxVersion: "TLSv1.2", requestCert: true, ca: ca.cert }), { key, cert });
    const [{ tls }] = (await run(steps, { include_raw_certificates: true, fingerprints: ["SHA256"] })).events;
    expect(tls.client).toMatchObject({
      subject: "CN=Client",
      issuer: "CN=Authority",
      hash: { sha256: fingerprint.toUpperCase() },
    });
    expect(tls.server.certificate_chain).toEqual([own.cert, ca.cert]);
    expect(tls.detailed).toMatchObject({
      client_certificate_requested: true,
      server_certificate_chain: [{ subject: { common_name: "Authority" } }],
    });
    const [bare] = (await run(steps, { send_certificates: false, include_raw_certificates: true })).events;
    expect(Object.keys(bare.tls.server)).toEqual(["hash", "subject", "issuer", "not_before", "not_after"]);
  });

  test("certificates with every type of key", async () => {
    const keys = [];
    for (const certificate of KEY_TYPES) {
      const { x509, hash } = (await run(scripted(certificates(certificate.raw)))).events[0].tls.server;
      expect(hash.sha1).toBe(certificate.fingerprint.replaceAll(":", ""));
      expect(x509).toMatchObject({
        serial_number: BigInt(`0x${certificate.serialNumber}`).toString(),
        not_before: new Date(certificate.validFrom).toISOString(),
        not_after: new Date(certificate.validTo).toISOString(),
        alternative_names: ["a.test", "::1", "10.0.0.1", "spiffe://x/y"],
        subject: { organization: "Müller, Inc.", organizational_unit: ["a", "b"] },
      });
      expect(x509.subject.distinguished_name).toContain(
        ",OU=a+OU=b,O=Müller\\, Inc.,C=DE,1.2.840.113549.1.9.1=a@b.test,",
      );
      keys.push(`${x509.public_key_algorithm} ${x509.public_key_size} ${x509.signature_algorithm}`);
    }
    expect(keys).toEqual([
      "RSA 2048 SHA256-RSA",
      "RSA 2048 SHA256-RSAPSS",
      "DSA 2048 DSA-SHA256",
      "ECDSA 521 ECDSA-SHA256",
      "Ed25519 256 Ed25519",
      "Ed448 448 Ed448",
    ]);
  });

  test("records may split and pack messages, and GREASE counts nowhere", async () => {
    const flight = join(certificates(KEY_TYPES[4].raw), message(22, [1], vector(3, [0x30, 3, 0x0a, 1, 3])));
    const events = await checkSegmentation(scripted(flight), TLS, { runs: 10 });
    expect((await run(scripted(flight, 3))).events).toEqual(events);
    const [{ tls }] = events;
    expect(tls.client.ja3).toBe(createHash("md5").update("771,49199-65518,0-10-11-13,29,0").digest("hex"));
    expect(tls.client.supported_ciphers).toEqual(["TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256", "(unknown:0xffee)"]);
    expect(tls.detailed.client_hello.extensions).toMatchObject({
      supported_groups: ["x25519"],
      _unparsed_: ["signature_algorithms"],
    });
    expect(tls.detailed.ocsp_response).toBe("tryLater");
  });

  test("handshakes that fail", async () => {
    const { event } = await shake(serve({ minVersion: "TLSv1.3" }), { maxVersion: "TLSv1.2" });
    expect(event).toMatchObject({
      status: "Error",
      tls: { established: false, detailed: { alert_types: ["protocol_version"] } },
    });
    expect(event.tls.detailed.alerts).toEqual([
      { severity: "fatal", code: 70, type: "protocol_version", source: "server" },
    ]);
    const [hello, flight, ...rest] = scripted(certificates(Buffer.from("junk")));
    const outcome = async (steps: Step[]) =>
      (await run(steps)).events.map(({ status, error }) => [status, error?.message]);
    expect(await outcome([hello, { waitMs: 11_000 }, flight, ...rest])).toEqual([["Error", undefined]]);
    expect(await outcome([hello, { ...flight, lost: true } as Step, ...rest])).toEqual([
      ["Error", "Packet loss while capturing the handshake"],
    ]);
    expect(await outcome([hello, flight, ...rest])).toEqual([["OK", "A certificate could not be decoded"]]);
    expect(await outcome(scripted(certificates(Buffer.alloc(300_000))))).toEqual([
      ["OK", "A handshake message of more than 256 KiB was skipped"],
    ]);
  });

  test("other beginnings", async () => {
    const steps = scripted(Buffer.alloc(0));
    const late = await run(
      [{ client: "the middle of a record" }, { server: record(23, "data") }],
      {},
      { handshake: false },
    );
    expect([late.events, late.counters["tls.bad_streams"]]).toEqual([[], undefined]);
    const upgraded = await run([{ client: "STARTTLS\r\n" }, { server: "220 go ahead\r\n" }, ...steps]);
    expect([upgraded.events[0].status, upgraded.counters["tls.bad_streams"]]).toEqual(["OK", 1]);
    const old = join([0x80, 28, 1, 3, 1], be16(3), be16(0), be16(16), [0, 0, 0x2f], Buffer.alloc(16));
    expect((await run([{ client: old }, ...steps.slice(1)])).events[0].tls.client.supported_ciphers).toEqual([
      "TLS_RSA_WITH_AES_128_CBC_SHA",
    ]);
    const reversed = steps.map((step) =>
      "client" in step ? { server: step.client } : { client: (step as { server: Buffer }).server },
    );
    expect((await run(reversed)).events).toMatchObject([{ status: "OK", client: { port: 443 } }]);
  });

  test("survives damage", () =>
    checkMutations(
      tcpCapture(scripted(certificates(KEY_TYPES[1].raw, KEY_TYPES[3].raw)), { port: 443, cut: () => 200 }),
      TLS,
    ));
});
