import { createHash } from "node:crypto";
import { writeFile } from "node:fs/promises";
import { buffer } from "node:stream/consumers";
import { FILE_MODE } from "../../component/state-file.js";
import { decodeTextFile } from "../../component/text-file.js";
import type { UpgradeSettings } from "../../config/upgrade.js";
import { MAX_SIGNATURE_BYTES, parsePublicKey, SignatureError, signedDigest } from "../signing/index.js";
import { type DownloadOptions, download } from "./download.js";
import { artifactName, besideUrl } from "./names.js";

export interface FetchOptions extends DownloadOptions {
  readonly settings: UpgradeSettings;
  progress(percent: number): void;
}

/**
 * Resolves once `file` is the very artifact that a trusted key signed as this version. The signature comes first, so
 * nothing large is fetched on the word of a server.
 */
export async function fetchArtifact(url: URL, version: string, file: string, options: FetchOptions): Promise<void> {
  const { public_key, max_size } = options.settings;
  const beside = (suffix: string): Promise<Buffer> =>
    download(besideUrl(url, suffix), MAX_SIGNATURE_BYTES, options, (content) => buffer(content));
  const signed = signedDigest(artifactName(version), await beside(".sig"), public_key.map(parsePublicKey));
  if (signed.size > max_size) throw new Error(`the artifact has ${signed.size} bytes, more than upgrade.max_size`);
  const checksum = /\b[0-9a-f]{128}\b/.exec(decodeTextFile(await beside(".sha512")).toLowerCase())?.[0];
  if (checksum === undefined) throw new Error("the .sha512 file holds no SHA-512 checksum");
  if (checksum !== signed.sha512) throw new SignatureError("the checksum in the .sha512 file is not the signed one");

  const actual = await download(url, signed.size, options, async (content) => {
    const hash = createHash("sha512");
    let size = 0;
    async function* counted(): AsyncIterable<Buffer> {
      for await (const part of content) {
        hash.update(part);
        size += part.length;
        options.progress(Math.floor((size / signed.size) * 1000) / 10);
        yield part;
      }
    }
    await writeFile(file, counted(), { mode: FILE_MODE });
    if (size < signed.size) throw new Error(`it ended after ${size} of ${signed.size} bytes`);
    return hash.digest("hex");
  });
  if (actual !== signed.sha512) throw new SignatureError("the artifact's checksum is not the signed one");
}
