import type { AnalyzerContext, Connection, Correlator, Message } from "../../../../component/analyzer.js";
import { Cursor } from "../database/cursor.js";
import type { Frame } from "../database/frames.js";
import { notesOn } from "../database/notes.js";
import { describeSql, type Sql, type SqlOptions, UNKNOWN_STATEMENT, withoutQuotes } from "../database/sql.js";
import { Table } from "../database/table.js";
import { HEADER, Requests, type Step } from "./requests.js";
import { Result } from "./result.js";
import { readColumns, readFailure, readNumbers } from "./values.js";

const SYNTAX_ERROR = "42601";
const METHODS: Readonly<Partial<Record<Step["kind"], string>>> = Object.freeze({
  call: "FUNCTION_CALL",
  execute: "EXECUTE",
  sync: "SYNC",
});

/** Follows the server through the client's steps, and reports one transaction for each statement that is run. */
export class Exchange {
  readonly requests: Requests;
  readonly #connection: Connection;
  readonly #options: SqlOptions;
  readonly #context: AnalyzerContext;
  readonly #pending: Correlator<Step, Message>;
  #result: Result | undefined;
  /** The steps that have been answered on the way to the next execution. */
  #lead: Message | undefined;
  /** The server skips to the next Sync. */
  #skipping = false;

  constructor(connection: Connection, options: SqlOptions, context: AnalyzerContext) {
    this.#connection = connection;
    this.#options = options;
    this.#context = context;
    this.#pending = connection.correlator({ done: (step) => step && this.#unanswered(step) });
    this.requests = new Requests(connection, this.#pending, options.send_request);
  }

  get waiting(): boolean {
    return this.#pending.size > 0;
  }

  get wantsRows(): boolean {
    return this.#result === undefined ? this.#options.send_response : this.#result.table?.wantsRows === true;
  }

  answer(type: string, frame: Frame): void {
    while (this.#pending.peek()?.kind === "void") this.#pending.take();
    const step = this.#pending.peek();
    const cursor = new Cursor(frame.bytes, HEADER);
    if (type === "Z") this.#ready(cursor.uint8() === 0x49);
    // Notifications and changed settings come at any time, and answer nothing.
    else if (step === undefined || step.kind === "login" || this.#skipping || type === "A" || type === "S") {
      if (type === "A") this.#context.count("pushes");
      if (type === "E" && step?.kind === "login") this.#context.count("failed_logins");
    } else {
      this.#result ??= new Result(
        frame.time,
        this.#options.send_response ? new Table(this.#connection, this.#options) : undefined,
      );
      this.#result.count(frame);
      this.#advance(type, cursor, step, this.#result);
    }
  }

  /** Nothing more will come of the responses under way. */
  abandon(lost: boolean): void {
    const [step, result] = [this.#pending.peek(), this.#result];
    if (result?.failure !== undefined) this.#ready(false);
    else if (step !== undefined && result !== undefined && step.kind !== "setup" && step.kind !== "sync") {
      result.lost ||= lost;
      this.#complete(step, lost ? undefined : "The response is incomplete");
    }
    this.#pending.flush();
    this.#ready(false);
  }

  #advance(type: string, cursor: Cursor, step: Step, result: Result): void {
    const statement = step.portal?.statement;
    if (step.kind === "execute" && statement !== undefined) result.describe(statement.columns);
    switch (type) {
      case "D":
        result.row(cursor, step.portal);
        break;
      case "d":
        result.rows++;
        break;
      case "t":
        if (statement !== undefined) statement.types = readNumbers(cursor, 4);
        break;
      case "T":
        if (step.kind === "query") result.describe(readColumns(cursor));
        else if (statement !== undefined) {
          statement.columns = readColumns(cursor);
          statement.resized?.();
        }
        this.#acknowledge(step);
        break;
      case "1":
      case "2":
      case "3":
      case "n":
        this.#acknowledge(step);
        break;
      case "C":
      case "I":
      case "s":
      case "V":
        if (step.kind !== "setup" && step.kind !== "sync") this.#complete(step);
        break;
      case "E":
        result.failure = readFailure(cursor);
        step.undo?.();
        // A step of preparation is blamed on the execution that it was for, which may not have been sent yet.
        if (step.kind !== "setup") this.#complete(step);
        this.#skipping = true;
    }
  }

  #acknowledge(step: Step): void {
    if (step.kind !== "setup") return;
    this.#pending.take();
    this.#lead = this.#joined(step);
    // The client has waited for this answer, so what it sends next is another request.
    if (step.trailer > 0 && !this.waiting) this.#forget();
  }

