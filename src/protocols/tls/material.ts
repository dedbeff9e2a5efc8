import { createPrivateKey, type KeyObject, X509Certificate } from "node:crypto";
import { readFile } from "node:fs/promises";
import { getCiphers, type SecureContextOptions, type SecureVersion } from "node:tls";
import type { OptionPath } from "../../component/definition.js";
import { describeError, errorCode } from "../../component/errors.js";
import { decodeTextFile } from "../../component/text-file.js";
import type { Source, TlsSettings } from "./settings.js";

/** What is wrong with one option. Never holds any of a key. */
export interface Finding {
  readonly option: OptionPath;
  readonly message: string;
  /** The file may be there where and when the config runs. */
  readonly unreadable?: boolean;
}

export interface Material {
  readonly authorities: string[];
  readonly options: SecureContextOptions;
  readonly findings: Finding[];
}

export function filesOf({ authorities, certificate, key, passphrase }: TlsSettings): string[] {
  return [...authorities, certificate, key, passphrase].flatMap((one) => (one && "file" in one ? one.file : []));
}

/** Reads and checks the certificates and the key. OpenSSL itself ignores a bad authority, and fails only later. */
export async function readMaterial(settings: TlsSettings): Promise<Material> {
  const findings: Finding[] = [];
  async function read<T>(source: Source | undefined, parse: (text: string) => T): Promise<T | undefined> {
    if (source === undefined) return undefined;
    const { option } = source;
    try {
      return parse("file" in source ? decodeTextFile(await readFile(source.file)) : source.text);
    } catch (error) {
      const code = errorCode(error);
      const name = "file" in source ? nameOf(source.file) : "the text";
      if (code === undefined) findings.push({ option, message: `${name} ${describeError(error)}` });
      else findings.push({ option, message: `cannot read ${name} (${code})`, unreadable: true });
      return undefined;
    }
  }

  const authorities: X509Certificate[] = [];
  for (const source of settings.authorities) authorities.push(...((await read(source, parseCertificates)) ?? []));
  const chain = await read(settings.certificate, parseCertificates);
  const passphrase = await read(settings.passphrase, (text) => text.replace(/\r?\n$/, ""));
  const locked = settings.passphrase !== undefined && passphrase === undefined;
  const key = locked ? undefined : await read(settings.key, (text) => parseKey(text, passphrase));
  if (settings.key !== undefined && key !== undefined && chain?.[0]?.checkPrivateKey(key) === false) {
    findings.push({ option: settings.key.option, message: "the key does not belong to the (first) certificate" });
  }

  const ciphers = settings.cipherSuites.map(openSslName);
  for (const [index, name] of ciphers.entries()) {
    if (getCiphers().includes(name.toLowerCase())) continue;
    const message = `the cipher suite "${settings.cipherSuites[index]}" is unknown, or too weak for Node.js`;
    findings.push({ option: [settings.section, "cipher_suites", index], message });
  }
  // OpenSSL signs with SHA-1 below TLS 1.2, which its default security level forbids.
  if (settings.minVersion < 2) ciphers.push(...(ciphers.length === 0 ? ["DEFAULT"] : []), "@SECLEVEL=0");

  const options: SecureContextOptions = {
    cert: chain?.join(""),
    key: key?.export({ type: "pkcs8", format: "pem" }),
    minVersion: versionName(settings.minVersion),
    maxVersion: versionName(settings.maxVersion),
    ciphers: ciphers.join(":") || undefined,
    ecdhCurve: settings.curves.join(":") || undefined,
  };
  return { authorities: authorities.map(String), options, findings };
}

/** A key pasted where its file's name belongs must not be repeated. */
function nameOf(file: string): string {
  return /-----|\n|^[A-Za-z0-9+/=]{100,}$/.test(file) ? "the file, whose name looks like PEM text" : `"${file}"`;
}

function parseCertificates(text: string): X509Certificate[] {
  const blocks = text.match(/-----BEGIN (?:TRUSTED )?CERTIFICATE-----[^-]*-----END [A-Z ]+-----/g);
  if (blocks === null) throw new Error("holds no PEM certificate");
  return blocks.map((block, index) => {
    try {
      return new X509Certificate(block);
    } catch {
      throw new Error(`holds a damaged certificate (number ${index + 1})`);
    }
  });
}

function parseKey(text: string, passphrase: string | undefined): KeyObject {
  try {
    return createPrivateKey({ key: text, passphrase: passphrase ?? "" });
  } catch {
    if (!text.includes("ENCRYPTED")) throw new Error("holds no PEM private key");
    throw new Error(`holds an encrypted key, and ssl.key_passphrase is ${passphrase ? "wrong" : "not set"}`);
  }
}

/** From `TLS_ECDHE_RSA_WITH_AES_128_CBC_SHA` or `ECDHE-RSA-AES-128-CBC-SHA` to `ECDHE-RSA-AES128-SHA`. */
function openSslName(name: string): string {
  if (/^TLS[-_](AES|CHACHA20)/.test(name)) return name.replaceAll("-", "_");
  return name
    .replaceAll("_", "-")
    .replace(/^TLS-|WITH-|CBC-/g, "")
    .replace(/^RSA-/, "")
    .replace("AES-", "AES")
    .replace(/POLY1[23]05.*/, "POLY1305");
}

function versionName(minor: number): SecureVersion {
  return (minor === 0 ? "TLSv1" : `TLSv1.${minor}`) as SecureVersion;
}
