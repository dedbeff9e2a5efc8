import { type Fields, setOwn } from "../../../../component/value.js";
import { readError } from "./errors.js";
import type { Notation } from "./notation.js";
import type { Op } from "./options.js";

const RESULT_TYPES = [undefined, "void", "rows", "set_keyspace", "prepared", "schemaChanged"] as const;
const META_FLAGS = ["GlobalTableSpec", "HasMorePages", "NoMetaData", "MetadataChanged"] as const;
const [GLOBAL_TABLE, MORE_PAGES, NO_METADATA, METADATA_CHANGED] = [1, 2, 4, 8];
const TYPE = Object.freeze({ CUSTOM: 0, LIST: 0x20, MAP: 0x21, SET: 0x22, USER: 0x30, TUPLE: 0x31 });
const MAX_NESTING = 32;

/** Fills `fields` as far as it gets. Rows and the tokens of authentication are never read. */
export function readResponse(op: Op, body: Notation, fields: Fields): void {
  if (op === "RESULT") readResult(body, branch(fields, "result"));
  else if (op === "ERROR") readError(body, branch(fields, "error"));
  else if (op === "EVENT") readEvent(body, branch(fields, "event"));
  else if (op === "AUTHENTICATE") fields.authentication = { class: body.string() };
  else if (op === "SUPPORTED") {
    const supported = branch(fields, "supported");
    for (let left = body.short(); left > 0; left--) setOwn(supported, body.string(), body.strings());
  }
}

function branch(fields: Fields, name: string): Fields {
  const below: Fields = {};
  fields[name] = below;
  return below;
}

function readResult(body: Notation, result: Fields): void {
  const type = RESULT_TYPES[body.int32BE()];
  if (type === undefined) throw new RangeError("a result is of an unknown kind");
  result.type = type;
  if (type === "rows") result.rows = { meta: metadata(body, false), num_rows: body.int32BE() };
  else if (type === "set_keyspace") result.keyspace = body.string();
  else if (type === "schemaChanged") result.schema_change = schemaChange(body);
  else if (type === "prepared") {
    const prepared = branch(result, "prepared");
    prepared.prepared_id = body.hex(body.short());
    if (body.hasMetadataIds) body.claim(body.short());
    prepared.req_meta = metadata(body, body.version >= 4);
    if (body.version > 1) prepared.resp_meta = metadata(body, false);
  }
}

function metadata(body: Notation, withKeys: boolean): Fields {
  const [flags, columns] = [body.int32BE(), body.int32BE()];
  const names = META_FLAGS.filter((_, bit) => flags & (1 << bit));
  const meta: Fields = { flags: names.join(",") || "Default", col_count: columns };
  if (withKeys) meta.pkey_columns = body.repeated(body.int32BE(), () => body.short());
  if (flags & MORE_PAGES) meta.paging_state = body.hex(body.valueSize());
  if (flags & METADATA_CHANGED) body.claim(body.short());
  if (flags & NO_METADATA) return meta;
  if (flags & GLOBAL_TABLE) [meta.keyspace, meta.table] = [body.string(), body.string()];
  for (let column = 0; column < columns; column++) {
    if (!(flags & GLOBAL_TABLE)) [meta.keyspace, meta.table] = [body.string(), body.string()];
    body.claim(body.short());
    skipType(body, 0);
  }
  return meta;
}

function skipType(body: Notation, depth: number): void {
  if (depth > MAX_NESTING) throw new RangeError("a type nests too deeply");
  const type = body.short();
  if (type === TYPE.CUSTOM || type === TYPE.USER) body.claim(body.short());
  if (type === TYPE.USER) body.claim(body.short());
  let parts = type === TYPE.MAP ? 2 : Number(type === TYPE.LIST || type === TYPE.SET);
  if (type === TYPE.USER || type === TYPE.TUPLE) parts = body.short();
  for (; parts > 0; parts--) {
    if (type === TYPE.USER) body.claim(body.short());
    skipType(body, depth + 1);
  }
}

function schemaChange(body: Notation): Fields {
  const change = body.string();
  if (body.version < 3) return { change, keyspace: body.string(), table: body.string() || undefined };
  const target = body.string();
  const fields: Fields = { change, target, keyspace: body.string() };
  if (target === "TABLE" || target === "TYPE") fields.object = body.string();
  else if (target !== "KEYSPACE") [fields.name, fields.args] = [body.string(), body.strings()];
  if (target === "TABLE") fields.table = fields.object;
  return fields;
}

function readEvent(body: Notation, event: Fields): void {
  event.type = body.string();
  if (event.type === "SCHEMA_CHANGE") event.schema_change = schemaChange(body);
  else Object.assign(event, { change: body.string(), host: body.address(), port: body.int32BE() });
}
