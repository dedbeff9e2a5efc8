import { exact, type MemcacheMessage } from "./message.js";

/** What follows a line: a value of so many bytes, and more lines. */
export interface Rest {
  readonly value?: number | undefined;
  readonly more?: boolean;
}

/** A command's type, and the fields that its arguments go to. */
type Grammar = readonly [type: string, ...arguments: string[]];

const STORE: Grammar = ["Store", "key", "flags", "exptime", "size"];
const COMMANDS: Readonly<Record<string, Grammar>> = Object.freeze({
  get: ["Load", "keys"],
  gets: ["Load", "keys"],
  gat: ["Load", "exptime", "keys"],
  gats: ["Load", "exptime", "keys"],
  set: STORE,
  add: STORE,
  replace: STORE,
  append: STORE,
  prepend: STORE,
  cas: [...STORE, "cas_unique"],
  touch: ["Store", "key", "exptime"],
  delete: ["Delete", "key"],
  flush_all: ["Delete", "exptime"],
  incr: ["Counter", "key", "delta"],
  decr: ["Counter", "key", "delta"],
  stats: ["Stats", "raw_args"],
  version: ["Info"],
  verbosity: ["Info", "verbosity"],
  quit: ["Info"],
  shutdown: ["Info", "raw_args"],
  watch: ["Info", "raw_args"],
  misbehave: ["Info"],
  refresh_certs: ["Info"],
  extstore: ["SlabCtrl", "raw_args"],
  cache_memlimit: ["SlabCtrl", "raw_args"],
  slabs: ["SlabCtrl", "raw_args"],
  "slabs reassign": ["SlabCtrl", "source_class", "dest_class"],
  "slabs automove": ["SlabCtrl", "automove"],
  lru: ["LRUCrawler", "raw_args"],
  lru_crawler: ["LRUCrawler", "raw_args"],
  "lru_crawler sleep": ["LRUCrawler", "sleep_us"],
  mg: ["Load", "key", "meta"],
  ms: ["Store", "key", "size", "meta"],
  md: ["Delete", "key", "meta"],
  ma: ["Counter", "key", "meta"],
  me: ["Info", "key", "meta"],
  mn: ["Info"],
});

const LOUD_CODES: Readonly<Record<string, readonly string[]>> = Object.freeze({
  mg: ["VA", "HD"],
  ms: ["NS", "EX", "NF"],
  md: ["NS", "EX", "NF"],
  ma: ["VA", "NS", "EX", "NF"],
});
const META_FIELDS: Readonly<Record<string, string>> = Object.freeze({
  T: "exptime",
  F: "flags",
  f: "flags",
  C: "cas_unique",
  c: "cas_unique",
  D: "delta",
  J: "initial",
});
const AUTOMOVE = Object.freeze(["standby", "slow", "aggressive"]);
const SUCCESSES = /^(STORED|DELETED|TOUCHED|OK|RESET|HD|MN)$/;
/** The command was understood, and the item is not as it requires. */
const REFUSALS = /^(NOT_STORED|EXISTS|NOT_FOUND|NS|EX|NF)$/;
const ERRORS = /^(ERROR|CLIENT_ERROR|SERVER_ERROR|BUSY|BADCLASS|NOSPARE|NOTFULL|UNSAFE|SAME)$/;

export function isCommand(word: string): boolean {
  return Object.hasOwn(COMMANDS, word);
}

