import { createHash, createHmac, pbkdf2, randomBytes, timingSafeEqual } from "node:crypto";
import { promisify } from "node:util";
import { Code, KafkaError } from "./errors.js";
import type { Credentials } from "./options.js";

const MIN_ITERATIONS = 4096;
const MAX_ITERATIONS = 1_000_000;

/** Sends one message of a login, and resolves with the broker's. */
export type Exchange = (message: string) => Promise<string>;

/** PLAIN (RFC 4616) or SCRAM (RFC 5802). Like Kafka, it takes the password's UTF-8 as it is. */
export async function logIn(
  { mechanism, username, password }: Credentials,
  exchange: Exchange,
  nonce = randomBytes(18).toString("hex"),
): Promise<void> {
  if (mechanism === "PLAIN") return void (await exchange(`\0${username}\0${password}`));
  const [digest, size] = mechanism === "SCRAM-SHA-256" ? ["sha256", 32] : ["sha512", 64];
  const hmac = (key: Buffer, text: string): Buffer => createHmac(digest, key).update(text).digest();

  const greeting = `n=${username.replaceAll("=", "=3D").replaceAll(",", "=2C")},r=${nonce}`;
  const challenge = await exchange(`n,,${greeting}`);
  const [, nonces = "", salt = "", count] = /^r=([^,]+),s=([^,]+),i=(\d+)/.exec(challenge) ?? [];
  const iterations = Number(count);
  if (!nonces.startsWith(nonce) || !(iterations >= MIN_ITERATIONS && iterations <= MAX_ITERATIONS)) {
    throw refusal("the broker's challenge is not valid");
  }
  const salted = await promisify(pbkdf2)(password, Buffer.from(salt, "base64"), iterations, size, digest);
  const clientKey = hmac(salted, "Client Key");
  const response = `c=biws,r=${nonces}`;
  const transcript = `${greeting},${challenge},${response}`;
  const signature = hmac(createHash(digest).update(clientKey).digest(), transcript);
  const proof = Buffer.from(clientKey.map((byte, index) => byte ^ (signature[index] as number)));
  const verdict = await exchange(`${response},p=${proof.toString("base64")}`);
  const shown = Buffer.from(/^v=([^,]+)/.exec(verdict)?.[1] ?? "", "base64");
  if (shown.length !== size || !timingSafeEqual(shown, hmac(hmac(salted, "Server Key"), transcript))) {
    throw refusal("the broker did not prove that it knows the password");
  }
}

function refusal(cause: string): KafkaError {
  return new KafkaError(Code.SASL_AUTHENTICATION_FAILED, "cannot log in", cause);
}
