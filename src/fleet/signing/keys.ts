import { createPrivateKey, generateKeyPairSync, type KeyObject } from "node:crypto";
import { rm, writeFile } from "node:fs/promises";
import { describeError, errorCode } from "../../component/errors.js";
import { checkKeyType, publicKeyText, readKeyFile } from "../../config/public-key.js";

export interface KeyFiles {
  readonly privateFile: string;
  readonly publicFile: string;
  /** On one line, for a config. */
  readonly publicKey: string;
}

/** Writes `<name>.key` and `<name>.pub`, unless either exists. */
export async function generateKeyFiles(name: string): Promise<KeyFiles> {
  const { privateKey, publicKey } = generateKeyPairSync("ec", { namedCurve: "prime256v1" });
  const [privateFile, publicFile] = [`${name}.key`, `${name}.pub`];
  await create(privateFile, privateKey.export({ format: "pem", type: "pkcs8" }), 0o600);
  try {
    await create(publicFile, publicKey.export({ format: "pem", type: "spki" }), 0o644);
  } catch (error) {
    await rm(privateFile);
    throw error;
  }
  return { privateFile, publicFile, publicKey: publicKeyText(publicKey) };
}

async function create(file: string, content: string | Buffer, mode: number): Promise<void> {
  try {
    await writeFile(file, content, { flag: "wx", mode, flush: true });
  } catch (error) {
    throw errorCode(error) === "EEXIST" ? new Error(`${file} exists, and a key is never overwritten`) : error;
  }
}

export function loadPrivateKey(file: string): KeyObject {
  try {
    const text = readKeyFile(file);
    if (!text.includes("PRIVATE KEY-----")) throw new Error("it holds no private key in PEM; give NAME.key");
    if (text.includes("ENCRYPTED")) throw new Error("it has a passphrase; decrypt it with openssl pkey first");
    return checkKeyType(createPrivateKey(text));
  } catch (error) {
    throw new Error(`cannot sign with ${file}: ${describeError(error)}`);
  }
}
