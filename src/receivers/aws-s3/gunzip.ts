import { constants, createGunzip, gunzipSync } from "node:zlib";
import { describeError, errorCode } from "../../component/errors.js";

/** The stored bytes are at fault, so reading them again would not help. */
export class DamageError extends Error {
  override readonly name = "DamageError";
}

const BLOCK_BYTES = 64 * 1024;
/** Up to these sizes, an object with damage is searched for the last byte that can be read. */
const SALVAGED_PACKED_BYTES = 256 * 1024;
const SALVAGED_TEXT_BYTES = 8 * 1024 * 1024;
const GZIP_MAGIC = "1f8b08";

/** The bytes of `source`, decompressed if they start like gzip. What precedes damage comes before the error. */
export async function* unpacked(source: AsyncIterator<Buffer>): AsyncGenerator<Buffer> {
  let start: Buffer = Buffer.alloc(0);
  while (start.length < GZIP_MAGIC.length / 2) {
    const next = await source.next();
    if (next.done) break;
    start = Buffer.concat([start, next.value]);
  }
  if (start.toString("hex", 0, GZIP_MAGIC.length / 2) === GZIP_MAGIC) return yield* gunzipped(start, source);
  yield start;
  for (let next = await source.next(); !next.done; next = await source.next()) yield next.value;
}

/** Driven by hand: a pipeline would throw away what is decompressed and unread when an error follows it. */
async function* gunzipped(start: Buffer, source: AsyncIterator<Buffer>): AsyncGenerator<Buffer> {
  const gunzip = createGunzip({ chunkSize: BLOCK_BYTES });
  const kept: Buffer[] = [];
  let [fed, given] = [0, 0];
  let wake = (): void => {};
  const ring = (): void => wake();
  const feed = (bytes: Buffer): void => {
    fed += bytes.length;
    if (fed <= SALVAGED_PACKED_BYTES) kept.push(bytes);
    else kept.length = 0;
    gunzip.write(bytes, ring);
  };
  gunzip.on("readable", ring).on("end", ring).on("error", ring);
  feed(start);
  try {
    for (;;) {
      const block: Buffer | null = gunzip.read();
      if (block !== null) {
        given += block.length;
        yield block;
      } else if (gunzip.errored) {
        if (errorCode(gunzip.errored) === "Z_BUF_ERROR") throw new DamageError("its gzip data ends too early");
        yield salvage(Buffer.concat(kept)).subarray(given);
        throw new DamageError(`its gzip data is not valid (${describeError(gunzip.errored)})`);
      } else if (gunzip.readableEnded) {
        if (gunzip.bytesWritten < fed) throw new DamageError("other bytes follow its gzip data");
        return;
      } else if (gunzip.writableLength > 0 || gunzip.writableEnded) {
        // Ending while a write is under way would make that write fail as a whole if the data is cut.
        await new Promise<void>((resolve) => {
          wake = resolve;
        });
      } else {
        const next = await source.next();
        if (next.done) gunzip.end();
        else feed(next.value);
      }
    }
  } finally {
    gunzip.destroy();
  }
}

/** zlib withholds the whole block in which it meets damage, and that may be all of a small object. */
function salvage(packed: Buffer): Buffer {
  const lenient = { finishFlush: constants.Z_SYNC_FLUSH, maxOutputLength: SALVAGED_TEXT_BYTES };
  let text: Buffer = Buffer.alloc(0);
  for (let [good, bad] = [0, packed.length]; bad - good > 1; ) {
    const middle = (good + bad) >>> 1;
    try {
      text = gunzipSync(packed.subarray(0, middle), lenient);
      good = middle;
    } catch {
      bad = middle;
    }
  }
  return text;
}
