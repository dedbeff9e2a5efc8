import type { CommonAnalyzerOptions } from "../../../../component/analyzer.js";
import type { Fields } from "../../../../component/value.js";
import type { Cursor } from "../database/cursor.js";
import { documentOf, elements, find, numberOf, stringOf, toJson } from "./bson.js";
import type { Operation } from "./requests.js";
import { OP, readDocument, readDocuments, readSections } from "./wire.js";

const CURSOR_NOT_FOUND = 1;
const QUERY_FAILURE = 2;

export interface MongodbOptions extends CommonAnalyzerOptions {
  readonly max_docs: number;
  readonly max_doc_length: number;
}

export interface Outcome {
  readonly fields: Fields;
  readonly text?: string | undefined;
  /** Another reply to the same request follows. */
  readonly more?: boolean;
}

export function readReply(opcode: number, cursor: Cursor, request: Operation, options: MongodbOptions): Outcome {
  const shown = (documents: Iterable<Buffer>): string | undefined =>
    options.send_response && !request.secret ? linesOf(documents, options) : undefined;
  if (opcode === OP.MSG || opcode === OP.COMMAND_REPLY) {
    const { body, moreToCome } =
      opcode === OP.MSG ? readSections(cursor) : { body: readDocument(cursor), moreToCome: false };
    if (body === undefined) return { fields: {}, more: moreToCome };
    const result = documentOf(find(body, "cursor"));
    const batch = documentOf(find(result, "firstBatch") ?? find(result, "nextBatch"));
    const fields: Fields = { error: errorOf(body), cursorId: numberOf(find(result, "id"))?.toString() };
    if (batch !== undefined && batch.length >= 5 && batch.length === batch.readUInt32LE(0)) {
      let count = 0;
      for (const _ of elements(batch)) count++;
      fields.numberReturned = count;
    }
    return { fields, text: shown(batch === undefined ? [body] : itemsOf(batch)), more: moreToCome };
  }
  if (opcode !== OP.REPLY) throw new Error("a server has sent a request");
  const flags = cursor.int32LE();
  const cursorId = cursor.bytes.readBigInt64LE(cursor.claim(8));
  const fields: Fields = {
    cursorId: String(cursorId),
    startingFrom: cursor.int32LE(),
    numberReturned: cursor.int32LE(),
  };
  const start = cursor.at;
  const first = readDocument(cursor);
  cursor.at = start;
  if (flags & CURSOR_NOT_FOUND) fields.error = "cursor not found";
  else if (flags & QUERY_FAILURE) fields.error = stringOf(find(first, "$err")) ?? "query failure";
  else if (request.command && first !== undefined) fields.error = errorOf(first);
  return { fields, text: shown(readDocuments(cursor)), more: request.exhaust === true && cursorId !== 0n };
}

function errorOf(result: Buffer): string | undefined {
  if (Number(numberOf(find(result, "ok")) ?? 1) === 0) return stringOf(find(result, "errmsg")) ?? "command failed";
  const write =
    documentOf(find(documentOf(find(result, "writeErrors")), "0")) ?? documentOf(find(result, "writeConcernError"));
  // `err` is how getLastError reports.
  return write === undefined ? stringOf(find(result, "err")) : (stringOf(find(write, "errmsg")) ?? "write failed");
}

function* itemsOf(list: Buffer): Generator<Buffer> {
  for (const element of elements(list)) if (element.type === 3) yield element.value;
}

function linesOf(documents: Iterable<Buffer>, { max_docs, max_doc_length }: MongodbOptions): string {
  const lines: string[] = [];
  for (const document of documents) {
    if (max_docs > 0 && lines.length === max_docs) return `${lines.join("\n")}\n[...]`;
    lines.push(toJson(document, max_doc_length || 2 ** 28));
  }
  return lines.join("\n");
}
