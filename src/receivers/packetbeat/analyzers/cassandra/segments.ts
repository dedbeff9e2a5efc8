/** The outer framing of protocol version 5, which begins when the server has answered STARTUP. */
import type { Stream } from "../../../../component/analyzer.js";
import { unlz4 } from "./compression.js";

export type Framing = "plain" | "lz4";

const LENGTH_MASK = 0x1ffff;
const TRAILER = 4;

/** Tells a segment by the checksum of its header. Needs 8 bytes. */
export function framingAt(stream: Stream): Framing | undefined {
  return isIntact(stream, 3) ? "plain" : isIntact(stream, 5) ? "lz4" : undefined;
}

/** Consumes a segment and returns its payload, or nothing if it is not all there yet. */
export function takeSegment(stream: Stream, framing: Framing): Buffer | undefined {
  const header = framing === "lz4" ? 8 : 6;
  if (!stream.has(header)) return undefined;
  if (!isIntact(stream, header - 3)) throw new Error("a segment's header has a wrong checksum");
  const size = stream.uint32LE(0) & LENGTH_MASK;
  if (!stream.has(header + size + TRAILER)) return undefined;
  const plainSize = framing === "lz4" ? (stream.uint32LE(2) >>> 1) & LENGTH_MASK : 0;
  const payload = stream.take(header + size + TRAILER).subarray(header, header + size);
  if (plainSize === 0) return payload;
  const { bytes } = unlz4(payload, plainSize, plainSize);
  if (bytes.length < plainSize) throw new Error("a compressed segment is damaged");
  return bytes;
}

function isIntact(stream: Stream, size: number): boolean {
  let crc = 0x875060;
  for (let at = 0; at < size; at++) {
    crc ^= stream.uint8(at) << 16;
    for (let bit = 0; bit < 8; bit++) crc = crc & 0x800000 ? (crc << 1) ^ 0x1974f0b : crc << 1;
  }
  return crc === stream.uint32LE(size - 1) >>> 8;
}
