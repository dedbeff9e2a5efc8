/** Reads the stored start of a message. A number beyond its end throws, and text is cut there. */
export class Cursor {
  readonly bytes: Buffer;
  at: number;

  constructor(bytes: Buffer, at: number) {
    this.bytes = bytes;
    this.at = at;
  }

  get left(): number {
    return this.bytes.length - this.at;
  }

  /** Moves past `size` bytes that must be there, and returns where they start. */
  claim(size: number): number {
    if (size > this.left) throw new RangeError("a message ends too early");
    this.at += size;
    return this.at - size;
  }

  uint8(): number {
    return this.bytes[this.claim(1)] as number;
  }

  uintBE(size: number): number {
    return this.bytes.readUIntBE(this.claim(size), size);
  }

  uintLE(size: number): number {
    return this.bytes.readUIntLE(this.claim(size), size);
  }

  int32BE(): number {
    return this.bytes.readInt32BE(this.claim(4));
  }

  int32LE(): number {
    return this.bytes.readInt32LE(this.claim(4));
  }

  slice(size: number): Buffer {
    this.at += size;
    return this.bytes.subarray(this.at - size, this.at);
  }

  text(size: number, limit = size): string {
    const from = Math.min(this.at, this.bytes.length);
    this.at += size;
    return this.bytes.toString("utf8", from, Math.min(this.bytes.length, from + Math.min(size, limit)));
  }

  /** Text that ends with a zero byte. */
  terminated(): string {
    const end = this.bytes.indexOf(0, this.at);
    const text = this.text(end < 0 ? Math.max(0, this.left) : end - this.at);
    this.at++;
    return text;
  }
}
