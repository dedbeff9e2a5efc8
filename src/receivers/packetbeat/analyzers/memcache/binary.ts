import { exact, type MemcacheMessage } from "./message.js";

export const HEADER = 24;
export const REQUEST_MAGIC = 0x80;
export const RESPONSE_MAGIC = 0x81;

type Operation = readonly [opcode: string, command: string, type: string];

/** The name of a quiet one ends with Q. */
const OPERATIONS: Readonly<Record<number, Operation>> = Object.freeze({
  0: ["Get", "get", "Load"],
  1: ["Set", "set", "Store"],
  2: ["Add", "add", "Store"],
  3: ["Replace", "replace", "Store"],
  4: ["Delete", "delete", "Delete"],
  5: ["Increment", "incr", "Counter"],
  6: ["Decrement", "decr", "Counter"],
  7: ["Quit", "quit", "Info"],
  8: ["Flush", "flush_all", "Delete"],
  9: ["GetQ", "get", "Load"],
  10: ["NoOp", "noop", "Info"],
  11: ["Version", "version", "Info"],
  12: ["GetK", "get", "Load"],
  13: ["GetKQ", "get", "Load"],
  14: ["Append", "append", "Store"],
  15: ["Prepend", "prepend", "Store"],
  16: ["Stat", "stats", "Stats"],
  17: ["SetQ", "set", "Store"],
  18: ["AddQ", "add", "Store"],
  19: ["ReplaceQ", "replace", "Store"],
  20: ["DeleteQ", "delete", "Delete"],
  21: ["IncrementQ", "incr", "Counter"],
  22: ["DecrementQ", "decr", "Counter"],
  23: ["QuitQ", "quit", "Info"],
  24: ["FlushQ", "flush_all", "Delete"],
  25: ["AppendQ", "append", "Store"],
  26: ["PrependQ", "prepend", "Store"],
  27: ["Verbosity", "verbosity", "Info"],
  28: ["Touch", "touch", "Store"],
  29: ["Gat", "gat", "Load"],
  30: ["GatQ", "gat", "Load"],
  32: ["SaslListMechs", "sasl_list_mechs", "Auth"],
  33: ["SaslAuth", "sasl_auth", "Auth"],
  34: ["SaslStep", "sasl_step", "Auth"],
  35: ["GatK", "gat", "Load"],
  36: ["GatKQ", "gat", "Load"],
});
const UNKNOWN: Operation = ["UNKNOWN", "UNKNOWN", "UNKNOWN"];

const STATUSES: Readonly<Record<number, string>> = Object.freeze({
  0: "Success",
  1: "KeyNotFound",
  2: "KeyExists",
  3: "ValueTooLarge",
  4: "InvalidArguments",
  5: "ItemNotStored",
  6: "NonNumericValue",
  7: "WrongVbucket",
  8: "AuthError",
  9: "AuthContinue",
  32: "AuthError",
  33: "AuthContinue",
  129: "UnknownCommand",
  130: "OutOfMemory",
  131: "NotSupported",
  132: "InternalError",
  133: "Busy",
  134: "TemporaryFailure",
});
/** Outcomes of a command that worked, as the text protocol's NOT_FOUND, EXISTS and NOT_STORED are. */
const ORDINARY: readonly number[] = Object.freeze([0, 1, 2, 5, 9, 33]);
const SMALL_VALUE = 1024;

/** How many bytes `readPacket` needs, given the header: all but a value, unless that becomes a field. */
export function neededBytes(header: Buffer): number {
  const start = header.readUInt8(4) + header.readUInt16BE(2);
  const body = header.readUInt32BE(8);
  if (start > body || body > 2 ** 30 + start) throw new Error("a packet has an impossible length");
  const type = OPERATIONS[header.readUInt8(1)]?.[2];
  const described = header[0] === RESPONSE_MAGIC && (type === "Counter" || type === "Stats" || type === "Info");
  return HEADER + Math.min(body, start + (described ? SMALL_VALUE : 0));
}

/** Returns the size of the item's value that follows, if one does, and whether more packets belong to the message. */
export function readPacket(message: MemcacheMessage, bytes: Buffer): { value: number | undefined; more: boolean } {
  const code = bytes.readUInt8(1);
  const [opcode, command, type] = OPERATIONS[code] ?? UNKNOWN;
  const keyAt = HEADER + bytes.readUInt8(4);
  const valueAt = keyAt + bytes.readUInt16BE(2);
  const extras = bytes.subarray(HEADER, keyAt);
  const key = bytes.toString("utf8", keyAt, valueAt);
  const size = HEADER + bytes.readUInt32BE(8) - valueAt;
  const status = bytes.readUInt16BE(6);
  const { fields } = message;
  message.opcode = code;
  message.opaque = bytes.readUInt32BE(12);
  Object.assign(fields, { command, type, opcode, opcode_value: code, opaque: message.opaque });
  fields.cas_unique = exact(bytes.readBigUInt64BE(16)) || undefined;
  const keyed = key !== "" && type !== "Stats" && type !== "Auth" && type !== "UNKNOWN";
  if (keyed) {
    message.key = key;
    message.list("keys", key, key.length);
  }
  message.summary = keyed ? `${opcode} ${key}` : opcode;
  if (bytes[0] === REQUEST_MAGIC) {
    fields.vbucket = status;
    fields.quiet = opcode.endsWith("Q");
    if (fields.quiet) message.answered = "maybe";
    if (type === "Stats" && key !== "") fields.raw_args = key;
    readRequestExtras(message, extras, type);
    return { value: type === "Store" && command !== "touch" ? size : undefined, more: false };
  }
  fields.status = STATUSES[status] ?? "UNKNOWN";
  fields.status_code = status;
  message.failed = !ORDINARY.includes(status);
  if (status !== 0) return { value: undefined, more: false };
  if (type === "Load" && extras.length === 4) fields.flags = extras.readUInt32BE(0);
  if (type === "Counter" && size === 8) fields.value = exact(bytes.readBigUInt64BE(valueAt));
  if (command === "version") fields.version = bytes.toString("utf8", valueAt);
  const more = type === "Stats" && key !== "";
  if (more) message.list("stats", { name: key, value: bytes.toString("utf8", valueAt) }, bytes.length);
  return { value: type === "Load" ? size : undefined, more };
}

function readRequestExtras({ fields }: MemcacheMessage, extras: Buffer, type: string): void {
  if (type === "Auth" || type === "UNKNOWN") return;
  if (extras.length === 4) fields[type === "Info" ? "verbosity" : "exptime"] = extras.readUInt32BE(0);
  else if (extras.length === 8) {
    fields.flags = extras.readUInt32BE(0);
    fields.exptime = extras.readUInt32BE(4);
  } else if (extras.length === 20) {
    fields.delta = exact(extras.readBigUInt64BE(0));
    fields.initial = exact(extras.readBigUInt64BE(8));
    fields.exptime = extras.readUInt32BE(16);
  }
}
