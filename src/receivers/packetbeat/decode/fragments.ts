import type { Packet } from "./packet.js";

const MAX_DATAGRAM = 65_535;
const MAX_PIECES = 256;
const TIMEOUT_SECONDS = 30;
const PIECE_OVERHEAD = 800;

interface Unfinished {
  readonly since: number;
  readonly pieces: { readonly offset: number; readonly size: number; readonly bytes: Buffer }[];
  /** Known once the last fragment has come. */
  size: number;
  protocol: number;
  wireLength: number;
  held: number;
}

/** Puts IP fragments together. Where they overlap, the first to arrive wins. */
export class Fragments {
  held = 0;
  readonly #unfinished = new Map<string, Unfinished>();
  readonly #maxBytes: number;
  readonly #count: (name: string) => void;

  constructor(maxBytes: number, count: (name: string) => void) {
    this.#maxBytes = maxBytes;
    this.#count = count;
  }

  /** Takes the packet's payload. If that completes a datagram, the packet becomes the datagram. */
  add(packet: Packet, id: number, offset: number, more: boolean): boolean {
    this.#makeRoom(packet.end - packet.start + PIECE_OVERHEAD, packet.seconds);
    // In IPv6, only the first fragment's protocol counts.
    const key = `${packet.source} ${packet.destination} ${id} ${packet.version === 4 ? packet.protocol : ""}`;
    const size = packet.end - packet.start + packet.missing;
    let datagram = this.#unfinished.get(key);
    if (datagram === undefined) {
      datagram = { since: packet.seconds, pieces: [], size: -1, protocol: 0, wireLength: 0, held: 0 };
      this.#unfinished.set(key, datagram);
    }
    if (offset + size > MAX_DATAGRAM || datagram.pieces.length >= MAX_PIECES) {
      this.#drop(key, datagram);
      return false;
    }
    const bytes = Buffer.allocUnsafeSlow(packet.end - packet.start);
    packet.bytes.copy(bytes, 0, packet.start, packet.end);
    datagram.pieces.push({ offset, size, bytes });
    datagram.wireLength += packet.wireLength;
    datagram.held += bytes.length + PIECE_OVERHEAD;
    this.held += bytes.length + PIECE_OVERHEAD;
    if (offset === 0) datagram.protocol = packet.protocol;
    if (!more && datagram.size < 0) datagram.size = offset + size;
    if (datagram.size < 0 || !assemble(datagram, packet)) return false;
    this.#unfinished.delete(key);
    this.held -= datagram.held;
    return true;
  }

  flush(): void {
    for (const [key, datagram] of this.#unfinished) this.#drop(key, datagram);
  }

  #makeRoom(bytes: number, now: number): void {
    for (const [key, datagram] of this.#unfinished) {
      if (this.held + bytes <= this.#maxBytes && Math.abs(now - datagram.since) <= TIMEOUT_SECONDS) return;
      this.#drop(key, datagram);
    }
  }

  #drop(key: string, datagram: Unfinished): void {
    this.#unfinished.delete(key);
    this.held -= datagram.held;
    this.#count("ip.incomplete_datagrams");
  }
}

function assemble({ pieces, size, protocol, wireLength }: Unfinished, packet: Packet): boolean {
  let covered = 0;
  let captured = 0;
  for (const piece of pieces.toSorted((one, other) => one.offset - other.offset)) {
    if (piece.offset <= covered) covered = Math.max(covered, piece.offset + piece.size);
    if (piece.offset <= captured) captured = Math.max(captured, piece.offset + piece.bytes.length);
  }
  if (covered < size) return false;
  const bytes = Buffer.allocUnsafe(Math.min(size, captured));
  for (const piece of pieces.toReversed()) if (piece.offset < bytes.length) piece.bytes.copy(bytes, piece.offset);
  packet.bytes = bytes;
  packet.start = 0;
  packet.end = bytes.length;
  packet.missing = size - bytes.length;
  packet.protocol = protocol;
  packet.wireLength = wireLength;
  packet.frames = pieces.length;
  return true;
}
