import type { Timestamp } from "../../../../component/timestamp.js";
import type { Fields } from "../../../../component/value.js";
import { ipv4At, ipv6At } from "../../decode/addresses.js";
import { bitLength, children, type Element, elements, integer, oid, required, text, time } from "./der.js";

type ByOid<Item> = Readonly<Record<string, Item>>;

const RSA_PSS = "1.2.840.113549.1.1.10";
const ALTERNATIVE_NAMES = "2.5.29.17";

/** Algorithms whose one identifier names both the key and the signature. */
const PURE: ByOid<string> = Object.freeze({
  "1.3.101.112": "Ed25519",
  "1.3.101.113": "Ed448",
  "2.16.840.1.101.3.4.3.17": "ML-DSA-44",
  "2.16.840.1.101.3.4.3.18": "ML-DSA-65",
  "2.16.840.1.101.3.4.3.19": "ML-DSA-87",
});
const KEYS: ByOid<string> = Object.freeze({
  ...PURE,
  "1.2.840.113549.1.1.1": "RSA",
  [RSA_PSS]: "RSA",
  "1.2.840.10040.4.1": "DSA",
  "1.2.840.10045.2.1": "ECDSA",
  "1.3.101.110": "X25519",
  "1.3.101.111": "X448",
});
const SIGNATURES: ByOid<string> = Object.freeze({
  ...PURE,
  "1.2.840.113549.1.1.2": "MD2-RSA",
  "1.2.840.113549.1.1.4": "MD5-RSA",
  "1.2.840.113549.1.1.5": "SHA1-RSA",
  "1.3.14.3.2.29": "SHA1-RSA",
  "1.2.840.113549.1.1.11": "SHA256-RSA",
  "1.2.840.113549.1.1.12": "SHA384-RSA",
  "1.2.840.113549.1.1.13": "SHA512-RSA",
  "1.2.840.113549.1.1.14": "SHA224-RSA",
  "1.2.840.10040.4.3": "DSA-SHA1",
  "2.16.840.1.101.3.4.3.1": "DSA-SHA224",
  "2.16.840.1.101.3.4.3.2": "DSA-SHA256",
  "1.2.840.10045.4.1": "ECDSA-SHA1",
  "1.2.840.10045.4.3.1": "ECDSA-SHA224",
  "1.2.840.10045.4.3.2": "ECDSA-SHA256",
  "1.2.840.10045.4.3.3": "ECDSA-SHA384",
  "1.2.840.10045.4.3.4": "ECDSA-SHA512",
  "1.2.156.10197.1.501": "SM2-SM3",
});
const HASHES: ByOid<string> = Object.freeze({
  "1.3.14.3.2.26": "SHA1",
  "2.16.840.1.101.3.4.2.1": "SHA256",
  "2.16.840.1.101.3.4.2.2": "SHA384",
  "2.16.840.1.101.3.4.2.3": "SHA512",
  "2.16.840.1.101.3.4.2.4": "SHA224",
});
const CURVE_BITS: ByOid<number> = Object.freeze({
  "1.2.840.10045.3.1.1": 192,
  "1.3.132.0.33": 224,
  "1.2.840.10045.3.1.7": 256,
  "1.3.132.0.10": 256,
  "1.3.132.0.34": 384,
  "1.3.132.0.35": 521,
  "1.3.36.3.3.2.8.1.1.7": 256,
  "1.3.36.3.3.2.8.1.1.11": 384,
  "1.3.36.3.3.2.8.1.1.13": 512,
  "1.2.156.10197.1.301": 256,
});
/** In the order of Packetbeat's distinguished names, whatever the certificate's own. */
const ATTRIBUTES: ByOid<readonly [short: string, field: string]> = Object.freeze({
  "2.5.4.5": ["SERIALNUMBER", "serial_number"],
  "2.5.4.3": ["CN", "common_name"],
  "2.5.4.11": ["OU", "organizational_unit"],
  "2.5.4.10": ["O", "organization"],
  "2.5.4.17": ["POSTALCODE", "postal_code"],
  "2.5.4.9": ["STREET", "street_address"],
  "2.5.4.7": ["L", "locality"],
  "2.5.4.8": ["ST", "state_or_province"],
  "2.5.4.6": ["C", "country"],
});

