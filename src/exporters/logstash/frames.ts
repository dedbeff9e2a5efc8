import { promisify } from "node:util";
import { deflate } from "node:zlib";
import type { BufferPool } from "../../component/buffer-pool.js";

// Version 2 of the Beats protocol. A frame is the digit 2, a letter, and big-endian 32-bit numbers:
//   2W count                  opens a window of so many events
//   2J sequence length JSON   one event; each window counts from 1
//   2C length zlib-data       holds the 2J frames of a window
//   2A sequence               from the server: the oldest open window is taken up to here; 0 means "still working"
const WINDOW = 0x3257;
const DOCUMENT = 0x324a;
const COMPRESSED = 0x3243;
const ACK = 0x3241;
const SHORT_FRAME_BYTES = 6;
const DOCUMENT_HEADER_BYTES = 10;

/** A fault that trying again will not mend until someone changes a setting, here or at the server. */
export class SetupError extends Error {}

export interface Window {
  readonly count: number;
  readonly parts: readonly Buffer[];
  /** Call it once the parts are no longer read. */
  release(): void;
}

/** Copies `documents` before it first waits. */
export async function packWindow(documents: readonly Buffer[], level: number, buffers: BufferPool): Promise<Window> {
  const count = documents.length;
  let size = count * DOCUMENT_HEADER_BYTES;
  for (const document of documents) size += document.length;
  const buffer = buffers.take(size);
  const view = new DataView(buffer.buffer, buffer.byteOffset, size);
  for (let index = 0, at = 0; index < count; index++) {
    const document = documents[index] as Buffer;
    view.setUint16(at, DOCUMENT);
    view.setUint32(at + 2, index + 1);
    view.setUint32(at + 6, document.length);
    buffer.set(document, at + DOCUMENT_HEADER_BYTES);
    at += DOCUMENT_HEADER_BYTES + document.length;
  }
  const frames = buffer.subarray(0, size);
  const opening = shortFrame(WINDOW, count);
  if (level === 0) return { count, parts: [opening, frames], release: () => buffers.give(buffer) };
  // Each chunk of output is one trip to the thread pool.
  const packed = await promisify(deflate)(frames, { level, chunkSize: Math.max(1024, size >> 2) });
  buffers.give(buffer);
  return { count, parts: [opening, shortFrame(COMPRESSED, packed.length), packed], release: () => undefined };
}

export function emptyWindow(): Buffer {
  return shortFrame(WINDOW, 0);
}

function shortFrame(kind: number, value: number): Buffer {
  const frame = Buffer.allocUnsafe(SHORT_FRAME_BYTES);
  frame.writeUInt16BE(kind);
  frame.writeUInt32BE(value, 2);
  return frame;
}

/** Finds the acknowledgements in what a server sends, however it is cut up. */
export class AckReader {
  #rest: Buffer = Buffer.alloc(0);

  /** Yields each sequence number. Throws at anything that is not an acknowledgement. */
  *read(chunk: Buffer): Generator<number> {
    const data = this.#rest.length === 0 ? chunk : Buffer.concat([this.#rest, chunk]);
    let at = 0;
    for (; at + SHORT_FRAME_BYTES <= data.length; at += SHORT_FRAME_BYTES) {
      if (data.readUInt16BE(at) !== ACK) throw new SetupError(explain(data.subarray(at)));
      yield data.readUInt32BE(at + 2);
    }
    this.#rest = data.subarray(at);
  }
}

function explain(answer: Buffer): string {
  if (answer[0] === 0x15 && answer[1] === 0x03) return "the server expects TLS; set ssl.enabled";
  const kind = answer.toString("latin1", 0, 5) === "HTTP/" ? "HTTP" : "something other than the Beats protocol";
  return `the server answers with ${kind}; the port must be that of a beats input`;
}
