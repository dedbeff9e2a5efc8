import { readFile, writeFile } from "node:fs/promises";
import { basename } from "node:path";
import { type Command, InvalidArgumentError } from "commander";
import { print } from "./output.js";

const ARTIFACT_NAME = /^bulkhead-\d+\.\d+\.\d+\S*-\w+-\w+\.tar\.gz$/;
const NAME_HELP = "bulkhead-<version>-<os>-<arch>.tar.gz, if the file has another name";

const signing = () => import("../fleet/signing/index.js");

export function addSignCommands(program: Command): void {
  const parent = program.command("sign").description("make keys, and sign artifacts and remote configs");

  parent
    .command("keygen <name>")
    .description("make the private key NAME.key and the public key NAME.pub")
    .action(async (name: string) => {
      const { privateFile, publicFile, publicKey } = await (await signing()).generateKeyFiles(name);
      await print(`Wrote ${privateFile}. Keep it secret, and off the machines that collect.`);
      await print(`Wrote ${publicFile}. As public_key, a config takes its path, or this line:`);
      await print(publicKey);
    });

  parent
    .command("artifact <file>")
    .description("write FILE.sig and FILE.sha512 for a tarball")
    .requiredOption("--key <file>", "the private key")
    .option("--name <name>", NAME_HELP)
    .action(async (file: string, flags: { key: string; name?: string }, command: Command) => {
      const name = flags.name ?? basename(file);
      if (!ARTIFACT_NAME.test(name)) command.error(`error: a signature binds the name; give --name ${NAME_HELP}`);
      const { digestOfFile, loadPrivateKey, signArtifact } = await signing();
      const key = loadPrivateKey(flags.key);
      const digest = await digestOfFile(file);
      await writeFile(`${file}.sha512`, `${digest.sha512}  ${basename(file)}\n`);
      await writeFile(`${file}.sig`, signArtifact(name, digest, key));
      await print(`Wrote ${file}.sig for ${name}.`);
    });

  parent
    .command("config <file>")
    .description("write FILE.sig for a config")
    .requiredOption("--key <file>", "the private key")
    .requiredOption("--revision <number>", "higher than that of every config signed before", parseRevision)
    .action(async (file: string, { key, revision }: { key: string; revision: number }) => {
      const { loadPrivateKey, signConfig } = await signing();
      await writeFile(`${file}.sig`, signConfig(await readFile(file), revision, loadPrivateKey(key)));
      await print(`Wrote ${file}.sig for revision ${revision}.`);
    });

  parent
    .command("verify <file>")
    .description("check a tarball or a config against FILE.sig; exits with 1 if it is not valid")
    .requiredOption("--public-key <key>", "the public key, or its file")
    .option("--name <name>", NAME_HELP)
    .action(async (file: string, flags: { publicKey: string; name?: string }) => {
      const { loadPublicKey, signedDigest, verifyArtifact, verifyConfig } = await signing();
      const keys = [loadPublicKey(flags.publicKey)];
      const signature = await readFile(`${file}.sig`);
      const name = flags.name ?? basename(file);
      if (name.endsWith(".tar.gz")) {
        await verifyArtifact(file, signedDigest(name, signature, keys));
        await print(`${file} is the signed artifact ${name}.`);
      } else {
        const { revision } = verifyConfig(await readFile(file), signature, keys);
        await print(`${file} is a signed config of revision ${revision}.`);
      }
    });
}

function parseRevision(text: string): number {
  if (!/^\d{1,15}$/.test(text)) throw new InvalidArgumentError("A revision is a whole number of at most 15 digits.");
  return Number(text);
}