  #joined(step: Step): Message & { readonly lost: boolean } {
    const size = (this.#lead?.size ?? 0) + step.size + step.trailer;
    return { time: this.#lead?.time ?? step.time, size, lost: step.lost };
  }

  #complete(step: Step, problem?: string): void {
    const result = this.#result;
    const { statements } = step;
    if (statements === undefined) {
      this.#report(step, this.#joined(step), step.portal?.statement.sql, result, problem);
      if (step.kind === "execute") this.#pending.take();
    } else if (step.done === 0 && statements.length > 1 && result?.failure?.code === SYNTAX_ERROR) {
      // The whole text is parsed before any of it runs.
      this.#report(step, step, describeSql(statements.map(({ text }) => text).join("; ")), result, problem);
    } else this.#reportStatement(step, step.done, result, problem);
    if (step.kind !== "execute") step.done = result?.failure || !statements ? Number.POSITIVE_INFINITY : step.done + 1;
    this.#forget();
  }

  #reportStatement(step: Step, index: number, result: Result | undefined, problem?: string): void {
    const statements = step.statements ?? [];
    const sql = statements[index];
    if (sql === undefined) return;
    // The first is charged with all that is not the text of another.
    const others = index > 0 ? 0 : statements.reduce((sum, { text }) => sum + text.length, -sql.text.length);
    const size = index > 0 ? sql.text.length : Math.max(1, step.size - others);
    this.#report(step, { time: step.time, size, lost: step.lost }, sql, result, problem);
  }

  /** ReadyForQuery ends a simple query, or all the steps up to a Sync. */
  #ready(idle: boolean): void {
    const failed = this.#result?.failure === undefined ? undefined : this.#pending.peek();
    for (let step = this.#pending.peek(); step !== undefined; step = this.#pending.peek()) {
      this.#pending.take();
      if (step.kind === "setup") this.#lead = this.#joined(step);
      else if (step.kind === "execute") {
        const result = this.#result?.failure === undefined ? undefined : this.#result;
        const problem = result === undefined && this.#skipping ? "Skipped after an earlier error" : undefined;
        this.#report(step, this.#joined(step), step.portal?.statement.sql, result, problem);
        this.#forget();
      } else if (step.kind !== "void") break;
    }
    if (failed !== undefined && this.#result !== undefined) {
      this.#report(failed, this.#lead ?? failed, failed.portal?.statement.sql, this.#result);
    }
    this.#forget();
    this.#skipping = false;
    if (idle) this.requests.idle();
  }

  #forget(): void {
    this.#result?.table?.release();
    this.#result = this.#lead = undefined;
  }

  #unanswered(step: Step): void {
    if (step.kind === "query") this.#reportStatement(step, step.done, undefined);
    else if (step.kind === "execute" || (step.kind === "call" && step.done === 0)) {
      this.#report(step, step, step.portal?.statement.sql, undefined);
    }
    step.expired = true;
  }

  #report(
    step: Step,
    request: Message & { readonly lost?: boolean },
    sql: Sql | undefined,
    result: Result | undefined,
    problem?: string,
  ): void {
    if (step.expired) return;
    const notes = notesOn(request, result, problem === undefined);
    if (problem !== undefined) notes.push(problem);
    if (sql === undefined && step.kind === "execute") notes.push(UNKNOWN_STATEMENT);
    const failure = result?.failure;
    this.#connection.report({
      request,
      response: result,
      status: result === undefined || failure !== undefined || problem !== undefined ? "Error" : "OK",
      notes,
      fields: {
        method: sql?.method ?? METHODS[step.kind],
        query: sql?.text,
        params: step.portal?.params?.slice(),
        pgsql: result && {
          num_rows: result.rows,
          num_fields: result.fields,
          error_code: failure?.code,
          error_message: failure?.message && (sql?.secret ? withoutQuotes(failure.message) : failure.message),
          error_severity: failure?.severity,
        },
        request: this.#options.send_request ? sql?.text : undefined,
        response: result?.table?.text,
      },
    });
  }
}
