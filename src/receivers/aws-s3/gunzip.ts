import { createGunzip } from "node:zlib";
import { describeError, errorCode } from "../../component/errors.js";

/** The stored bytes are at fault, so reading them again would not help. */
export class DamageError extends Error {
  override readonly name = "DamageError";
}

/** Gives an object's stored bytes from their start, each time it is called. */
type Open = () => AsyncIterator<Buffer>;

/** What is wrong with gzip data, and between which of its bytes that showed. */
interface Fault {
  readonly problem: string;
  readonly from: number;
  readonly to: number;
}

const BLOCK_BYTES = 64 * 1024;
const GZIP_MAGIC = "1f8b08";

/**
 * An object's bytes, decompressed if they start like gzip. Damage is read twice. That tells it from a fault on the way,
 * and recovers all that precedes it: zlib withholds the whole block in which it fails, unless it is fed byte by byte.
 */
export async function* unpacked(open: Open): AsyncGenerator<Buffer> {
  const source = open();
  let start: Buffer = Buffer.alloc(0);
  while (start.length < GZIP_MAGIC.length / 2) {
    const next = await source.next();
    if (next.done) break;
    start = Buffer.concat([start, next.value]);
  }
  if (start.toString("hex", 0, GZIP_MAGIC.length / 2) !== GZIP_MAGIC) return yield* joined(start, source);
  const text = { given: 0 };
  const fault = yield* gunzipped(joined(start, source), text);
  if (fault === undefined) return;
  const again = yield* gunzipped(singlyWithin(fault, open()), text);
  if (again?.problem === fault.problem) throw new DamageError(fault.problem);
  throw new Error(`two downloads of it differ; in the first, ${fault.problem}`);
}

async function* joined(start: Buffer, source: AsyncIterator<Buffer>): AsyncGenerator<Buffer> {
  yield start;
  for (let next = await source.next(); !next.done; next = await source.next()) yield next.value;
}

async function* singlyWithin({ from, to }: Fault, source: AsyncIterator<Buffer>): AsyncGenerator<Buffer> {
  let position = 0;
  for (let next = await source.next(); !next.done; next = await source.next()) {
    for (let rest = next.value; rest.length > 0; ) {
      const piece = rest.subarray(0, position < from ? from - position : position < to ? 1 : undefined);
      rest = rest.subarray(piece.length);
      position += piece.length;
      yield piece;
    }
  }
}

/**
 * Leaves out the text that was `given` before, and counts on. Driven by hand: a pipeline would throw away what is
 * decompressed and unread when an error follows it.
 */
async function* gunzipped(
  source: AsyncIterator<Buffer>,
  text: { given: number },
): AsyncGenerator<Buffer, Fault | undefined> {
  const gunzip = createGunzip({ chunkSize: BLOCK_BYTES });
  let [fed, made] = [0, 0];
  let wake = (): void => {};
  const ring = (): void => wake();
  gunzip.on("readable", ring).on("end", ring).on("error", ring);
  try {
    for (;;) {
      const block: Buffer | null = gunzip.read();
      if (block !== null) {
        const fresh = block.subarray(text.given - made);
        made += block.length;
        text.given += fresh.length;
        if (fresh.length > 0) yield fresh;
      } else if (gunzip.errored) {
        const cut = errorCode(gunzip.errored) === "Z_BUF_ERROR";
        const how = cut ? `ends too early, after ${fed} bytes` : `is not valid (${describeError(gunzip.errored)})`;
        return { problem: `its gzip data ${how}`, from: gunzip.bytesWritten, to: fed };
      } else if (gunzip.readableEnded) {
        return gunzip.bytesWritten < fed ? { problem: "other bytes follow its gzip data", from: 0, to: 0 } : undefined;
      } else if (gunzip.writableLength > 0 || gunzip.writableEnded) {
        // Ending while a write is under way would make that write fail as a whole if the data is cut.
        await new Promise<void>((resolve) => {
          wake = resolve;
        });
      } else {
        const next = await source.next();
        fed += next.done ? 0 : next.value.length;
        if (next.done) gunzip.end();
        else gunzip.write(next.value, ring);
      }
    }
  } finally {
    gunzip.destroy();
  }
}
