import type { Stream } from "../../../../component/analyzer.js";
import { textOf } from "../messaging/text.js";
import type { ThriftOptions } from "./options.js";
import type { Type, Wire } from "./wire.js";

/** Thrift's own default. */
const MAX_NESTING = 64;
/** Of one message. The limits on strings and collections multiply when these nest. */
const MAX_CHARACTERS = 256 * 1024;
const MORE = "...";

/** Yields whenever it waits for bytes. */
export type Reading<Result> = Generator<void, Result, void>;

export interface Struct {
  /** The fields that are shown. */
  readonly fields: readonly (readonly [id: number, text: string])[];
  /** Whether there were others. */
  readonly more: boolean;
  readonly firstId: number | undefined;
}

export function structText({ fields, more }: Struct, names?: ReadonlyMap<number, string>): string {
  const parts = fields.map(([id, text]) => `${names?.get(id) ?? id}: ${text}`);
  if (more) parts.push(MORE);
  return `(${parts.join(", ")})`;
}

/** Turns the body of one message into text as it arrives. What is not `shown` passes without being stored. */
export class Values {
  /** How much text it holds. */
  characters = 0;
  /** A struct had more than `drop_after_n_struct_fields`. */
  tooManyFields = false;
  readonly #stream: Stream;
  readonly #wire: Wire;
  readonly #options: ThriftOptions;

  constructor(stream: Stream, wire: Wire, options: ThriftOptions) {
    this.#stream = stream;
    this.#wire = wire;
    this.#options = options;
  }

  *struct(shown: boolean, depth = 0): Reading<Struct> {
    const fields: [number, string][] = [];
    let firstId: number | undefined;
    for (let count = 0, id = 0; ; ) {
      const field = this.#wire.field(this.#stream, id);
      if (field === "stop") return { fields, more: count > fields.length, firstId };
      if (field === undefined) {
        yield;
        continue;
      }
      id = field.id;
      firstId ??= id;
      // A reply is a struct of one field, which no limit should hide.
      const showing = shown && ((depth === 0 && count === 0) || this.#hasRoom(count));
      if (++count > this.#options.drop_after_n_struct_fields) this.tooManyFields = true;
      const text = field.text ?? (yield* this.#value(field.type, showing, depth + 1));
      if (showing) fields.push([id, text]);
    }
  }

  #hasRoom(count: number): boolean {
    return count < this.#options.collection_max_size && this.characters < MAX_CHARACTERS;
  }

  *#value(type: Type, shown: boolean, depth: number): Reading<string> {
    if (depth > MAX_NESTING) throw new Error("a value nests too deeply");
    if (shown) this.characters += 8;
    if (type === "struct") return structText(yield* this.struct(shown, depth));
    if (type === "list" || type === "set" || type === "map") return yield* this.#collection(type, shown, depth);
    if (type === "string") return yield* this.#string(shown);
    for (; ; yield) {
      const text = this.#wire.scalar(this.#stream, type);
      if (text !== undefined) return text;
    }
  }

  *#collection(kind: Type, shown: boolean, depth: number): Reading<string> {
    let header = this.#wire.collection(this.#stream, kind === "map");
    for (; header === undefined; header = this.#wire.collection(this.#stream, kind === "map")) yield;
    const { types, count } = header;
    const parts: string[] = [];
    while (shown && parts.length < count && this.#hasRoom(parts.length)) {
      const texts: string[] = [];
      for (const type of types) texts.push(yield* this.#value(type, true, depth + 1));
      parts.push(texts.join(": "));
    }
    const rest = count - parts.length;
    const width = types.reduce((sum, type) => sum + (this.#wire.widths[type] ?? Number.NaN), 0);
    if (Number.isNaN(width)) {
      for (let left = rest; left > 0; left--) for (const type of types) yield* this.#value(type, false, depth + 1);
    } else if (!this.#stream.skip(rest * width)) {
      yield;
    }
    if (rest > 0) parts.push(MORE);
    return kind === "list" ? `[${parts.join(", ")}]` : `{${parts.join(", ")}}`;
  }

  *#string(shown: boolean): Reading<string> {
    const stream = this.#stream;
    let size = this.#wire.length(stream);
    for (; size === undefined; size = this.#wire.length(stream)) yield;
    let text = '"*"';
    if (shown && !this.#options.obfuscate_strings) {
      const kept = Math.min(size, this.#options.string_max_size, MAX_CHARACTERS);
      while (!stream.has(kept)) yield;
      const [bytes, more] = [stream.peek(0, kept), kept < size ? MORE : ""];
      const decoded = textOf(bytes, kept < size);
      text = decoded === undefined ? bytes.toString("hex") + more : JSON.stringify(decoded + more);
      this.characters += text.length;
    }
    if (!stream.skip(size)) yield;
    return text;
  }
}
