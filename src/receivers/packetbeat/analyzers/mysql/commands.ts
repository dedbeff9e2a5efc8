import type { Message } from "../../../../component/analyzer.js";
import type { Fields } from "../../../../component/value.js";
import { type Sql, type SqlOptions, withoutQuotes } from "../database/sql.js";
import type { Expected, Response } from "./response.js";
import type { Statement } from "./statement.js";

export const COM = Object.freeze({
  QUIT: 0x01,
  INIT_DB: 0x02,
  QUERY: 0x03,
  FIELD_LIST: 0x04,
  STATISTICS: 0x09,
  PROCESS_INFO: 0x0a,
  PROCESS_KILL: 0x0c,
  PING: 0x0e,
  CHANGE_USER: 0x11,
  BINLOG_DUMP: 0x12,
  STMT_PREPARE: 0x16,
  STMT_EXECUTE: 0x17,
  STMT_SEND_LONG_DATA: 0x18,
  STMT_CLOSE: 0x19,
  STMT_RESET: 0x1a,
  SET_OPTION: 0x1b,
  STMT_FETCH: 0x1c,
  BINLOG_DUMP_GTID: 0x1e,
  RESET_CONNECTION: 0x1f,
  STMT_BULK_EXECUTE: 0xfa,
});

export interface Command extends Message {
  size: number;
  readonly lost: boolean;
  readonly code: number;
  readonly expected: Expected;
  sql: Sql | undefined;
  statement: Statement | undefined;
  params: string[] | undefined;
  /** Reads the parameters of an execution that was sent before its statement's preparation was answered. */
  readLater: (() => void) | undefined;
}

export function expectedFor(code: number): Expected {
  switch (code) {
    case COM.QUERY:
    case COM.PROCESS_INFO:
      return "text";
    case COM.STMT_EXECUTE:
    case COM.STMT_BULK_EXECUTE:
      return "binary";
    case COM.STMT_FETCH:
      return "rows";
    case COM.STMT_PREPARE:
      return "prepared";
    case COM.CHANGE_USER:
      return "login";
    case COM.FIELD_LIST:
      return "list";
    default:
      return "packet";
  }
}

export function runsSql({ expected }: Command): boolean {
  return expected === "text" || expected === "binary" || expected === "rows";
}

export function commandName(code: number): string | undefined {
  return Object.entries(COM).find(([, value]) => value === code)?.[0];
}

export function fieldsOf(command: Command, response: Response | undefined, options: SqlOptions): Fields {
  const { sql, code } = command;
  const error = response?.error;
  return {
    method: code === COM.STMT_FETCH ? "FETCH" : (sql?.method ?? commandName(code)),
    query: sql?.text,
    params: sql?.secret ? undefined : command.params,
    path: response?.tables.size ? [...response.tables].join(", ") : undefined,
    mysql: response && {
      affected_rows: response.affectedRows,
      insert_id: response.insertId,
      num_rows: response.rows,
      num_fields: response.fields,
      error_code: error?.code,
      error_message: error && (sql?.secret ? withoutQuotes(error.message) : error.message),
    },
    request: options.send_request ? sql?.text : undefined,
    response: response?.table?.text,
  };
}
