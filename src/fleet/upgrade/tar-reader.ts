import { Header, Pax } from "tar";

const BLOCK = 512;
const MAX_META_BYTES = 64 * 1024;

export interface TarEntry {
  readonly path: string;
  /** As the `tar` package names them: `File`, `Directory`, `SymbolicLink` and so on. */
  readonly type: string;
  readonly mode: number;
  /** May be read until the next entry is asked for. */
  readonly content: AsyncIterable<Buffer>;
}

/** The entries of a tar stream of at most `limit` bytes. It only reads: what is written where is for the caller. */
export async function* readTar(stream: AsyncIterable<Buffer>, limit: number): AsyncIterable<TarEntry> {
  const chunks = stream[Symbol.asyncIterator]();
  let held: Buffer = Buffer.alloc(0);
  let position = 0;
  async function* upTo(end: number): AsyncIterable<Buffer> {
    if (end > limit) throw new Error(`unpacked, it has more than the ${limit} bytes of upgrade.max_size`);
    while (position < end) {
      if (held.length === 0) {
        const next = await chunks.next();
        if (next.done) throw new Error("it is cut short");
        held = next.value;
      }
      const part = held.subarray(0, end - position);
      held = held.subarray(part.length);
      position += part.length;
      yield part;
    }
  }
  const take = async (size: number): Promise<Buffer> => {
    const parts: Buffer[] = [];
    for await (const part of upTo(position + size)) parts.push(part);
    return Buffer.concat(parts);
  };

  let longPath: string | undefined;
  for (;;) {
    const header = new Header(await take(BLOCK));
    if (header.nullBlock) return;
    const { type, size = 0, mode = 0, path = "" } = header;
    if (!header.cksumValid || !(size >= 0)) throw new Error(`it has no valid tar header at byte ${position - BLOCK}`);
    const end = position + Math.ceil(size / BLOCK) * BLOCK;
    if (type === "ExtendedHeader" || type === "NextFileHasLongPath") {
      if (size > MAX_META_BYTES) throw new Error(`it has a header of ${size} bytes`);
      const text = (await take(size)).toString();
      longPath = (type === "ExtendedHeader" ? Pax.parse(text).path : text.replace(/\0$/, "")) ?? longPath;
    } else if (type !== "GlobalExtendedHeader") {
      yield { path: String(longPath ?? path), type, mode, content: upTo(position + size) };
      longPath = undefined;
    }
    for await (const _ of upTo(end));
  }
}
