import type { Connection } from "../../../../component/analyzer.js";
import type { SqlOptions } from "./sql.js";

/** The first rows of a response, as CSV with a line for each. */
export class Table {
  #text = "";
  #rowsLeft: number;
  #headersLeft: number;
  readonly #rowLength: number;
  readonly #connection: Connection;

  constructor(connection: Connection, { max_rows, max_row_length }: SqlOptions) {
    this.#connection = connection;
    this.#rowsLeft = max_rows;
    this.#headersLeft = max_rows + 1;
    this.#rowLength = max_row_length;
  }

  get text(): string {
    return this.#text;
  }

  get wantsRows(): boolean {
    return this.#rowsLeft > 0;
  }

  header(columns: readonly { readonly name: string }[]): void {
    if (this.#text !== "" && !this.wantsRows) return;
    if (this.#headersLeft-- > 0) this.#line(columns.map(({ name }) => name));
  }

  row(values: Iterable<string>): void {
    const cells: string[] = [];
    let room = this.#rowLength;
    for (const value of values) {
      if (room <= 0) break;
      const size = Buffer.byteLength(value);
      cells.push(
        size <= room
          ? value
          : Buffer.from(value)
              .toString("utf8", 0, room)
              .replace(/\uFFFD$/, ""),
      );
      room -= size;
    }
    this.#rowsLeft--;
    this.#line(cells);
  }

  /** The text no longer counts as the connection's memory. */
  release(): void {
    this.#connection.retain(-this.#text.length);
  }

  #line(cells: readonly string[]): void {
    const line = `${cells.map(quoted).join(",")}\n`;
    this.#text += line;
    this.#connection.retain(line.length);
  }
}

function quoted(value: string): string {
  const text = value.replaceAll("\n", "\\n");
  return /^\s|[",\r]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}
