import type { Connection, Correlator, Message } from "../../../../component/analyzer.js";
import { Cache } from "../database/cache.js";
import { Cursor } from "../database/cursor.js";
import type { Frame } from "../database/frames.js";
import { describeSql, type Sql } from "../database/sql.js";
import { splitStatements } from "./split.js";
import { type Column, readNumbers, readParameters } from "./values.js";

export const HEADER = 5;

/** A prepared statement. The server's descriptions fill it in. */
export interface Statement {
  readonly sql: Sql | undefined;
  types: readonly number[];
  columns: readonly Column[];
  /** Counts it anew towards the memory limit. */
  readonly resized?: () => void;
}

export interface Portal {
  readonly statement: Statement;
  readonly params?: string[] | undefined;
  /** Those of the result's columns. */
  readonly formats?: readonly number[];
}

/** A message of the client's that the server answers. */
export interface Step extends Message {
  /** A `setup` is Parse, Bind, Describe or Close. A `void` is a Sync that the server ignores, during COPY. */
  kind: "login" | "query" | "call" | "execute" | "setup" | "sync" | "void";
  size: number;
  lost: boolean;
  /** Of a simple query. */
  readonly statements?: readonly Sql[];
  readonly portal?: Portal | undefined;
  /** Takes back what it was expected to do. */
  readonly undo?: () => void;
  /** The size of the Sync or Flush that follows it. */
  trailer: number;
  /** How many of its statements are done. */
  done: number;
  /** It has timed out, and so has been reported. It keeps its place until it is answered. */
  expired: boolean;
}

/** Turns the client's messages into steps, and keeps its named statements and portals. */
export class Requests {
  readonly #pending: Correlator<Step, Message>;
  readonly #statements: Cache<string, Statement>;
  readonly #portals: Cache<string, Portal>;
  readonly #withParameters: boolean;
  #last: Step | undefined;
  #lastRun: Step | undefined;

  constructor(connection: Connection, pending: Correlator<Step, Message>, withParameters: boolean) {
    this.#pending = pending;
    this.#statements = new Cache(connection);
    this.#portals = new Cache(connection);
    this.#withParameters = withParameters;
  }

  /** A transaction has ended, and its portals with it. */
  idle(): void {
    if (this.#pending.size === 0 && this.#last?.kind !== "setup") this.#portals.clear();
  }

  add(type: string, frame: Frame): void {
    const cursor = new Cursor(frame.bytes, HEADER);
    switch (type) {
      case "Q":
        this.#push(frame, "query", { statements: splitStatements(textOf(cursor)).map(describeSql) });
        break;
      case "\0":
        this.#push(frame, "login");
        break;
      case "F":
        this.#push(frame, "call");
        break;
      case "P":
        this.#parse(frame, cursor);
        break;
      case "B":
        this.#bind(frame, cursor);
        break;
      case "D":
        this.#push(frame, "setup", { portal: this.#named(cursor.uint8(), cursor.terminated()) });
        break;
      case "C":
        (cursor.uint8() === 0x53 ? this.#statements : this.#portals).delete(cursor.terminated());
        this.#push(frame, "setup");
        break;
      case "E":
        this.#push(frame, "execute", { portal: this.#portals.get(cursor.terminated()) });
        break;
      case "S":
      case "H":
        if (this.#last !== undefined) this.#last.trailer += frame.size;
        if (type === "S") this.#push(frame, "sync");
        break;
      case "d":
      case "c":
      case "f":
        this.#copied(frame);
    }
  }

  #push(
    { time, size, lost, bytes }: Frame,
    kind: Step["kind"],
    details?: Pick<Step, "statements" | "portal" | "undo">,
  ): void {
    const retained = bytes.length + 100 * (details?.statements?.length ?? 0);
    this.#last = { kind, time, size, lost, retained, trailer: 0, done: 0, expired: false, ...details };
    if (kind === "query" || kind === "execute") this.#lastRun = this.#last;
    this.#pending.request(this.#last);
  }

  #named(kind: number, name: string): Portal | undefined {
    if (kind !== 0x53) return this.#portals.get(name);
    const statement = this.#statements.get(name);
    return statement && { statement };
  }

  #parse(frame: Frame, cursor: Cursor): void {
    const name = cursor.terminated();
    const sql = describeSql(splitStatements(textOf(cursor)).join("; "));
    const previous = name === "" ? undefined : this.#statements.get(name);
    const store = (stored: Statement): void => {
      const bytes =
        name.length + (stored.sql?.text.length ?? 0) + 8 * stored.types.length + 150 * stored.columns.length;
      this.#statements.set(name, stored, bytes);
    };
    const resized = (): void => {
      if (this.#statements.get(name) === statement) store(statement);
    };
    const statement: Statement = { sql, types: readNumbers(cursor, 4), columns: [], resized };
    store(statement);
    this.#push(frame, "setup", { portal: { statement }, ...(previous && { undo: () => store(previous) }) });
  }

  #bind(frame: Frame, cursor: Cursor): void {
    const name = cursor.terminated();
    const statement = this.#statements.get(cursor.terminated()) ?? { sql: undefined, types: [], columns: [] };
    // Without the statement, there is no telling whether a parameter is a password.
    const params = readParameters(cursor, statement.types, this.#withParameters && statement.sql?.secret === false);
    const portal = { statement, params, formats: readNumbers(cursor, 2) };
    this.#portals.set(name, portal, frame.bytes.length + (statement.sql?.text.length ?? 0));
    this.#push(frame, "setup", { portal });
  }

  #copied({ size, lost }: Frame): void {
    const run = this.#lastRun;
    if (run === undefined) return;
    run.size += size;
    run.lost ||= lost;
    if (run.kind === "execute" && this.#last?.kind === "sync") this.#last.kind = "void";
    this.#last = run;
  }
}

function textOf(cursor: Cursor): string {
  const text = cursor.terminated();
  return cursor.left < 0 ? `${text}...` : text;
}
