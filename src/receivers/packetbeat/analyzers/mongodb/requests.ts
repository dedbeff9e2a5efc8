import type { Fields } from "../../../../component/value.js";
import type { Cursor } from "../database/cursor.js";
import { HIDDEN } from "../database/notes.js";
import { documentOf, elements, find, stringOf, toJson } from "./bson.js";
import { OP, readDocument, readDocuments, readSections, type Sections } from "./wire.js";

/** How much of a request's documents is shown. */
const MAX_TEXT = 16 * 1024;
const EXHAUST = 0x40;
const AUTHENTICATION = /^(saslStart|saslContinue|authenticate|getnonce|copydb|copydbSaslStart|copydbgetnonce)$/i;
/** What drivers add to every command. */
const PLUMBING = /^(\$db|\$clusterTime|lsid)$/;

export interface Operation {
  readonly method: string;
  readonly resource?: string | undefined;
  /** What goes between the parentheses of `query`, and what follows them. */
  readonly text: string;
  readonly suffix?: string;
  /** The same with what is to be written, for `request`. */
  readonly fullText?: string | undefined;
  readonly fields?: Fields;
  readonly answered: boolean;
  /** Its reply is a command's result and not a list of documents. */
  readonly command?: boolean;
  /** Both it and its reply are part of an authentication. */
  readonly secret?: boolean;
  /** Replies follow unasked until the cursor is exhausted. */
  readonly exhaust?: boolean;
}

export function readRequest(opcode: number, cursor: Cursor, full: boolean): Operation {
  if (opcode === OP.MSG) {
    const { body, moreToCome, sequences } = readSections(cursor);
    return commandOf(stringOf(find(body, "$db")), body, full ? sequences : [], !moreToCome);
  }
  if (opcode === OP.COMMAND) {
    const database = cursor.terminated();
    cursor.terminated();
    return commandOf(database, readDocument(cursor), [], true);
  }
  const flags = cursor.int32LE();
  if (opcode === OP.KILL_CURSORS) return { method: "killCursors", text: "", answered: false };
  const resource = cursor.terminated();
  const fields: Fields = { fullCollectionName: resource };
  const nextJson = (): string | undefined => {
    const document = readDocument(cursor);
    return document && toJson(document, MAX_TEXT);
  };
  if (opcode === OP.INSERT) {
    return {
      method: "insert",
      resource,
      text: "",
      fullText: full ? listOf(cursor) : undefined,
      fields,
      answered: false,
    };
  }
  const number = cursor.int32LE();
  switch (opcode) {
    case OP.QUERY:
      return readQuery(cursor, resource, number, (flags & EXHAUST) !== 0);
    case OP.GET_MORE:
      fields.numberToReturn = number;
      fields.cursorId = String(cursor.bytes.readBigInt64LE(cursor.claim(8)));
      return { method: "getMore", resource, text: "", fields, answered: true };
    case OP.UPDATE:
    case OP.DELETE: {
      const [selector, update] = [nextJson(), nextJson()];
      const text = update === undefined ? (selector ?? "") : `${selector}, ${update}`;
      const method = opcode === OP.UPDATE ? "update" : "delete";
      return { method, resource, text, fields: { ...fields, selector, update }, answered: false };
    }
    default:
      throw new Error("a client has sent a reply");
  }
}

function readQuery(cursor: Cursor, resource: string, numberToSkip: number, exhaust: boolean): Operation {
  const numberToReturn = cursor.int32LE();
  const query = readDocument(cursor);
  const selector = readDocument(cursor);
  const fields: Fields = { fullCollectionName: resource, numberToSkip, numberToReturn };
  if (resource.endsWith(".$cmd")) {
    // A command with a read preference is wrapped.
    const body = documentOf(find(query, "$query")) ?? query;
    return { ...commandOf(resource.slice(0, -5), body, [], true), fields };
  }
  const text = query === undefined ? "" : toJson(query, MAX_TEXT);
  fields.query = text;
  fields.returnFieldsSelector = selector && toJson(selector, MAX_TEXT);
  const skip = numberToSkip > 0 ? `.skip(${numberToSkip})` : "";
  const limit = numberToReturn > 0 && numberToReturn < 0x7fffffff ? `.limit(${numberToReturn})` : "";
  return { method: "find", resource, text, suffix: skip + limit, fields, answered: true, exhaust };
}

function commandOf(
  database: string | undefined,
  body: Buffer | undefined,
  sequences: Sections["sequences"],
  answered: boolean,
): Operation {
  const [first] = body === undefined ? [] : elements(body);
  if (body === undefined || first === undefined) return { method: "msg", text: "", answered, command: true };
  const method = first.name;
  const secret = AUTHENTICATION.test(method);
  const collection = secret ? undefined : stringOf(method === "getMore" ? find(body, "collection") : first, 256);
  const resource = database === undefined ? collection : `${database}.${collection ?? "$cmd"}`;
  if (secret) return { method, resource, text: HIDDEN, answered, command: true, secret };
  const named = collection !== undefined && method !== "getMore";
  const text = toJson(body, MAX_TEXT, (name) => (named && name === method) || PLUMBING.test(name));
  const lists = sequences.map(({ name, documents }) => `, {${JSON.stringify(name)}:[${listOf(documents)}]}`);
  const fields = { fullCollectionName: collection && resource };
  return { method, resource, text, fullText: text + lists.join(""), fields, answered, command: true };
}

function listOf(cursor: Cursor): string {
  let text = "";
  for (const document of readDocuments(cursor)) {
    if (text.length >= MAX_TEXT) return text.endsWith(" ...") ? text : `${text} ...`;
    text += (text === "" ? "" : ",") + toJson(document, MAX_TEXT - text.length);
  }
  return text;
}
