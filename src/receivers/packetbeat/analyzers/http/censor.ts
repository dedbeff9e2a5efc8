import { echoRemover, HIDDEN, SHORTEST_ECHO } from "./echoes.js";
import type { Head } from "./head.js";
import type { HttpOptions } from "./options.js";

const MAX_SECRETS = 64;
const BOUNDARY = /boundary=(?:"([^"]+)"|([^;\s]+))/i;
const USER_INFO = /(:\/\/[^/?#@:\s]*:)([^/?#\s]+)@/g;

/** The parts of a message that reach an event. */
export interface Content {
  readonly head: Head;
  body: string | undefined;
}

/**
 * Removes secrets from the two messages of a transaction, before any field is made of them. It hides each value where
 * it is named, and then wherever else the same text occurs.
 */
export class Censor {
  readonly #options: HttpOptions;
  /** Each matches what leads up to a value, then the value, which may run to the end of a text that was cut. */
  readonly #patterns: readonly RegExp[];
  /** The same, where a semicolon ends a value. */
  readonly #cookiePatterns: readonly RegExp[];
  /** Matches the headers of a hidden part of a multipart form. */
  readonly #part: RegExp | undefined;

  constructor(options: HttpOptions) {
    this.#options = options;
    this.#patterns = this.#cookiePatterns = [];
    if (options.hide_keywords.length === 0) return;
    const name = `(?:${options.hide_keywords.map((keyword) => [...keyword].map(spellings).join("")).join("|")})`;
    const encoded = (hex: string): string => `%(?:25){0,3}${hex}`;
    const [open, close] = [`(?:\\[|${encoded("5b")})`, `(?:\\]|${encoded("5d")})`];
    const index = `${close}?(?:${open}[\\w-]{0,40}${close}){0,4}`;
    const parameter = String.raw`((?<=^|[^\w-]|%(?:25){0,3}[\da-f]{2}|\\u00[\da-f]{2})${name}${index}(?: {0,9}=|\\u003d|${encoded("3d")}))`;
    const quote = encoded("22");
    this.#part = new RegExp(String.raw`;\s{0,9}name\s?=\s?"?${name}${index}(?:["\s;]|$)`, "i");
    const structured = [
      // JSON, or a script: a string; a list, an object or a number; and JSON within a string or a URL.
      String.raw`((?<![\w-])${name}["']?\s*:\s*")((?:[^"\\]+|\\[^]?)*)`,
      String.raw`((?<![\w-])${name}["']?\s*:\s*')((?:[^'\\]+|\\[^]?)*)`,
      String.raw`("${name}"\s*:\s*)([[{][^]*|[^\s",\]}]+)`,
      String.raw`(\\"${name}\\"\s*:)([^]*)`,
      String.raw`(${quote}${name}${quote}(?:\+|%20){0,9}(?::|${encoded("3a")}))([^&]*)`,
      String.raw`(<(?:\w{1,40}:)?${name}(?:\s[^<>]*)?>)((?:<!\[CDATA\[[^]*?(?:\]\]>|$))?[^<]*)`,
      String.raw`(<input(?=[^<>]{0,500}?\sname=["']?${name}${index}["'\s/>])[^<>]{0,500}?\svalue=)("[^"]*"?|'[^']*'?|[^\s>]*)`,
    ].map((source) => new RegExp(source, "gi"));
    this.#patterns = [...structured, new RegExp(String.raw`${parameter}([^&\r\n]*)`, "gi")];
    this.#cookiePatterns = [...structured, new RegExp(`${parameter}([^;]*)`, "gi")];
  }

  static isNeeded({ hide_keywords, redact_authorization, redact_headers }: HttpOptions): boolean {
    return redact_authorization || hide_keywords.length + redact_headers.length > 0;
  }

  /** Returns false if there were too many secrets to look for, and so all that might repeat one was removed. */
  apply(contents: readonly Content[]): boolean {
    const secrets = new Set<string>();
    for (const content of contents) {
      content.body &&= this.#inParts(content.body, content.head, secrets);
      content.head.rewrite((value, name) => this.#inHeader(value, name, secrets));
      content.body &&= this.#inText(content.body, this.#patterns, secrets);
    }
    // These would only take the names of parameters, and JSON's own words, with them.
    const words = [...this.#options.hide_keywords, "true", "false", "null"];
    for (const secret of secrets)
      if (secrets.size <= MAX_SECRETS && words.some((word) => word.includes(secret))) secrets.delete(secret);
    if (secrets.size === 0) return true;
    const searchable = secrets.size <= MAX_SECRETS;
    const withoutEchoes = searchable ? echoRemover(secrets) : (): string => HIDDEN;
    for (const content of contents) {
      content.head.rewrite(withoutEchoes);
      content.body &&= withoutEchoes(content.body);
    }
    return searchable;
  }

  #inHeader(value: string, name: string, secrets: Set<string>): string {
    const { redact_authorization, redact_headers, hide_keywords } = this.#options;
    if (redact_authorization && (name === "authorization" || name === "proxy-authorization")) {
      const credentials = value.slice(value.indexOf(" ") + 1).trim();
      note(credentials, secrets);
      if (/^basic /i.test(value))
        note(
          Buffer.from(credentials, "base64")
            .toString()
            .replace(/^[^:]*:/, ""),
          secrets,
        );
      return "*";
    }
    if (redact_headers.includes(name) || hide_keywords.includes(name)) {
      note(value, secrets);
      return redact_headers.includes(name) ? "REDACTED" : HIDDEN;
    }
    const patterns = name.endsWith("cookie") ? this.#cookiePatterns : this.#patterns;
    const text = this.#inText(value, patterns, secrets);
    if (!redact_authorization) return text;
    return text.replace(USER_INFO, (_, before: string, password: string) => {
      note(password, secrets);
      return `${before}${HIDDEN}@`;
    });
  }

  #inParts(body: string, head: Head, secrets: Set<string>): string {
    const [, quoted, bare] = BOUNDARY.exec(head.first("content-type") ?? "") ?? [];
    if (this.#part === undefined || (quoted ?? bare) === undefined) return body;
    const delimiter = `\n--${quoted ?? bare}`;
    const parts = body.split(delimiter).map((part) => {
      const blank = /\n\r?\n/.exec(part);
      if (blank === null || !this.#part?.test(part.slice(0, blank.index))) return part;
      const [start, ending] = [blank.index + blank[0].length, part.endsWith("\r") ? "\r" : ""];
      note(part.slice(start, part.length - ending.length), secrets);
      return part.slice(0, start) + HIDDEN + ending;
    });
    return parts.join(delimiter);
  }

  #inText(text: string, patterns: readonly RegExp[], secrets: Set<string>): string {
    const hide = (_: string, before: string, value: string): string => {
      note(value, secrets);
      return before + (/"\s*:\s*$/.test(before.slice(-40)) ? `"${HIDDEN}"` : HIDDEN);
    };
    return patterns.reduce((rest, pattern) => rest.replace(pattern, hide), text);
  }
}

function note(secret: string, secrets: Set<string>): void {
  if (secret.length >= SHORTEST_ECHO && secret !== HIDDEN && secrets.size <= MAX_SECRETS) secrets.add(secret);
}

/** A pattern for one character of a name: itself, percent-encoded (also repeatedly), or as JSON escapes it. */
function spellings(character: string): string {
  const hex = (code: number, digits: number): string => code.toString(16).padStart(digits, "0");
  const forms = [...new Set([character, character.toUpperCase()])].flatMap((one) => {
    const units = one.split("").map((unit) => `\\u${hex(unit.charCodeAt(0), 4)}`);
    const bytes = [...Buffer.from(one)].map((byte) => `%(?:25){0,3}${hex(byte, 2)}`);
    return [...(one === character ? [units.join("")] : []), bytes.join(""), units.map((unit) => `\\${unit}`).join("")];
  });
  return `(?:${forms.join("|")}${character === " " ? "|\\+" : ""})`;
}
