const MAX_NAME = 255;

/** Reads a part of a DNS message from front to back. Names may point anywhere before themselves. */
export class Cursor {
  readonly #message: Buffer;
  readonly #end: number;
  #at: number;

  constructor(message: Buffer, at = 0, end = message.length) {
    this.#message = message;
    this.#at = at;
    this.#end = end;
  }

  get left(): number {
    return this.#end - this.#at;
  }

  uint(size: 1 | 2 | 4): number {
    return this.#message.readUIntBE(this.#pass(size), size);
  }

  bytes(size = this.left): Buffer {
    return this.#message.subarray(this.#pass(size), this.#at);
  }

  /** A cursor over the next bytes, which this one passes. */
  part(size: number): Cursor {
    return new Cursor(this.#message, this.#pass(size), this.#at);
  }

  /** A string with its length before it. */
  text(): string {
    return this.bytes(this.uint(1)).toString();
  }

  /** Without the final dot, and with odd bytes escaped as in a zone file. The root is ".". */
  name(): string {
    const labels: string[] = [];
    let cursor: Cursor = this;
    for (let size = 0, jumps = 0, start = this.#at; ; ) {
      const length = cursor.uint(1);
      if (length === 0) return labels.join(".") || ".";
      if (length >= 0xc0) {
        const target = ((length & 0x3f) << 8) | cursor.uint(1);
        if (target >= start || ++jumps > MAX_NAME / 2) throw new Error("a name's pointers form a loop");
        start = target;
        cursor = new Cursor(this.#message, target);
      } else if (length > 63 || size + length + 1 >= MAX_NAME) {
        throw new Error("a name is malformed");
      } else {
        size += length + 1;
        const label = this.#message.toString("latin1", cursor.#pass(length), cursor.#at);
        labels.push(label.replace(/[^!-~]|[.\\]/g, escaped));
      }
    }
  }

  #pass(size: number): number {
    if (size > this.left) throw new Error("the message ends too early");
    this.#at += size;
    return this.#at - size;
  }
}

function escaped(character: string): string {
  return `\\${".\\".includes(character) ? character : `${character.charCodeAt(0)}`.padStart(3, "0")}`;
}
