import { createReadStream } from "node:fs";
import { chmod, type FileHandle, mkdir, open } from "node:fs/promises";
import { dirname, join } from "node:path";
import { pipeline } from "node:stream";
import { createGunzip } from "node:zlib";
import { z } from "zod";
import { describeError } from "../../component/errors.js";
import { syncDirectory } from "../../component/state-file.js";
import { MANIFEST, readJson, VERSION_PARTS } from "./install.js";
import { PLATFORM } from "./names.js";
import { readTar, type TarEntry } from "./tar-reader.js";

const MAX_ENTRIES = 100_000;
/** Files that are being synced while the next are written. */
const MAX_SYNCING = 32;
/** Of the install, as the launcher knows it. */
const LAYOUT = 1;

/**
 * Unpacks the artifact's `<top>/versions/<version>` as the new folder `target`, durably. It makes plain files and
 * folders only, so no entry can lead another one elsewhere.
 */
export async function extractVersion(
  archive: string,
  version: string,
  target: string,
  { maxBytes, signal }: { maxBytes: number; signal: AbortSignal },
): Promise<void> {
  const folders = new Set([target]);
  const makeFolder = async (folder: string): Promise<void> => {
    if (folders.has(folder)) return;
    await makeFolder(dirname(folder));
    await mkdir(folder);
    await chmod(folder, 0o755);
    folders.add(folder);
  };
  await mkdir(target);
  const stream = pipeline(createReadStream(archive), createGunzip({ chunkSize: 1 << 18 }), () => undefined);
  const syncing: Promise<void>[] = [];
  let entries = 0;
  try {
    for await (const entry of readTar(stream, maxBytes)) {
      signal.throwIfAborted();
      if (++entries > MAX_ENTRIES) throw new Error(`it has more than ${MAX_ENTRIES} entries`);
      const [, versions, name, ...below] = partsOf(entry);
      if (versions !== "versions" || name !== version || entry.type === "Directory") continue;
      if (!VERSION_PARTS.includes(below[0] ?? "")) continue;
      const file = join(target, ...below);
      await makeFolder(dirname(file));
      const closing = finish(await write(file, entry), entry.mode & 0o100 ? 0o755 : 0o644);
      closing.catch(() => undefined);
      if (syncing.push(closing) > MAX_SYNCING) await syncing.shift();
    }
    await Promise.all(syncing);
    for (const folder of folders) await syncDirectory(folder);
    checkManifest(target, version);
  } catch (error) {
    signal.throwIfAborted();
    throw new Error(`cannot unpack the artifact: ${describeError(error)}`);
  } finally {
    stream.destroy();
    await Promise.allSettled(syncing);
  }
}

function partsOf({ path, type }: TarEntry): string[] {
  const shown = JSON.stringify(path.slice(0, 200));
  if (!["File", "OldFile", "Directory"].includes(type)) {
    throw new Error(`${shown} is a ${type === "Link" ? "HardLink" : type}; only files and folders are allowed`);
  }
  const parts = path.split("/").filter((part) => part !== "" && part !== ".");
  if (path.startsWith("/") || /[\\\0]/.test(path) || parts.includes("..")) {
    throw new Error(`${shown} would leave its folder`);
  }
  return parts;
}

async function write(file: string, { content }: TarEntry): Promise<FileHandle> {
  const handle = await open(file, "wx");
  try {
    for await (const part of content) await handle.writeFile(part);
    return handle;
  } catch (error) {
    await handle.close();
    throw error;
  }
}

async function finish(handle: FileHandle, mode: number): Promise<void> {
  try {
    await handle.chmod(mode);
    await handle.sync();
  } finally {
    await handle.close();
  }
}

function checkManifest(folder: string, version: string): void {
  const schema = z.object({ layout: z.int(), version: z.string(), platform: z.string() });
  const manifest = schema.safeParse(readJson(join(folder, MANIFEST))).data;
  if (manifest === undefined) throw new Error(`it has no valid versions/${version}/${MANIFEST}`);
  if (manifest.version !== version || manifest.platform !== PLATFORM) {
    throw new Error(`it holds ${manifest.version} for ${manifest.platform}, not ${version} for ${PLATFORM}`);
  }
  if (manifest.layout !== LAYOUT) throw new Error("it needs another launcher; unpack it by hand as a new install");
}
