import { createHash } from "node:crypto";
import type { Fields, Value } from "../../../../component/value.js";
import {
  CERTIFICATE_TYPES,
  COMPRESSION_METHODS,
  FRAGMENT_LENGTHS,
  GROUPS,
  isGrease,
  type Names,
  nameOf,
  POINT_FORMATS,
  SIGNATURE_SCHEMES,
  versionName,
} from "./names.js";
import { Vectors } from "./vectors.js";

/** The random of a ServerHello that is a HelloRetryRequest. */
const RETRY = "cf21ad74e59a6111be1d8c021e65b891c2a29ebb167abb8c5e079e09e2c8339c";
export const EXTENSION = Object.freeze({
  SERVER_NAME: 0,
  GROUPS: 10,
  POINT_FORMATS: 11,
  ALPN: 16,
  TICKET: 35,
  PRE_SHARED_KEY: 41,
  VERSIONS: 43,
});

/** A ClientHello, or a ServerHello, whose lists have one item. */
export interface Hello {
  readonly fromClient: boolean;
  readonly version: number;
  /** In hex, like `sessionId`. */
  readonly random: string;
  readonly sessionId: string;
  readonly ciphers: readonly number[];
  readonly compression: readonly number[];
  /** In the order in which they were sent. */
  readonly extensions: ReadonlyMap<number, Buffer>;
}

export function readHello(bytes: Buffer, fromClient: boolean): Hello {
  const body = new Vectors(bytes);
  const version = body.uintBE(2);
  if (version >> 8 !== 3 && version >> 8 !== 0x7f) throw new Error("a hello has an unknown version");
  const random = body.fixed(32).toString("hex");
  const sessionId = body.opaque(1).toString("hex");
  const ciphers = fromClient ? meaningful(body.numbers(2, 2)) : [body.uintBE(2)];
  const compression = fromClient ? body.numbers(1, 1) : [body.uint8()];
  const listed = body.left === 0 ? [] : body.list(2, (items) => [items.uintBE(2), items.opaque(2)] as const);
  const extensions = new Map(listed.filter(([code]) => !isGrease(code)));
  return { fromClient, version, random, sessionId, ciphers, compression, extensions };
}

/** Old clients offer TLS in the hello of SSL 2.0 (RFC 5246, E.2). `bytes` start after the message type. */
export function readOldHello(bytes: Buffer): Hello {
  const body = new Vectors(bytes);
  const [version, cipherBytes, idBytes, randomBytes] = [body.uintBE(2), body.uintBE(2), body.uintBE(2), body.uintBE(2)];
  const ciphers: number[] = [];
  for (let read = 0; read < cipherBytes; read += 3) ciphers.push(body.uintBE(3));
  const sessionId = body.fixed(idBytes).toString("hex");
  const random = body.fixed(randomBytes).toString("hex").padStart(64, "0");
  return { fromClient: true, version, random, sessionId, ciphers, compression: [0], extensions: new Map() };
}

export function asksForRetry(hello: Hello): boolean {
  return hello.random === RETRY;
}

/** The version that a server chose, or the highest that a client offers. */
export function versionOf(hello: Hello): number {
  const listed = extension(hello, EXTENSION.VERSIONS, (body) =>
    hello.fromClient ? meaningful(body.numbers(1, 2)) : [body.uintBE(2)],
  );
  const known = listed?.map((code) => (code >> 8 === 0x7f ? 0x0304 : code)).filter((code) => code >> 8 === 3);
  return known?.length ? Math.max(...known) : hello.version;
}

export function serverNames(hello: Hello): string[] | undefined {
  return extension(hello, EXTENSION.SERVER_NAME, (body) =>
    body.list(2, (items) => {
      items.uint8();
      return items.opaque(2).toString();
    }),
  );
}

export function protocols(hello: Hello): string[] | undefined {
  return extension(hello, EXTENSION.ALPN, (body) => body.list(2, (items) => items.opaque(1).toString()));
}

