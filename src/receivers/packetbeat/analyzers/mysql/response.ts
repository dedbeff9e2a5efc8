import type { Message } from "../../../../component/analyzer.js";
import type { Timestamp } from "../../../../component/timestamp.js";
import { Cursor } from "../database/cursor.js";
import type { Frame } from "../database/frames.js";
import type { Table } from "../database/table.js";
import { HEADER } from "./packets.js";
import type { Statement } from "./statement.js";
import { binaryRow, type Column, readColumn, readInteger, textRow } from "./values.js";

const MORE_RESULTS = 0x08;
const CURSOR_EXISTS = 0x40;
const PROGRESS_REPORT = 0xffff;
const MAX_COLUMNS = 4096;
const MAX_TABLES = 64;

/** What a command is answered with. */
export type Expected = "text" | "binary" | "rows" | "prepared" | "login" | "list" | "packet";

/** An EOF packet proper. The OK packet that replaces it under CLIENT_DEPRECATE_EOF is longer. */
export function isEof({ bytes, size }: Frame): boolean {
  return bytes[HEADER] === 0xfe && size < HEADER + 7;
}

/**
 * The answer to one command. It goes by the shape of the packets and not by the capabilities agreed on, which a capture
 * that starts in mid-connection lacks.
 */
export class Response implements Message {
  readonly time: Timestamp;
  endTime: Timestamp;
  size = 0;
  lost = false;
  affectedRows = 0;
  insertId: number | bigint = 0;
  rows = 0;
  fields = 0;
  readonly tables = new Set<string>();
  error: { readonly code: number; readonly message: string } | undefined;
  statementId: number | undefined;
  /** The server has asked for a file of the client's. */
  wantsFile = false;
  readonly table: Table | undefined;
  readonly #expected: Expected;
  readonly #statement: Statement | undefined;
  #state: "start" | "parameters" | "columns" | "separator" | "rows";
  #columns: readonly Column[];
  #defined: Column[] = [];
  #parametersLeft = 0;
  #columnCount = 0;

  constructor(time: Timestamp, expected: Expected, statement: Statement | undefined, table: Table | undefined) {
    this.time = this.endTime = time;
    this.#expected = expected;
    this.#statement = statement;
    this.table = table;
    this.#state = expected === "rows" ? "rows" : "start";
    this.#columns = statement?.columns ?? [];
    if (expected === "rows") this.#describe(this.#columns.length);
  }

  get inRows(): boolean {
    return this.#state === "rows";
  }

  /** Returns whether that was its last packet. */
  add(packet: Frame): boolean {
    this.size += packet.size;
    this.endTime = packet.endTime;
    this.lost ||= packet.lost;
    this.wantsFile = false;
    const cursor = new Cursor(packet.bytes, HEADER);
    const marker = packet.bytes[HEADER];
    if (marker === 0xff) return this.#fail(cursor);
    switch (this.#state) {
      case "start":
        return this.#begin(cursor, marker);
      case "parameters":
        if (--this.#parametersLeft > 0) return false;
        this.#state = "columns";
        return this.#columnCount === 0;
      case "columns":
        return !isEof(packet) && this.#define(cursor, packet);
      case "separator":
        this.#state = "rows";
        return isEof(packet) ? (eofStatus(cursor) & CURSOR_EXISTS) !== 0 : this.#row(cursor, packet);
      case "rows":
        return this.#row(cursor, packet);
    }
  }

  #fail(cursor: Cursor): boolean {
    cursor.claim(1);
    const code = cursor.uintLE(2);
    if (code === PROGRESS_REPORT) return false;
    const state = cursor.bytes[cursor.at] === 0x23 ? `${cursor.text(6).slice(1)}: ` : "";
    this.error = { code, message: state + cursor.text(Math.max(0, cursor.left)) };
    return true;
  }

  #begin(cursor: Cursor, marker: number | undefined): boolean {
    if (this.#expected === "packet") return true;
    if (this.#expected === "login") return marker === 0;
    if (this.#expected === "list") return marker === 0xfe;
    if (this.#expected === "prepared") return this.#prepared(cursor);
    if (marker === 0) return this.#endResult(this.#readOk(cursor));
    if (marker === 0xfb) {
      this.wantsFile = true;
      return false;
    }
    this.#columnCount = checked(Number(readInteger(cursor)));
    if (cursor.left > 1) throw new Error("a response does not begin as a result does");
    // With cached or optional metadata, a byte says whether the definitions follow.
    if (cursor.left === 1 && cursor.uint8() === 0) this.#describe(this.#columnCount);
    else this.#state = "columns";
    return false;
  }

  #prepared(cursor: Cursor): boolean {
    if (cursor.uint8() !== 0) throw new Error("the response to a prepare is neither OK nor an error");
    this.statementId = cursor.uintLE(4);
    this.#columnCount = checked(cursor.uintLE(2));
    this.#parametersLeft = cursor.uintLE(2);
    if (this.#statement !== undefined) this.#statement.parameterCount = this.#parametersLeft;
    this.#state = this.#parametersLeft > 0 ? "parameters" : "columns";
    const withoutMetadata = cursor.left === 4 && cursor.bytes.at(-1) === 0;
    return withoutMetadata || this.#parametersLeft + this.#columnCount === 0;
  }

  #define(cursor: Cursor, { lost }: Frame): boolean {
    this.#defined.push(lost ? { name: "", table: undefined, type: 0xfd } : readColumn(cursor));
    if (this.#defined.length < this.#columnCount) return false;
    this.#columns = this.#defined;
    this.#defined = [];
    if (this.#statement !== undefined) this.#statement.columns = this.#columns;
    if (this.#expected === "prepared") return true;
    this.#describe(this.#columnCount);
    return false;
  }

  #describe(count: number): void {
    if (this.#state !== "rows") this.#state = "separator";
    this.fields ||= count;
    for (const { table } of this.#columns) if (table && this.tables.size < MAX_TABLES) this.tables.add(table);
    if (this.#columns.length > 0) this.table?.header(this.#columns);
  }

  #row(cursor: Cursor, packet: Frame): boolean {
    // A row that begins with this byte has a value of 16 MiB or more.
    if (packet.bytes[HEADER] === 0xfe && packet.size < 0xffffff) {
      return this.#endResult(isEof(packet) ? eofStatus(cursor) : this.#readOk(cursor));
    }
    this.rows++;
    if (this.table?.wantsRows) {
      const cut = packet.bytes.length < packet.size;
      this.table.row(this.#expected === "text" ? textRow(cursor, cut) : binaryRow(cursor, this.#columns, cut));
    }
    return false;
  }

  /** Returns the server's status. */
  #readOk(cursor: Cursor): number {
    cursor.claim(1);
    this.affectedRows += Number(readInteger(cursor));
    this.insertId = readInteger(cursor) || this.insertId;
    return cursor.left >= 2 ? cursor.uintLE(2) : 0;
  }

  #endResult(status: number): boolean {
    this.#state = "start";
    return (status & MORE_RESULTS) === 0;
  }
}

function eofStatus(cursor: Cursor): number {
  return cursor.left >= 5 ? cursor.bytes.readUInt16LE(cursor.at + 3) : 0;
}

function checked(columns: number): number {
  if (columns > MAX_COLUMNS) throw new Error(`a result has more than ${MAX_COLUMNS} columns`);
  return columns;
}
