import { generateKeyPairSync } from "node:crypto";
import { existsSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import {
  generateKeyFiles,
  loadPrivateKey,
  loadPublicKey,
  SignatureError,
  signArtifact,
  signConfig,
  signedDigest,
  verifyConfig,
} from "../../src/fleet/signing/index.js";
import { runCommand } from "../support/command.js";
import { tempDirectory, writeFile } from "../support/files.js";

const ours = generateKeyPairSync("ec", { namedCurve: "prime256v1" });
const theirs = generateKeyPairSync("ed25519");
const config = Buffer.from("receivers: {}\n");
const NAME = "bulkhead-9.9.9+build1-linux-x64.tar.gz";

test("a config's signature covers its bytes and its revision, under any trusted key", () => {
  for (const { privateKey } of [ours, theirs]) {
    const signature = signConfig(config, 7, privateKey);
    expect(verifyConfig(config, signature, [ours.publicKey, theirs.publicKey]).revision).toBe(7);
  }
  const signature = signConfig(config, 7, ours.privateKey);
  expect(() => verifyConfig(Buffer.from("receivers: {} \n"), signature, [ours.publicKey])).toThrow(/differs/);
  expect(() => verifyConfig(config, signature, [theirs.publicKey])).toThrow(/trusted key/);
  expect(() => verifyConfig(config, signature, [])).toThrow(/trusted key/);
  const envelope = JSON.parse(signature);
  const raised = JSON.stringify({ ...envelope, data: btoa(atob(envelope.data).replace(":7,", ":8,")) });
  expect(() => verifyConfig(config, raised, [ours.publicKey])).toThrow(/altered/);
});

test("a signature is valid for one name and one kind only", () => {
  const signature = signArtifact(NAME, { size: 1, sha512: "ab" }, ours.privateKey);
  const keys = [ours.publicKey];
  expect(signedDigest(NAME, signature, keys)).toMatchObject({ size: 1, sha512: "ab" });
  expect(() => signedDigest(NAME.replace("+build1", ""), signature, keys)).toThrow(`is for ${NAME}`);
  expect(() => verifyConfig(config, signature, keys)).toThrow(/is for a bulkhead.artifact.v1/);
  expect(() => signedDigest(NAME, signConfig(config, 1, ours.privateKey), keys)).toThrow(/is for a bulkhead.config.v1/);
});

test("whatever stands in for a signature is refused by name", () => {
  const envelopes = fc.record({ data: fc.base64String(), signature: fc.base64String() }).map((e) => JSON.stringify(e));
  fc.assert(
    fc.property(fc.oneof(fc.uint8Array(), fc.json(), envelopes), (signature) => {
      expect(() => verifyConfig(config, signature, [ours.publicKey, theirs.publicKey])).toThrow(SignatureError);
    }),
    { seed: 1 },
  );
});

test("keys are private, never overwritten, and read in every form", async () => {
  const directory = tempDirectory();
  const { privateFile, publicFile, publicKey } = await generateKeyFiles(join(directory, "release"));
  const before = readFileSync(privateFile, "utf8");
  expect(statSync(privateFile).mode & 0o777).toBe(0o600);
  await expect(generateKeyFiles(join(directory, "release"))).rejects.toThrow(/never overwritten/);
  expect(readFileSync(privateFile, "utf8")).toBe(before);
  writeFile(directory, "half.pub", "mine");
  await expect(generateKeyFiles(join(directory, "half"))).rejects.toThrow(/half.pub exists/);
  expect(existsSync(join(directory, "half.key"))).toBe(false);

  const pem = readFileSync(publicFile, "utf8");
  writeFile(directory, "windows.pub", Buffer.from(`\ufeff${pem.replaceAll("\n", "\r\n")}`, "utf16le"));
  const signature = signConfig(config, 1, loadPrivateKey(privateFile));
  for (const form of [publicKey, pem, pem.replaceAll("\n", " "), "release.pub", "windows.pub"]) {
    expect(verifyConfig(config, signature, [loadPublicKey(form, directory)]).revision).toBe(1);
  }
  expect(() => loadPublicKey(privateFile)).toThrow(/this is a private key/);
  expect(() => loadPrivateKey(publicFile)).toThrow(/holds no private key/);
});

test("the command signs a config that it verifies", async () => {
  const cwd = tempDirectory();
  await generateKeyFiles(join(cwd, "k"));
  writeFile(cwd, "remote.yml", config);
  await runCommand(["sign", "config", "remote.yml", "--key", "k.key", "--revision", "12"], { cwd });
  expect(await runCommand(["sign", "verify", "remote.yml", "--public-key", "k.pub"], { cwd })).toMatchObject({
    status: 0,
    stdout: "remote.yml is a signed config of revision 12.\n",
  });
});
