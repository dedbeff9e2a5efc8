/** Builds a request in Kafka's classic encoding. Large byte strings are referred to, not copied. */
export class Writer {
  readonly #pieces: Uint8Array[] = [];
  #small: number[] = [];

  int8(value: number): this {
    this.#small.push(value & 0xff);
    return this;
  }

  int16(value: number): this {
    return this.int8(value >> 8).int8(value);
  }

  int32(value: number): this {
    return this.int16(value >> 16).int16(value);
  }

  int64(value: number): this {
    return this.int32(Math.floor(value / 2 ** 32)).int32(value | 0);
  }

  string(text: string | undefined): this {
    if (text === undefined) return this.int16(-1);
    const bytes = Buffer.from(text);
    this.int16(bytes.length);
    for (const byte of bytes) this.#small.push(byte);
    return this;
  }

  bytes(...parts: Uint8Array[]): this {
    this.int32(sizeOf(parts));
    this.pieces().push(...parts);
    return this;
  }

  list<Item>(items: Iterable<Item>, write: (item: Item) => unknown): this {
    const all = [...items];
    this.int32(all.length);
    for (const item of all) write(item);
    return this;
  }

  /** The list of topics, each with its list of partitions, that most requests have. `write` adds to the number. */
  partitions<Item extends Place>(items: Iterable<Item>, write: (item: Item) => unknown): this {
    return this.list(
      grouped(items, ({ topic }) => topic),
      ([topic, own]) =>
        this.string(topic).list(own, (item) => {
          this.int32(item.partition);
          write(item);
        }),
    );
  }

  pieces(): Uint8Array[] {
    if (this.#small.length > 0) this.#pieces.push(Buffer.from(this.#small));
    this.#small = [];
    return this.#pieces;
  }
}

/** Reads an answer. Throws a `RangeError` past its end. */
export class Reader {
  readonly #data: Buffer;
  #at = 0;

  constructor(data: Buffer) {
    this.#data = data;
  }

  /** Returns where the skipped bytes start. */
  #pass(size: number): number {
    if (this.#at + size > this.#data.length) throw new RangeError("the broker's answer ends too soon");
    this.#at += size;
    return this.#at - size;
  }

  skip(size: number): this {
    this.#pass(size);
    return this;
  }

  int16(): number {
    return this.#data.readInt16BE(this.#pass(2));
  }

  int32(): number {
    return this.#data.readInt32BE(this.#pass(4));
  }

  int64(): number {
    return readInt64(this.#data, this.#pass(8));
  }

  bigInt64(): bigint {
    return this.#data.readBigInt64BE(this.#pass(8));
  }

  /** Null is read as empty, here and below. */
  string(): string {
    return this.#data.toString("utf8", this.#pass(Math.max(0, this.int16())), this.#at);
  }

  bytes(): Buffer {
    return this.#data.subarray(this.#pass(Math.max(0, this.int32())), this.#at);
  }

  list<Item>(read: () => Item): Item[] {
    const items: Item[] = [];
    for (let left = this.int32(); left > 0; left--) items.push(read());
    return items;
  }

  /** The counterpart of `Writer.partitions`. */
  partitions<Item extends object>(read: () => Item): (Place & Item)[] {
    return this.list(() => {
      const topic = this.string();
      return this.list(() => ({ topic, partition: this.int32(), ...read() }));
    }).flat();
  }
}

export interface Place {
  readonly topic: string;
  readonly partition: number;
}

export function nameOfPlace({ topic, partition }: Place): string {
  return `${topic}/${partition}`;
}

/** Exact up to 2^53, which no offset or time reaches. */
export function readInt64(data: Buffer, at: number): number {
  return data.readInt32BE(at) * 2 ** 32 + data.readUInt32BE(at + 4);
}

export function sizeOf(pieces: readonly Uint8Array[]): number {
  return pieces.reduce((sum, piece) => sum + piece.length, 0);
}

export function grouped<Item, Key>(items: Iterable<Item>, keyOf: (item: Item) => Key): Map<Key, Item[]> {
  const groups = new Map<Key, Item[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.get(key)?.push(item)) groups.set(key, [item]);
  }
  return groups;
}
