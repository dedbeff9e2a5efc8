import type { Message } from "../../../../component/analyzer.js";
import type { Timestamp } from "../../../../component/timestamp.js";
import type { Cursor } from "../database/cursor.js";
import type { Frame } from "../database/frames.js";
import type { Table } from "../database/table.js";
import type { Portal } from "./requests.js";
import { type Column, type Failure, readRow } from "./values.js";

/** What the server sends about one statement. */
export class Result implements Message {
  readonly time: Timestamp;
  endTime: Timestamp;
  size = 0;
  lost = false;
  rows = 0;
  fields = 0;
  failure: Failure | undefined;
  readonly table: Table | undefined;
  #columns: readonly Column[] | undefined;

  constructor(time: Timestamp, table: Table | undefined) {
    this.time = this.endTime = time;
    this.table = table;
  }

  count({ size, endTime, lost }: Frame): void {
    this.size += size;
    this.endTime = endTime;
    this.lost ||= lost;
  }

  /** Only the first description counts. */
  describe(columns: readonly Column[]): void {
    if (this.#columns !== undefined || columns.length === 0) return;
    this.#columns = columns;
    this.fields = columns.length;
    this.table?.header(columns);
  }

  row(cursor: Cursor, portal: Portal | undefined): void {
    this.rows++;
    if (cursor.left < 2) return;
    this.fields = cursor.bytes.readUInt16BE(cursor.at);
    if (this.table?.wantsRows) this.table.row(readRow(cursor, this.#columns ?? [], portal?.formats));
  }
}
