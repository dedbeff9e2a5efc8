import { createHash, type KeyObject } from "node:crypto";
import { z } from "zod";
import { SignatureError, seal, unseal } from "./envelope.js";

const TYPE = "bulkhead.config.v1";

export interface SignedConfig {
  readonly revision: number;
  /** Of the config's bytes, in hex. */
  readonly sha512: string;
}

function digestOf(config: Uint8Array): string {
  return createHash("sha512").update(config).digest("hex");
}

/** The text of the `.sig` file for these exact bytes at this revision. */
export function signConfig(config: Uint8Array, revision: number, privateKey: KeyObject): string {
  if (!Number.isSafeInteger(revision) || revision < 0) throw new RangeError("a revision is a whole number, 0 or more");
  return seal({ type: TYPE, revision, sha512: digestOf(config) }, privateKey);
}

/** Throws a `SignatureError` unless one of the keys signed these bytes. The caller judges whether the revision is new. */
export function verifyConfig(
  config: Uint8Array,
  signature: string | Uint8Array,
  keys: readonly KeyObject[],
): SignedConfig {
  const signed = unseal(signature, keys, TYPE, z.object({ revision: z.int().min(0), sha512: z.string() }));
  if (signed.sha512 !== digestOf(config)) throw new SignatureError("the config differs from the one that was signed");
  return signed;
}
