import { createHash, type KeyObject } from "node:crypto";
import { createReadStream } from "node:fs";
import { z } from "zod";
import { SignatureError, seal, unseal } from "./envelope.js";

const TYPE = "bulkhead.artifact.v1";

export interface Digest {
  readonly size: number;
  /** In hex. */
  readonly sha512: string;
}

export async function digestOfFile(file: string): Promise<Digest> {
  const hash = createHash("sha512");
  let size = 0;
  for await (const part of createReadStream(file, { highWaterMark: 1 << 20 }) as AsyncIterable<Buffer>) {
    hash.update(part);
    size += part.length;
  }
  return { size, sha512: hash.digest("hex") };
}

/** The text of the `.sig` file. The name holds the version and the platform, so the signature is valid for no other. */
export function signArtifact(name: string, { size, sha512 }: Digest, privateKey: KeyObject): string {
  return seal({ type: TYPE, name, size, sha512 }, privateKey);
}

/** What the artifact of this name must be. Throws a `SignatureError` unless one of the keys says so. */
export function signedDigest(name: string, signature: string | Uint8Array, keys: readonly KeyObject[]): Digest {
  const signed = unseal(
    signature,
    keys,
    TYPE,
    z.object({ name: z.string(), size: z.int().min(0), sha512: z.string() }),
  );
  if (signed.name !== name) throw new SignatureError(`the signature is for ${signed.name}, not for ${name}`);
  return signed;
}

export async function verifyArtifact(file: string, signed: Digest): Promise<void> {
  const { size, sha512 } = await digestOfFile(file);
  if (size !== signed.size || sha512 !== signed.sha512) {
    throw new SignatureError("the artifact differs from the one that was signed");
  }
}
