import type { Fields } from "../../../../component/value.js";
import type { Notation } from "./notation.js";
import type { Op } from "./options.js";
import { type Statements, withoutPassword } from "./statements.js";

const BATCH_TYPES = ["LOGGED", "UNLOGGED", "COUNTER"] as const;
const MAX_BATCH_CHARACTERS = 256 * 1024;
export const CONSISTENCIES = Object.freeze([
  "ANY",
  "ONE",
  "TWO",
  "THREE",
  "QUORUM",
  "ALL",
  "LOCAL_QUORUM",
  "EACH_QUORUM",
  "SERIAL",
  "LOCAL_SERIAL",
  "LOCAL_ONE",
] as const);

/** Fills `fields` as far as it gets. Bound values and the bodies of AUTH_RESPONSE and CREDENTIALS are never read. */
export function readRequest(op: Op, body: Notation, fields: Fields, statements: Statements): void {
  if (op === "QUERY" || op === "PREPARE") {
    fields.query = withoutPassword(body.longString());
    if (op === "QUERY") fields.consistency = CONSISTENCIES[body.short()];
    else body.claim(0);
  } else if (op === "EXECUTE") {
    fields.prepared_id = body.hex(body.short());
    fields.query = statements.get(fields.prepared_id);
    if (body.hasMetadataIds) body.claim(body.short());
    if (body.version > 1) fields.consistency = CONSISTENCIES[body.short()];
  } else if (op === "BATCH") {
    readBatch(body, fields, statements);
  } else if (op === "REGISTER") {
    fields.events = body.strings();
  } else if (op === "STARTUP") {
    const options = new Map(body.repeated(body.short(), () => [body.string(), body.string()] as const));
    fields.compression = options.get("COMPRESSION")?.toLowerCase();
  }
}

function readBatch(body: Notation, fields: Fields, statements: Statements): void {
  const [type, count] = [BATCH_TYPES[body.uint8()], body.short()];
  fields.batch = { type, size: count };
  let text = "";
  for (let index = 0; index < count; index++) {
    const id = body.uint8() === 0 ? undefined : body.hex(body.short());
    const query = id === undefined ? withoutPassword(body.longString()) : (statements.get(id) ?? `<prepared ${id}>`);
    const fits = text.length < MAX_BATCH_CHARACTERS;
    if (fits) text += index === 0 ? query : `; ${query}`;
    fields.query = fits ? text : `${text}; ...`;
    for (let values = body.short(); values > 0; values--) body.claim(body.valueSize());
  }
  fields.consistency = CONSISTENCIES[body.short()];
}
