import { ipv4At, ipv6At } from "../../decode/addresses.js";
import { Cursor } from "../database/cursor.js";

/** Reads the types of the specification's section "Notations". */
export class Notation extends Cursor {
  readonly version: number;

  constructor(bytes: Buffer, version: number) {
    super(bytes, 0);
    this.version = version;
  }

  /** Results have ids of their metadata. Version 65 branched off before that. */
  get hasMetadataIds(): boolean {
    return this.version >= 5 && this.version !== 65;
  }

  short(): number {
    return this.uintBE(2);
  }

  string(): string {
    return this.bytes.toString("utf8", this.claim(this.short()), this.at);
  }

  /** Cut where the stored bytes end. */
  longString(): string {
    return this.text(this.uintBE(4));
  }

  strings(): string[] {
    return this.repeated(this.short(), () => this.string());
  }

  hex(size: number): string {
    return this.bytes.toString("hex", this.claim(size), this.at);
  }

  /** A negative length stands for a null or an unset value. */
  valueSize(): number {
    return Math.max(0, this.int32BE());
  }

  uuid(): string {
    return this.hex(16).replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
  }

  address(): string {
    const size = this.uint8();
    if (size !== 4 && size !== 16) throw new RangeError("an address has an impossible length");
    return (size === 4 ? ipv4At : ipv6At)(this.bytes, this.claim(size));
  }

  /** `read` must consume something, so that a false count ends with the bytes. */
  repeated<Item>(count: number, read: () => Item): Item[] {
    const items: Item[] = [];
    while (items.length < count) items.push(read());
    return items;
  }
}