/** ECS's `x509` object. */
export interface Certificate extends Fields {
  issuer: Fields;
  subject: Fields;
  not_before: Timestamp | undefined;
  not_after: Timestamp | undefined;
}

/** Describes a certificate without judging it. Nothing if it is not X.509 in DER. */
export function readCertificate(bytes: Buffer): Certificate | undefined {
  try {
    const parts = children(children(elements(bytes)[0])[0]);
    const version = parts[0]?.tag === 0xa0 ? Number(integer(children(parts.shift())[0])) : 0;
    const [serial, signature, issuer, validity, subject, key, ...optional] = parts;
    const [notBefore, notAfter] = children(validity);
    return {
      version_number: version + 1,
      serial_number: integer(serial),
      signature_algorithm: signatureName(children(signature)),
      issuer: nameFields(issuer),
      subject: nameFields(subject),
      not_before: time(notBefore),
      not_after: time(notAfter),
      ...keyFields(children(key)),
      alternative_names: alternativeNames(optional.find(({ tag }) => tag === 0xa3)),
    };
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}

function signatureName([algorithm, parameters]: Element[]): string {
  const id = oid(algorithm);
  if (id !== RSA_PSS) return SIGNATURES[id] ?? id;
  const hash = parameters && children(parameters).find(({ tag }) => tag === 0xa0);
  const hashId = hash && oid(children(children(hash)[0])[0]);
  return `${hashId === undefined ? "SHA1" : (HASHES[hashId] ?? hashId)}-RSAPSS`;
}

function keyFields([identifier, key]: Element[]): Fields {
  const [algorithm, parameters] = children(identifier);
  const name = KEYS[oid(algorithm)] ?? oid(algorithm);
  let size: number | undefined;
  if (name === "RSA") size = bitLength(children(elements(required(key).bytes.subarray(1))[0])[0]);
  else if (name === "DSA" && parameters?.tag === 0x30) size = bitLength(children(parameters)[0]);
  else if (name === "ECDSA" && parameters?.tag === 0x06) size = CURVE_BITS[oid(parameters)];
  else if (name.endsWith("25519")) size = 256;
  else if (name.endsWith("448")) size = 448;
  return { public_key_algorithm: name, public_key_size: size };
}

function nameFields(name: Element | undefined): Fields {
  const values = new Map<string, string[]>(Object.keys(ATTRIBUTES).map((id) => [id, []]));
  const others: string[] = [];
  for (const attribute of children(name).flatMap(children)) {
    const [type, value] = children(attribute);
    const known = values.get(oid(type));
    if (known === undefined) others.push(`${oid(type)}=${escaped(text(value))}`);
    else known.push(text(value));
  }
  const fields: Fields = {};
  const parts: string[] = [];
  for (const [id, [short, field]] of Object.entries(ATTRIBUTES)) {
    const list = values.get(id) ?? [];
    if (list.length === 0) continue;
    fields[field] = list.length === 1 ? list[0] : list;
    parts.push(list.map((value) => `${short}=${escaped(value)}`).join("+"));
  }
  fields.distinguished_name = parts.concat(others.reverse()).join(",");
  return fields;
}

/** As RFC 4514 asks. */
function escaped(value: string): string {
  return value.replace(/[,+"\\<>;]|^[ #]| $/g, "\\$&");
}

/** Host names, addresses, mailboxes and URIs. */
function alternativeNames(extensions: Element | undefined): string[] | undefined {
  if (extensions === undefined) return undefined;
  const found = children(children(extensions)[0])
    .map(children)
    .find(([id]) => oid(id) === ALTERNATIVE_NAMES);
  if (found === undefined) return undefined;
  return children(children(found.at(-1))[0]).flatMap(({ tag, bytes }) => {
    if (tag === 0x81 || tag === 0x82 || tag === 0x86) return bytes.toString();
    if (tag === 0x87) return bytes.length === 4 ? ipv4At(bytes, 0) : ipv6At(bytes, 0);
    return [];
  });
}
