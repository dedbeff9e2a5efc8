import type { AnalyzerContext, Connection, Correlator, Stream, StreamSession } from "../../../../component/analyzer.js";
import { Cache } from "../database/cache.js";
import { Cursor } from "../database/cursor.js";
import type { Frame, Frames } from "../database/frames.js";
import { notesOn } from "../database/notes.js";
import { describeSql, MAX_REQUEST_BYTES, type SqlOptions, UNKNOWN_STATEMENT } from "../database/sql.js";
import { Table } from "../database/table.js";
import { COM, type Command, commandName, expectedFor, fieldsOf, runsSql } from "./commands.js";
import { HEADER, packets } from "./packets.js";
import { type Expected, isEof, Response } from "./response.js";
import { Statement, skipAttributes } from "./statement.js";

const CLIENT_COMPRESS = 0x20 | (1 << 26);
const CLIENT_PROTOCOL_41 = 0x200;
const CLIENT_SSL = 0x800;
const CLIENT_QUERY_ATTRIBUTES = 1 << 27;
/** MariaDB's id for the statement prepared last. */
const LATEST = 0xffffffff;
/** Enough for an error or a column's definition. */
const SMALL_PACKET = 4096;
/** Enough for the packet that ends the rows, and for most errors. */
const UNWANTED_ROW = 600;

export interface MysqlOptions extends SqlOptions {
  readonly statement_timeout: number;
}

export class MysqlSession implements StreamSession {
  readonly #connection: Connection;
  readonly #options: MysqlOptions;
  readonly #context: AnalyzerContext;
  readonly #client: Frames;
  readonly #server: Frames;
  readonly #pending: Correlator<Command, Response>;
  readonly #statements: Cache<number, Statement>;
  #clientInStep: boolean;
  #serverInStep: boolean;
  /** The server's capabilities, between its greeting and the client's answer. */
  #offered: number | undefined;
  #attributes: boolean | undefined;
  #response: Response | undefined;
  #uploading = false;
  /** The number that the EOF packet after a prepared statement's definitions has, if it is sent. */
  #trailingEof = -1;
  #gap = false;

  constructor(connection: Connection, options: MysqlOptions, context: AnalyzerContext) {
    this.#connection = connection;
    this.#options = options;
    this.#context = context;
    this.#clientInStep = this.#serverInStep = connection.fromStart;
    this.#statements = new Cache(connection);
    this.#pending = connection.correlator({ done: (command, response) => this.#report(command, response) });
    this.#client = packets(connection, {
      inStep: (stream) => (this.#clientInStep ||= startsCommand(stream)),
      worth: () => (this.#uploading ? HEADER : MAX_REQUEST_BYTES),
      packet: (packet) => this.#fromClient(packet),
    });
    this.#server = packets(connection, {
      inStep: (stream) => (this.#serverInStep ||= this.#pending.size > 0 ? stream.uint8(3) === 1 : greets(stream)),
      worth: () => {
        if (this.#response?.table?.wantsRows) return SMALL_PACKET + 10 * options.max_row_length;
        return this.#response?.inRows ? UNWANTED_ROW : SMALL_PACKET;
      },
      packet: (packet) => this.#fromServer(packet),
    });
  }

  data(stream: Stream): void {
    (stream.fromClient ? this.#client : this.#server).read(stream);
  }

  gap(stream: Stream, count: number): boolean {
    if ((stream.fromClient ? this.#client : this.#server).bridge(stream, count)) return true;
    this.#gap = true;
    if (stream.fromClient) return false;
    // The responses under way are lost, but the prepared statements need not be.
    this.close();
    this.#pending.flush();
    this.#server.reset();
    this.#serverInStep = this.#gap = false;
    return true;
  }

  close(): void {
    const response = this.#response;
    this.#response = undefined;
    if (response === undefined) return;
    response.lost ||= this.#gap;
    this.#report(this.#pending.take(), response, !this.#gap);
  }

  #giveUp(counter: string): void {
    this.#context.count(counter);
    this.#client.stop();
    this.#connection.ignore();
  }

  #fromClient(packet: Frame): void {
    if (this.#uploading) {
      const command = this.#pending.peek();
      if (command !== undefined) command.size += packet.size;
      this.#uploading = packet.size > HEADER;
    } else if (this.#offered !== undefined) this.#logIn(packet, this.#offered);
    // Any other packet with a later number belongs to an authentication exchange.
    else if (packet.bytes[3] === 0 && packet.size > HEADER) this.#command(packet);
  }

  #logIn(packet: Frame, offered: number): void {
    this.#offered = undefined;
    const cursor = new Cursor(packet.bytes, HEADER);
    const low = cursor.uintLE(2);
    const agreed = (low | (low & CLIENT_PROTOCOL_41 ? cursor.uintLE(2) << 16 : 0)) & offered;
    this.#attributes = (agreed & CLIENT_QUERY_ATTRIBUTES) !== 0;
    if (agreed & CLIENT_SSL) this.#giveUp("encrypted_connections");
    else if (agreed & CLIENT_COMPRESS) this.#giveUp("compressed_connections");
    else this.#pending.request(newCommand(packet, -1, "login"));
  }

  #command(packet: Frame): void {
    const cursor = new Cursor(packet.bytes, HEADER);
    const code = cursor.uint8();
    const command = newCommand(packet, code, expectedFor(code));
    const cut = packet.bytes.length < packet.size;
    switch (code) {
      case COM.QUIT:
        return;
      case COM.BINLOG_DUMP:
      case COM.BINLOG_DUMP_GTID:
        this.#giveUp("replication_connections");
        return;
      case COM.STMT_CLOSE:
        this.#statements.delete(cursor.uintLE(4));
        return;
      case COM.STMT_SEND_LONG_DATA: {
        const id = cursor.uintLE(4);
        const statement = this.#find(id, packet);
        statement?.addLongData(cursor);
        if (statement !== undefined) this.#statements.set(id, statement, statement.bytes);
        return;
      }
      case COM.QUERY:
      case COM.STMT_PREPARE:
        // The number of parameter sets, always 1, is a byte that no query has in second place.
        if (code === COM.QUERY) this.#attributes ??= packet.bytes[HEADER + 2] === 1;
        if (code === COM.QUERY && this.#attributes) skipAttributes(cursor);
        command.sql = describeSql(cursor.text(Math.max(0, cursor.left)).trim() + (cut ? "..." : ""));
        if (code === COM.QUERY) break;
        command.statement = new Statement(command.sql, packet.time.seconds);
        this.#statements.set(LATEST, command.statement, command.statement.bytes);
        break;
      case COM.STMT_EXECUTE:
      case COM.STMT_BULK_EXECUTE:
      case COM.STMT_FETCH:
        command.statement = this.#find(cursor.uintLE(4), packet);
        command.sql = command.statement?.sql;
        if (code === COM.STMT_EXECUTE) this.#readParameters(command, cursor, cut);
        break;
      case COM.STMT_RESET:
        this.#find(cursor.uintLE(4), packet)?.reset();
        break;
      case COM.CHANGE_USER:
      case COM.RESET_CONNECTION:
        this.#statements.clear();
    }
    this.#pending.request(command);
  }

  #find(id: number, { time }: Frame): Statement | undefined {
    const statement = this.#statements.get(id);
    if (statement === undefined) return undefined;
    const now = time.seconds + time.nanos / 1e9;
    if ((now - statement.usedAt) * 1000 > this.#options.statement_timeout) {
      this.#statements.delete(id);
      return undefined;
    }
    statement.usedAt = now;
    return statement;
  }

