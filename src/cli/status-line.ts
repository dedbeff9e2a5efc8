const ERASE = "\r\x1b[K";

type Write = NodeJS.WriteStream["write"];
type Terminal = Pick<NodeJS.WriteStream, "write" | "columns">;

/** One line at the bottom of a terminal that is written over and over. It makes way for all other output. */
export class StatusLine {
  readonly #terminal: Terminal;
  readonly #write: (text: string) => void;
  readonly #originals = new Map<Terminal, Write>();
  #shown = false;
  /** Other output has left a line unfinished, which must not be written over. */
  #midLine = false;

  /** `others` are further streams that lead to the same screen. */
  constructor(terminal: Terminal, others: readonly Terminal[]) {
    this.#terminal = terminal;
    this.#write = terminal.write.bind(terminal);
    for (const stream of [terminal, ...others]) {
      const original = stream.write;
      this.#originals.set(stream, original);
      stream.write = ((...parts: Parameters<Write>) => {
        const [data] = parts;
        this.#erase();
        if (data.length > 0) this.#midLine = data.at(-1) !== (typeof data === "string" ? "\n" : 0x0a);
        return original.apply(stream, parts);
      }) as Write;
    }
  }

  show(text: string): void {
    if (this.#midLine) return;
    // A line that wraps could not be erased.
    this.#write(ERASE + text.slice(0, (this.#terminal.columns || 80) - 1));
    this.#shown = true;
  }

  close(): void {
    this.#erase();
    for (const [stream, write] of this.#originals) stream.write = write;
  }

  #erase(): void {
    if (this.#shown) this.#write(ERASE);
    this.#shown = false;
  }
}
