import { Cursor } from "../database/cursor.js";

/** Reads TLS's presentation language, where a vector follows its length in bytes. */
export class Vectors extends Cursor {
  constructor(bytes: Buffer) {
    super(bytes, 0);
  }

  fixed(size: number): Buffer {
    return this.bytes.subarray(this.claim(size), this.at);
  }

  opaque(lengthSize: number): Buffer {
    return this.fixed(this.uintBE(lengthSize));
  }

  list<Item>(lengthSize: number, read: (items: Vectors) => Item): Item[] {
    const items = new Vectors(this.opaque(lengthSize));
    const list: Item[] = [];
    while (items.left > 0) list.push(read(items));
    return list;
  }

  numbers(lengthSize: number, itemSize: number): number[] {
    return this.list(lengthSize, (items) => items.uintBE(itemSize));
  }
}
