import type { Fields, Value } from "../../../../component/value.js";
import type { Notation } from "./notation.js";
import { CONSISTENCIES } from "./requests.js";

const DETAILS = Object.freeze({
  read_consistency: (body) => CONSISTENCIES[body.short()],
  required: (body) => body.int32BE(),
  alive: (body) => body.int32BE(),
  received: (body) => body.int32BE(),
  blockfor: (body) => body.int32BE(),
  num_failures: failures,
  data_present: (body) => body.uint8() !== 0,
  write_type: (body) => body.string(),
  keyspace: (body) => body.string(),
  table: (body) => body.string(),
  function: (body) => body.string(),
  arg_types: (body) => body.strings(),
  stmt_id: (body) => body.hex(body.short()),
} satisfies Record<string, (body: Notation) => Value | undefined>);

const REPLICAS = ["read_consistency", "received", "blockfor"] as const;

/** By code: the name, and what follows the message. */
const ERRORS: Readonly<Record<number, readonly [string, ...(keyof typeof DETAILS)[]]>> = Object.freeze({
  0: ["errServer"],
  10: ["errProtocol"],
  256: ["errCredentials"],
  4096: ["errUnavailable", "read_consistency", "required", "alive"],
  4097: ["errOverloaded"],
  4098: ["errBootstrapping"],
  4099: ["errTruncate"],
  4352: ["errWriteTimeout", ...REPLICAS, "write_type"],
  4608: ["errReadTimeout", ...REPLICAS, "data_present"],
  4864: ["errReadFailure", ...REPLICAS, "num_failures", "data_present"],
  5120: ["errFunctionFailure", "keyspace", "function", "arg_types"],
  5376: ["errWriteFailure", ...REPLICAS, "num_failures", "write_type"],
  5632: ["errCDCWriteFailure"],
  5888: ["errCASWriteUnknown", ...REPLICAS],
  8192: ["errSyntax"],
  8448: ["errUnauthorized"],
  8704: ["errInvalid"],
  8960: ["errConfig"],
  9216: ["errAlreadyExists", "keyspace", "table"],
  9472: ["errUnprepared", "stmt_id"],
});

export function readError(body: Notation, error: Fields): void {
  const code = body.int32BE();
  const [type, ...names] = ERRORS[code] ?? ["errUnknown"];
  Object.assign(error, { code, type, msg: body.string() });
  if (names.length > 0) error.details = Object.fromEntries(names.map((name) => [name, DETAILS[name](body)]));
}

/** From version 5, the count is followed by each replica and its reason. */
function failures(body: Notation): number {
  const count = body.int32BE();
  if (body.version >= 5) body.repeated(count, () => [body.address(), body.short()]);
  return count;
}
