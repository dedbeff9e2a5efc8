import { Packet } from "../decode/packet.js";

/** The largest packet or block. libpcap writes no packet beyond 256 KiB. */
export const MAX_RECORD = 16 * 1024 * 1024;
/** The last second of the year 9999. */
const MAX_SECONDS = 253_402_300_799n;
const MAX_INTERFACES = 65_536;

const SECTION = 0x0a0d0d0a;
const [INTERFACE, OLD_PACKET, SIMPLE_PACKET, ENHANCED_PACKET] = [1, 2, 3, 6];
const [TIME_RESOLUTION, TIME_OFFSET] = [9, 14];

/** The capture cannot be read beyond this point. */
export class CaptureError extends Error {
  override readonly name = "CaptureError";
}

interface Interface {
  readonly linkType: number;
  readonly snaplen: number;
  ticksPerSecond: bigint;
  offsetSeconds: bigint;
}

/** Reads pcap and pcapng, in either byte order, from blocks of bytes that may be cut anywhere. */
export class CaptureParser {
  /** How many bytes are read. */
  offset = 0;
  /** The size of the record that `parse` stopped at. */
  needed = 0;
  readonly #packet = new Packet();
  readonly #onPacket: (packet: Packet) => boolean;
  #format: "pcap" | "pcapng" | undefined;
  #refused = false;
  #littleEndian = true;
  #nanosPerTick = 1000;
  #recordHeader = 16;
  #interfaces: Interface[] = [];

  constructor(onPacket: (packet: Packet) => boolean) {
    this.#onPacket = onPacket;
  }

