import type { Connection } from "../../../../component/analyzer.js";
import { notesOn } from "../database/notes.js";
import type { MemcacheMessage, MemcacheOptions } from "./message.js";

/** Whether a response can be for this request. If not, and the request is quiet, the server has passed over it. */
export function answers(response: MemcacheMessage, request: MemcacheMessage): boolean {
  if (request.binary !== response.binary) return false;
  const sameKey = response.key === undefined || response.key === request.key;
  if (request.binary) return request.opcode === response.opcode && request.opaque === response.opaque && sameKey;
  if (request.loudCodes === undefined || response.failed) return true;
  return request.loudCodes.includes(response.fields.command as string) && request.opaque === response.opaque && sameKey;
}

export function report(
  connection: Connection,
  options: MemcacheOptions,
  request: MemcacheMessage | undefined,
  response: MemcacheMessage | undefined,
): void {
  const { binary, fields } = (request ?? response) as MemcacheMessage;
  const expected = request?.answered === "always";
  const failed = request === undefined || (response === undefined ? expected : response.failed);
  connection.report({
    request,
    response,
    status: failed ? "Error" : "OK",
    notes: notesOn(request, response, expected),
    fields: {
      memcache: { protocol_type: binary ? "binary" : "text", request: request?.fields, response: response?.fields },
      request: options.send_request ? request?.summary : undefined,
      response: options.send_response ? response?.summary : undefined,
      event: {
        action: `memcache.${String(fields.type).toLowerCase()}`,
        outcome: response?.failed ? "failure" : undefined,
      },
    },
  });
}
