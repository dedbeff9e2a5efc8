import { createPublicKey, type KeyObject } from "node:crypto";
import { readFileSync, statSync } from "node:fs";
import { resolve } from "node:path";
import { describeError } from "../component/errors.js";
import { decodeTextFile } from "../component/text-file.js";

const MAX_KEY_FILE_BYTES = 64 * 1024;
/** How the base64 of a DER sequence begins, at the lengths that keys have. */
const INLINE_KEY = /^M[A-I][A-Za-z0-9+/\s]{50,}={0,2}$/;

export function checkKeyType(key: KeyObject): KeyObject {
  if (key.asymmetricKeyType === "ed25519" || key.asymmetricKeyDetails?.namedCurve === "prime256v1") return key;
  throw new Error("the key must be ECDSA P-256 or Ed25519; make one with: bulkhead sign keygen NAME");
}

/** Reads PEM, or the base64 of a SubjectPublicKeyInfo. The error does not repeat the text. */
export function parsePublicKey(text: string): KeyObject {
  if (text.includes("PRIVATE KEY-----")) {
    throw new Error("this is a private key, which belongs only where you sign; give the public one (NAME.pub)");
  }
  let key: KeyObject;
  try {
    const der = Buffer.from(text.replace(/-----[A-Z ]+-----/g, ""), "base64");
    key = createPublicKey({ key: der, format: "der", type: "spki" });
  } catch {
    throw new Error("this is not a public key in PEM or base64");
  }
  return checkKeyType(key);
}

/** The key itself, or the path of a file that holds it, starting at `directory`. */
export function loadPublicKey(keyOrPath: string, directory = "."): KeyObject {
  const text = keyOrPath.trim();
  if (text.includes("-----BEGIN") || INLINE_KEY.test(text)) return parsePublicKey(text);
  const file = resolve(directory, text);
  try {
    return parsePublicKey(readKeyFile(file));
  } catch (error) {
    throw new Error(`cannot use the public key ${file}: ${describeError(error)}`, { cause: error });
  }
}

export function readKeyFile(file: string): string {
  if (statSync(file).size > MAX_KEY_FILE_BYTES) throw new Error("the file is too large for a key");
  return decodeTextFile(readFileSync(file));
}

/** One line, which `parsePublicKey` reads. */
export function publicKeyText(key: KeyObject): string {
  return key.export({ format: "der", type: "spki" }).toString("base64");
}