  #readParameters(command: Command, cursor: Cursor, cut: boolean): void {
    const { statement } = command;
    if (statement === undefined) return;
    const known = statement.parameterCount !== undefined;
    const source = known ? cursor : new Cursor(Buffer.from(cursor.bytes), cursor.at);
    const read = (): void => {
      command.params = statement.readParameters(source, this.#attributes === true, cut);
    };
    if (known) read();
    else command.readLater = read;
  }

  #fromServer(packet: Frame): void {
    const trailing = packet.bytes[3] === this.#trailingEof && isEof(packet);
    this.#trailingEof = -1;
    if (trailing) return;
    const command = this.#pending.peek();
    if (command === undefined) {
      if (packet.bytes[3] === 0 && packet.bytes[HEADER] === 10) this.#greeted(packet);
      return;
    }
    if (this.#response === undefined) {
      command.readLater?.();
      const table = this.#options.send_response ? new Table(this.#connection, this.#options) : undefined;
      this.#response = new Response(packet.time, command.expected, command.statement, table);
    }
    const response = this.#response;
    const last = response.add(packet);
    if (response.wantsFile || last) this.#uploading = response.wantsFile;
    if (!last) return;
    if (response.statementId !== undefined && command.statement !== undefined) {
      command.statement.usedAt = packet.time.seconds + packet.time.nanos / 1e9;
      this.#statements.set(response.statementId, command.statement, command.statement.bytes);
      this.#trailingEof = ((packet.bytes[3] as number) + 1) & 0xff;
    }
    this.#response = undefined;
    this.#pending.response(response);
  }

  #greeted(packet: Frame): void {
    const cursor = new Cursor(packet.bytes, HEADER + 1);
    cursor.terminated();
    cursor.claim(13);
    const low = cursor.uintLE(2);
    this.#offered = low | (cursor.left >= 5 ? cursor.bytes.readUInt16LE(cursor.at + 3) << 16 : 0);
    this.#clientInStep = true;
  }

  #report(command: Command | undefined, response: Response | undefined, unfinished = false): void {
    response?.table?.release();
    if (command === undefined) return;
    const refused = response?.error !== undefined;
    if (command.expected === "login") {
      if (refused) this.#context.count("failed_logins");
      return;
    }
    if (!runsSql(command) && !refused) return;
    const notes = notesOn(command, response);
    if (unfinished) notes.push("The response is incomplete");
    if (command.sql === undefined && command.expected !== "text" && runsSql(command)) notes.push(UNKNOWN_STATEMENT);
    this.#connection.report({
      request: command,
      response,
      status: refused || unfinished || response === undefined ? "Error" : "OK",
      notes,
      fields: fieldsOf(command, response, this.#options),
    });
  }
}

function newCommand({ time, size, lost, bytes }: Frame, code: number, expected: Expected): Command {
  const unset = undefined;
  const retained = bytes.length;
  return { time, size, retained, lost, code, expected, sql: unset, statement: unset, params: unset, readLater: unset };
}

/** A first packet with a known command, which is no longer than such a command can be. */
function startsCommand(stream: Stream): boolean {
  if (stream.length <= HEADER || stream.uint8(3) !== 0 || stream.uint32LE(0) === 0) return false;
  const code = stream.uint8(HEADER);
  const lengthy = code === COM.QUERY || code === COM.STMT_PREPARE || code === COM.STMT_EXECUTE;
  return commandName(code) !== undefined && stream.uint32LE(0) <= (lengthy ? 1024 * 1024 : 256);
}

function greets(stream: Stream): boolean {
  const size = stream.uint32LE(0);
  return (
    size > 40 && size < 256 && stream.length === HEADER + size && /^\n\d+\.\d/.test(stream.text(HEADER, HEADER + 8))
  );
}