  /** Hands on whole packets until one is refused, and returns how many bytes it has used. The others must come again. */
  parse(bytes: Buffer): number {
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    let at = 0;
    this.#refused = false;
    for (;;) {
      const left = bytes.length - at;
      if (this.#format === "pcap") this.needed = this.#record(bytes, view, at, left);
      else if (this.#format === "pcapng") this.needed = this.#block(bytes, view, at, left);
      else this.needed = this.#fileHeader(view, left);
      if (this.needed > left || this.#refused) return at;
      at += this.needed;
      this.offset += this.needed;
    }
  }

  // Each of these three returns the size of its record, and has read it if that much is left.
  #fileHeader(view: DataView, left: number): number {
    if (left < 4) return 4;
    if (view.getUint32(0) === SECTION) {
      this.#format = "pcapng";
      return 0;
    }
    this.#littleEndian = view.getUint8(0) !== 0xa1;
    const magic = view.getUint32(0, this.#littleEndian);
    if (magic === 0xa1b23c4d) this.#nanosPerTick = 1;
    else if (magic === 0xa1b2cd34) this.#recordHeader = 24;
    else if (view.getUint16(0) === 0x1f8b) throw new CaptureError("it is compressed with gzip; unpack it first");
    else if (magic !== 0xa1b2c3d4) throw new CaptureError("it is neither pcap nor pcapng");
    if (left < 24) return 24;
    this.#packet.linkType = view.getUint32(20, this.#littleEndian) & 0xffff;
    this.#format = "pcap";
    return 24;
  }

  #record(bytes: Buffer, view: DataView, at: number, left: number): number {
    if (left < 16) return 16;
    const little = this.#littleEndian;
    const captured = view.getUint32(at + 8, little);
    if (captured > MAX_RECORD) throw this.#damaged(`a packet claims ${captured} bytes`);
    const size = this.#recordHeader + captured;
    if (size > left) return size;
    const nanos = view.getUint32(at + 4, little) * this.#nanosPerTick;
    this.#packet.seconds = view.getUint32(at, little) + Math.floor(nanos / 1e9);
    this.#packet.nanos = (nanos % 1e9) | 0;
    this.#emit(bytes, at + this.#recordHeader, captured, view.getUint32(at + 12, little));
    return size;
  }

  #block(bytes: Buffer, view: DataView, at: number, left: number): number {
    if (left < 12) return 12;
    if (view.getUint32(at) === SECTION) {
      this.#littleEndian = view.getUint8(at + 8) === 0x4d;
      if (view.getUint32(at + 8, this.#littleEndian) !== 0x1a2b3c4d) throw this.#damaged("a section has no byte order");
      this.#interfaces = [];
    }
    const little = this.#littleEndian;
    const type = view.getUint32(at, little);
    const size = view.getUint32(at + 4, little);
    if (size < 12 || size % 4 !== 0 || size > MAX_RECORD) throw this.#damaged(`a block claims ${size} bytes`);
    if (size > left) return size;
    if (view.getUint32(at + size - 4, little) !== size) throw this.#damaged("the two lengths of a block differ");
    if (type === ENHANCED_PACKET || type === OLD_PACKET) {
      const captured = size < 32 ? 0 : view.getUint32(at + 20, little);
      if (32 + captured > size) throw this.#damaged("a packet is larger than its block");
      const from = this.#select(type === OLD_PACKET ? view.getUint16(at + 8, little) : view.getUint32(at + 8, little));
      this.#setTime(from, view.getUint32(at + 12, little), view.getUint32(at + 16, little));
      this.#emit(bytes, at + 28, captured, view.getUint32(at + 24, little));
    } else if (type === SIMPLE_PACKET && size >= 16) {
      // It has no time, and keeps that of the packet before it.
      const length = view.getUint32(at + 8, little);
      this.#emit(bytes, at + 12, Math.min(length, size - 16, this.#select(0).snaplen || length), length);
    } else if (type === INTERFACE) {
      this.#addInterface(view, at + 8, at + size - 4);
    }
    return size;
  }

  #addInterface(view: DataView, start: number, end: number): void {
    if (start + 8 > end) throw this.#damaged("the description of an interface is too short");
    if (this.#interfaces.length >= MAX_INTERFACES) throw this.#damaged(`it has over ${MAX_INTERFACES} interfaces`);
    const little = this.#littleEndian;
    const [linkType, snaplen] = [view.getUint16(start, little), view.getUint32(start + 4, little)];
    const added: Interface = { linkType, snaplen, ticksPerSecond: 1_000_000n, offsetSeconds: 0n };
    for (let at = start + 8; at + 4 <= end; ) {
      const [code, length] = [view.getUint16(at, little), view.getUint16(at + 2, little)];
      if (code === 0 || at + 4 + length > end) break;
      if (code === TIME_RESOLUTION && length === 1) {
        const resolution = view.getUint8(at + 4);
        added.ticksPerSecond = (resolution < 0x80 ? 10n : 2n) ** BigInt(resolution & 0x7f);
      } else if (code === TIME_OFFSET && length === 8) {
        added.offsetSeconds = view.getBigInt64(at + 4, little);
      }
      at += 4 + ((length + 3) & ~3);
    }
    this.#interfaces.push(added);
  }

  #select(index: number): Interface {
    const found = this.#interfaces[index];
    if (found === undefined) throw this.#damaged(`a packet is from interface ${index}, which is not described`);
    this.#packet.linkType = found.linkType;
    return found;
  }

  #setTime({ ticksPerSecond, offsetSeconds }: Interface, high: number, low: number): void {
    const ticks = (BigInt(high) << 32n) | BigInt(low);
    const seconds = ticks / ticksPerSecond + offsetSeconds;
    this.#packet.seconds = Number(seconds < 0n ? 0n : seconds > MAX_SECONDS ? MAX_SECONDS : seconds);
    this.#packet.nanos = Number(((ticks % ticksPerSecond) * 1_000_000_000n) / ticksPerSecond);
  }

  #emit(bytes: Buffer, start: number, captured: number, wireLength: number): void {
    const packet = this.#packet;
    packet.bytes = bytes;
    packet.start = start;
    packet.end = start + captured;
    packet.wireLength = Math.max(captured, wireLength);
    this.#refused = !this.#onPacket(packet);
  }

  #damaged(what: string): CaptureError {
    return new CaptureError(`it is damaged at byte ${this.offset}: ${what}`);
  }
}
