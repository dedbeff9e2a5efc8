import { gunzipSync } from "node:zlib";
import type { BufferPool } from "../../component/buffer-pool.js";
import { errorCode } from "../../component/errors.js";
import { Gzipper } from "../gzip.js";
import { snappySize, zstdWindow } from "./compressed-sizes.js";
import { Lz4Reader, lz4Frame } from "./lz4.js";

/** By their numbers in a batch's attributes. */
export const CODECS = Object.freeze(["none", "gzip", "snappy", "lz4", "zstd"] as const);
export type Codec = (typeof CODECS)[number];

/** How Java's snappy streams begin: a mark and two version numbers. Blocks follow, each after its size. */
const XERIAL = "82534e41505059000000000100000001";
/** What every zstd decoder is expected to allow. */
const USUAL_ZSTD_WINDOW = 8 * 1024 * 1024;

export interface Compressor {
  readonly codec: Codec;
  compress(data: Buffer): Buffer[] | Promise<Buffer[]>;
}

export async function loadCompressor(
  codec: Exclude<Codec, "zstd">,
  level: number,
  pool: BufferPool,
): Promise<Compressor> {
  if (codec === "none") return { codec, compress: (data) => [data] };
  if (codec === "gzip") {
    const gzipper = new Gzipper(level, pool);
    return { codec, compress: async (data) => [await gzipper.compress([data])] };
  }
  if (codec === "lz4") {
    const { compressSync } = await import("lz4-napi");
    return { codec, compress: (data) => lz4Frame(data, compressSync) };
  }
  const { compressSync } = await import("snappy");
  return {
    codec,
    compress(data) {
      const block = compressSync(data);
      const head = Buffer.from(`${XERIAL}00000000`, "hex");
      head.writeInt32BE(block.length, 16);
      return [head, block];
    },
  };
}

/** Never takes much more memory than `limit`, whatever the data claims. The result lasts until the next call. */
export type Decompress = (data: Buffer, limit: number) => Buffer;

export async function loadDecompressor(codec: Codec): Promise<Decompress> {
  if (codec === "none") return (data) => data;
  if (codec === "gzip") return gunzip;
  if (codec === "lz4") {
    const reader = new Lz4Reader();
    return (data, limit) => reader.read(data, limit) ?? tooLarge(limit);
  }
  if (codec === "snappy") {
    const { uncompressSync } = await import("snappy");
    return (data, limit) => {
      const blocks = snappyBlocks(data);
      if (blocks.reduce((sum, block) => sum + snappySize(block), 0) > limit) tooLarge(limit);
      return joined(blocks.map((block) => uncompressSync(block, { asBuffer: true }) as Buffer));
    };
  }
  const zstd = await import("fzstd");
  return (data, limit) => {
    if (zstdWindow(data) > Math.max(limit, USUAL_ZSTD_WINDOW)) tooLarge(limit);
    const parts: Uint8Array[] = [];
    let size = 0;
    new zstd.Decompress((part) => {
      size += part.length;
      if (size > limit) tooLarge(limit);
      parts.push(part);
    }).push(data, true);
    return Buffer.concat(parts);
  };
}

function gunzip(data: Buffer, limit: number): Buffer {
  // The trailer has the size, which lets the result be one piece. Deflate never shrinks by more than 1,032 to 1.
  const claimed = data.length < 4 ? 0 : data.readUInt32LE(data.length - 4);
  try {
    return gunzipSync(data, { maxOutputLength: limit, chunkSize: Math.min(claimed, limit, data.length * 1032) + 1024 });
  } catch (error) {
    if (errorCode(error) === "ERR_BUFFER_TOO_LARGE") tooLarge(limit);
    throw error;
  }
}

function snappyBlocks(data: Buffer): Buffer[] {
  const isHeader = (at: number): boolean => data[at] === 0x82 && XERIAL.startsWith(data.toString("hex", at, at + 8));
  if (!isHeader(0)) return [data];
  const blocks: Buffer[] = [];
  for (let at = 0; at < data.length; ) {
    const end = isHeader(at) ? at + 16 : at + 4 + data.readUInt32BE(at);
    if (!isHeader(at)) blocks.push(data.subarray(at + 4, end));
    at = end;
  }
  return blocks;
}

function joined(parts: Buffer[]): Buffer {
  return parts.length === 1 ? (parts[0] as Buffer) : Buffer.concat(parts);
}

function tooLarge(limit: number): never {
  throw new RangeError(`it needs more than ${limit} bytes to decompress; raise max_decompress_batch_bytes`);
}