export function readRequestLine(message: MemcacheMessage, line: string, parseUnknown: boolean): Rest {
  const words = line.split(" ").filter((word) => word !== "");
  const { fields } = message;
  message.summary = line;
  const depth = isCommand(`${words[0]} ${words[1]}`) ? 2 : 1;
  const command = words.splice(0, depth).join(" ");
  if (!isCommand(command)) return unknown(message, line, parseUnknown, "a command is unknown: see parseunknown");
  const [type, ...names] = COMMANDS[command] as Grammar;
  fields.command = command;
  fields.type = type;
  if (type !== "Load" && type !== "Stats" && names.at(-1) !== "meta") {
    fields.noreply = words.length > (names[0] === "key" ? 1 : 0) && words.at(-1) === "noreply";
    if (fields.noreply) words.pop();
  }
  if (fields.noreply || command === "quit") message.answered = "never";
  let value: number | undefined;
  for (const [index, name] of names.entries()) {
    const word = words[index];
    if (word === undefined) break;
    if (name === "key" || name === "keys") {
      message.key = word;
      for (const key of name === "key" ? [word] : words.slice(index)) message.list("keys", key, key.length);
    } else if (name === "size") value = sizeOf(word);
    else if (name === "raw_args") fields.raw_args = words.join(" ");
    else if (name === "automove") fields.automove = AUTOMOVE[Number(word)] ?? word;
    else if (name === "meta") readMetaFlags(message, words.slice(index), LOUD_CODES[command]);
    else fields[name] = numberOf(word);
  }
  return { value };
}

export function readResponseLine(message: MemcacheMessage, line: string, parseUnknown: boolean): Rest {
  const words = line.split(" ");
  const code = words[0] as string;
  const { fields } = message;
  message.summary ||= line;
  const is = (type: string): void => {
    fields.command ??= code;
    fields.type ??= type;
  };
  if (code === "VALUE") {
    is("Load");
    message.list("keys", words[1] ?? "", words[1]?.length ?? 0);
    fields.flags = numberOf(words[2]);
    fields.cas_unique = numberOf(words[4]);
    return { value: sizeOf(words[3]) ?? malformed(), more: true };
  }
  if (code === "STAT" || code === "ITEM" || code === "PREFIX") {
    is("Stats");
    message.list("stats", { name: words[1], value: words.slice(2).join(" ") }, line.length);
    return { more: true };
  }
  if (code.startsWith("key=") || code === "mg") {
    fields.command ??= code === "mg" ? "mgdump" : "metadump";
    is("LRUCrawler");
    return { more: true };
  }
  if (/^\d+$/.test(code)) {
    fields.type = "Counter";
    fields.value = numberOf(code);
  } else if (ERRORS.test(code)) {
    fields.command = code;
    fields.type = "Fail";
    fields.error_msg = words.slice(1).join(" ") || undefined;
    message.failed = true;
  } else if (code === "END" || code === "EN" || code === "VA") is("Load");
  else if (SUCCESSES.test(code)) is("Success");
  else if (REFUSALS.test(code)) is("Fail");
  else if (code === "VERSION" || code === "ME") is("Info");
  else return unknown(message, line, parseUnknown, "a response is unknown: see parseunknown");
  if (code === "VERSION") fields.version = words.slice(1).join(" ");
  if (/^(VA|HD|EN|NS|EX|NF)$/.test(code)) readMetaFlags(message, words.slice(code === "VA" ? 2 : 1), undefined);
  return { value: code === "VA" ? (sizeOf(words[1]) ?? malformed()) : undefined };
}

function readMetaFlags(message: MemcacheMessage, flags: readonly string[], loud: readonly string[] | undefined): void {
  for (const flag of flags) {
    const [letter, token] = [flag.slice(0, 1), flag.slice(1)];
    const name = META_FIELDS[letter];
    if (name !== undefined && token !== "") message.fields[name] = numberOf(token);
    else if (letter === "O") message.opaque = token;
    else if (letter === "k" && token !== "") {
      message.key = token;
      message.list("keys", token, token.length);
    } else if (letter === "q" && loud !== undefined) {
      message.fields.quiet = true;
      message.answered = "maybe";
      message.loudCodes = loud;
    }
  }
}

function unknown(message: MemcacheMessage, line: string, accepted: boolean, problem: string): Rest {
  if (!accepted) throw new Error(problem);
  Object.assign(message.fields, { command: "UNKNOWN", type: "UNKNOWN", line });
  return {};
}

function malformed(): never {
  throw new Error("a value has no valid length");
}

function sizeOf(word: string | undefined): number | undefined {
  return word !== undefined && /^\d{1,10}$/.test(word) ? Number(word) : undefined;
}

function numberOf(word: string | undefined): number | bigint | undefined {
  return word !== undefined && /^-?\d{1,20}$/.test(word) ? exact(BigInt(word)) : undefined;
}