export function ja3(hello: Hello): string {
  const groups = extension(hello, EXTENSION.GROUPS, (body) => meaningful(body.numbers(2, 2))) ?? [];
  const formats = extension(hello, EXTENSION.POINT_FORMATS, (body) => body.numbers(1, 1)) ?? [];
  const parts = [[hello.version], hello.ciphers, [...hello.extensions.keys()], groups, formats];
  return createHash("md5")
    .update(parts.map((part) => part.join("-")).join(","))
    .digest("hex");
}

export function helloFields(hello: Hello): Fields {
  const compression = hello.compression.map((code) => nameOf(COMPRESSION_METHODS, code, 2));
  return {
    version: `${hello.version >> 8}.${hello.version & 255}`,
    random: hello.random,
    session_id: hello.sessionId || undefined,
    supported_compression_methods: hello.fromClient ? compression : undefined,
    selected_compression_method: hello.fromClient ? undefined : compression[0],
    extensions: hello.extensions.size > 0 ? extensionFields(hello) : undefined,
  };
}

type Describe = (body: Vectors, hello: Hello) => Value | undefined;

const DESCRIBED: Readonly<Record<number, readonly [name: string, describe?: Describe]>> = Object.freeze({
  0: ["server_name_indication", (_, hello) => serverNames(hello)],
  1: ["max_fragment_length", (body) => nameOf(FRAGMENT_LENGTHS, body.uint8(), 2)],
  2: ["client_certificate_url", () => ""],
  3: ["trusted_ca_keys"],
  4: ["truncated_hmac", () => ""],
  5: ["status_request", (body, hello) => (hello.fromClient ? statusRequest(body) : { response: true })],
  6: ["user_mapping"],
  7: ["client_authz"],
  8: ["server_authz"],
  9: [
    "cert_type",
    (body, hello) => named(CERTIFICATE_TYPES, hello.fromClient ? body.numbers(1, 1) : [body.uint8()], 2),
  ],
  10: ["supported_groups", (body) => named(GROUPS, body.numbers(2, 2))],
  11: ["ec_points_formats", (body) => named(POINT_FORMATS, body.numbers(1, 1), 2)],
  12: ["srp", (body) => body.opaque(1).toString()],
  13: ["signature_algorithms", (body) => named(SIGNATURE_SCHEMES, body.numbers(2, 2))],
  16: ["application_layer_protocol_negotiation", (_, hello) => protocols(hello)],
  35: ["session_ticket", (body) => (body.left === 0 ? "" : `(${body.left} bytes)`)],
  43: [
    "supported_versions",
    (body, hello) => (hello.fromClient ? meaningful(body.numbers(1, 2)).map(versionName) : versionName(body.uintBE(2))),
  ],
  65281: ["renegotiation_info"],
});

function extensionFields(hello: Hello): Fields {
  const fields: Fields = {};
  const unparsed: string[] = [];
  for (const code of hello.extensions.keys()) {
    const [name, describe] = DESCRIBED[code] ?? [String(code)];
    const value = describe && extension(hello, code, (body) => describe(body, hello));
    if (value === undefined) unparsed.push(name);
    else fields[name] = value;
  }
  if (unparsed.length > 0) fields._unparsed_ = unparsed;
  return fields;
}

function statusRequest(body: Vectors): Fields {
  const type = nameOf({ 1: "ocsp" }, body.uint8(), 2);
  return { type, responder_id_list_length: body.opaque(2).length, request_extensions: body.opaque(2).length };
}

/** Nothing if it is absent or malformed: the rest of the hello is still worth having. */
function extension<Result>(hello: Hello, code: number, read: (body: Vectors) => Result): Result | undefined {
  const bytes = hello.extensions.get(code);
  if (bytes === undefined || (bytes.length === 0 && code === EXTENSION.SERVER_NAME)) return undefined;
  try {
    return read(new Vectors(bytes));
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}

function named(names: Names, codes: number[], digits = 4): string[] {
  return meaningful(codes).map((code) => nameOf(names, code, digits));
}

function meaningful(codes: number[]): number[] {
  return codes.filter((code) => !isGrease(code));
}
