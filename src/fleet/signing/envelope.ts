import { type KeyObject, sign, verify } from "node:crypto";
import { z } from "zod";
import { decodeTextFile } from "../../component/text-file.js";

export const MAX_SIGNATURE_BYTES = 16 * 1024;

/** What was offered as signed is not to be trusted. The message says why. */
export class SignatureError extends Error {
  override readonly name = "SignatureError";
}

/** What a signature vouches for. Its `type` is signed too, so a signature of one kind is never valid as another. */
interface Statement {
  readonly type: string;
}

function digestFor(key: KeyObject): string | null {
  return key.asymmetricKeyType === "ed25519" ? null : "sha256";
}

/** The text of a `.sig` file: `{"data": base64 of the statement as JSON, "signature": base64}`. */
export function seal<Content extends Statement>(statement: Content, privateKey: KeyObject): string {
  const data = Buffer.from(JSON.stringify(statement));
  const signature = sign(digestFor(privateKey), data, privateKey);
  return `${JSON.stringify({ data: data.toString("base64"), signature: signature.toString("base64") })}\n`;
}

/** The statement in a `.sig` file, if one of the keys signed it and it is of the type asked for. */
export function unseal<Schema extends z.ZodType>(
  envelope: string | Uint8Array,
  keys: readonly KeyObject[],
  type: string,
  schema: Schema,
): z.output<Schema> {
  const outer = z.object({ data: z.base64(), signature: z.base64() });
  const parts = envelope.length > MAX_SIGNATURE_BYTES ? undefined : outer.safeParse(parseJson(envelope)).data;
  if (parts === undefined) throw new SignatureError("the signature is not in the form that bulkhead sign writes");
  const data = Buffer.from(parts.data, "base64");
  const signature = Buffer.from(parts.signature, "base64");
  if (!keys.some((key) => verify(digestFor(key), data, key, signature))) {
    throw new SignatureError("the signature was not made with a trusted key, or was altered");
  }
  const statement = parseJson(data);
  const found = z.object({ type: z.string() }).safeParse(statement).data?.type;
  if (found !== type) throw new SignatureError(`the signature is for a ${found ?? "thing of no type"}, not a ${type}`);
  const checked = schema.safeParse(statement);
  if (!checked.success)
    throw new SignatureError(`the signed data lacks a valid ${checked.error.issues[0]?.path[0]?.toString()}`);
  return checked.data;
}

function parseJson(content: string | Uint8Array): unknown {
  try {
    return JSON.parse(typeof content === "string" ? content : decodeTextFile(content));
  } catch {
    return undefined;
  }
}
