/** Reads what the wire lacks from an IDL file: services, and the names of parameters. Types are passed over. */

export interface Method {
  readonly name: string;
  readonly oneway: boolean;
  readonly parameters: ReadonlyMap<number, string>;
  readonly exceptions: ReadonlyMap<number, string>;
}

export interface Service {
  readonly name: string;
  readonly parent: string | undefined;
  readonly methods: readonly Method[];
}

export interface Document {
  readonly includes: string[];
  readonly services: Service[];
}

const NAME = /^[A-Za-z_]/;
const INTEGER = /^[+-]?(?:\d+|0x[\da-f]+)$/i;
const CLOSERS: ReadonlyMap<string, string> = new Map([
  ["(", ")"],
  ["[", "]"],
  ["{", "}"],
  ["<", ">"],
]);
const WITH_BODY: readonly string[] = ["struct", "union", "exception", "enum", "senum"];

/** Throws a `SyntaxError` that names the line. */
export function parseIdl(text: string): Document {
  const tokens = new Tokens(text);
  const document: Document = { includes: [], services: [] };
  while (tokens.current !== "") {
    if (tokens.accept("include")) document.includes.push(tokens.take(/^["']./, "a file name").slice(1, -1));
    else if (tokens.accept("service")) document.services.push(service(tokens));
    else skipDefinition(tokens);
    skipEnding(tokens);
  }
  return document;
}

function skipDefinition(tokens: Tokens): void {
  if (tokens.accept("cpp_include")) {
    tokens.take(/^["']./, "a file name");
  } else if (tokens.accept("namespace")) {
    if (!tokens.accept("*")) tokens.name();
    tokens.take(/^[\w"']/, "a namespace");
  } else if (tokens.accept("typedef") || tokens.accept("const")) {
    typedName(tokens);
  } else if (WITH_BODY.some((keyword) => tokens.accept(keyword))) {
    tokens.name();
    tokens.accept("xsd_all");
    if (!tokens.skipGroup("{")) tokens.fail('"{"');
  } else {
    tokens.fail("a definition");
  }
}

function service(tokens: Tokens): Service {
  const name = tokens.name();
  const parent = tokens.accept("extends") ? tokens.name() : undefined;
  const methods: Method[] = [];
  tokens.expect("{");
  while (!tokens.accept("}")) {
    const oneway = tokens.accept("oneway") || tokens.accept("async");
    const [method, parameters] = [typedName(tokens), fields(tokens)];
    methods.push({
      name: method,
      oneway,
      parameters,
      exceptions: tokens.accept("throws") ? fields(tokens) : new Map(),
    });
    skipEnding(tokens);
  }
  return { name, parent, methods };
}

/** Those without an id count down from -1. */
function fields(tokens: Tokens): Map<number, string> {
  const names = new Map<number, string>();
  let implicit = 0;
  tokens.expect("(");
  while (!tokens.accept(")")) {
    const numbered = INTEGER.test(tokens.current);
    const id = numbered ? Number(tokens.take(INTEGER, "an id")) : --implicit;
    if (numbered) tokens.expect(":");
    if (!tokens.accept("required")) tokens.accept("optional");
    names.set(id, typedName(tokens));
    skipEnding(tokens);
  }
  return names;
}

/** A type, a name, and perhaps a value. */
function typedName(tokens: Tokens): string {
  tokens.take(NAME, "a type");
  do if (tokens.accept("cpp_type")) tokens.take(/^["']./, "a string");
  while (tokens.skipGroup("<"));
  tokens.skipGroup("(");
  tokens.accept("&");
  const name = tokens.name();
  if (tokens.accept("=") && !tokens.skipGroup("[") && !tokens.skipGroup("{")) tokens.take(/^[\w"'.+-]/, "a value");
  return name;
}

/** Annotations and a separator. */
function skipEnding(tokens: Tokens): void {
  tokens.skipGroup("(");
  if (!tokens.accept(",")) tokens.accept(";");
}

class Tokens {
  /** Empty at the end. */
  current = "";
  readonly #text: string;
  /** Space or a comment; or else a string, a word or number, the start of an endless comment, or one character. */
  readonly #pattern =
    /(\s+|(?:#|\/\/)[^\r\n]*|\/\*[\s\S]*?\*\/)|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|[\w.+-]+|\/\*|./suy;
  #at = 0;

  constructor(text: string) {
    this.#text = text;
    this.#advance();
  }

  accept(token: string): boolean {
    if (this.current !== token) return false;
    this.#advance();
    return true;
  }

  expect(token: string): void {
    if (!this.accept(token)) this.fail(`"${token}"`);
  }

  take(pattern: RegExp, what: string): string {
    const token = this.current;
    if (!pattern.test(token)) this.fail(what);
    this.#advance();
    return token;
  }

  name(): string {
    return this.take(NAME, "a name");
  }

  /** Passes over brackets and what is in them, if they open here. */
  skipGroup(opener: string): boolean {
    if (this.current !== opener) return false;
    const awaited: string[] = [];
    do {
      const closer = CLOSERS.get(this.current);
      if (closer !== undefined) awaited.push(closer);
      else if (this.current === awaited.at(-1)) awaited.pop();
      else if (/^[)\]}>]?$/.test(this.current)) this.fail(`"${awaited.at(-1)}"`);
      this.#advance();
    } while (awaited.length > 0);
    return true;
  }

  fail(expected: string): never {
    const line = this.#text.slice(0, this.#at).split(/\r\n|\r|\n/).length;
    const found = this.current === "" ? "the end of the file" : JSON.stringify(this.current.slice(0, 40));
    throw new SyntaxError(`line ${line}: expected ${expected}, found ${found}`);
  }

  #advance(): void {
    let match: RegExpExecArray | null;
    do {
      this.#at = this.#pattern.lastIndex;
      match = this.#pattern.exec(this.#text);
    } while (match?.[1] !== undefined);
    this.current = match?.[0] ?? "";
    if (["/*", '"', "'"].includes(this.current)) this.fail("a comment or a string that ends");
  }
}
