import { inflateSync } from "node:zlib";
import { type Decompress, loadDecompressor } from "../../../../protocols/kafka/compression.js";
import { Cursor } from "../database/cursor.js";

export const HEADER = 16;
/** The server's own limit. */
export const MAX_MESSAGE_BYTES = 48_000_000;
export const OP = Object.freeze({
  REPLY: 1,
  UPDATE: 2001,
  INSERT: 2002,
  QUERY: 2004,
  GET_MORE: 2005,
  DELETE: 2006,
  KILL_CURSORS: 2007,
  COMMAND: 2010,
  COMMAND_REPLY: 2011,
  COMPRESSED: 2012,
  MSG: 2013,
});
const CHECKSUM_PRESENT = 1;
const MORE_TO_COME = 2;

export interface Sections {
  readonly moreToCome: boolean;
  /** Nothing if it lies beyond what was stored. */
  readonly body: Buffer | undefined;
  readonly sequences: readonly { readonly name: string; readonly documents: Cursor }[];
}

export function isOpcode(code: number): boolean {
  return code === OP.REPLY || (code >= OP.UPDATE && code <= OP.MSG && (Object.values(OP) as number[]).includes(code));
}

export function readDocument(cursor: Cursor): Buffer | undefined {
  if (cursor.left < 5) return undefined;
  const size = cursor.bytes.readInt32LE(cursor.at);
  if (size < 5) throw new Error("a document has an impossible length");
  return cursor.slice(size);
}

export function* readDocuments(cursor: Cursor): Generator<Buffer> {
  for (let document = readDocument(cursor); document !== undefined; document = readDocument(cursor)) yield document;
}

/** Reads OP_MSG. A checksum is too short to be taken for a section. */
export function readSections(cursor: Cursor): Sections {
  const flags = cursor.uintLE(4);
  const sequences: { name: string; documents: Cursor }[] = [];
  let body: Buffer | undefined;
  while (cursor.left > (flags & CHECKSUM_PRESENT ? 9 : 5)) {
    const kind = cursor.uint8();
    const section = readDocument(cursor) as Buffer;
    if (kind === 0) body = section;
    else if (kind === 1) {
      const documents = new Cursor(section, 4);
      if (sequences.length < 16) sequences.push({ name: documents.terminated(), documents });
    } else throw new Error("a section is of an unknown kind");
  }
  return { moreToCome: (flags & MORE_TO_COME) !== 0, body, sequences };
}

/** By their ids in OP_COMPRESSED. */
export async function loadDecompressors(): Promise<readonly Decompress[]> {
  const zlib: Decompress = (data, limit) => inflateSync(data, { maxOutputLength: limit });
  return [await loadDecompressor("none"), await loadDecompressor("snappy"), zlib, await loadDecompressor("zstd")];
}
