const REQUEST_LINE = /^([\w!#$%&'*+.^`|~-]{1,32}) (.+) HTTP\/(\d\.\d)$/s;
const STATUS_LINE = /^HTTP\/(\d\.\d) +(\d{3})(?: (.*))?$/s;

/** The first line and the header fields of a message (RFC 9112). */
export class Head {
  method = "";
  /** A request's target, or a response's reason phrase. */
  subject = "";
  version = "";
  /** 0 for a request. */
  code = 0;
  /** Three lists in step: each name as written and in lower case, and its value. */
  spellings: string[] = [];
  names: string[] = [];
  values: string[] = [];
  /** As on the wire, with the empty line. */
  text = "";

  /** Throws if the line begins no such message. */
  constructor(firstLine: string, isRequest: boolean) {
    const match = (isRequest ? REQUEST_LINE : STATUS_LINE).exec(firstLine);
    if (match === null) throw new Error(`expected the first line of a ${isRequest ? "request" : "response"}`);
    this.method = isRequest ? (match[1] as string) : "";
    this.subject = match[isRequest ? 2 : 3] ?? "";
    this.version = match[isRequest ? 3 : 1] as string;
    this.code = isRequest ? 0 : Number(match[2]);
  }

  /** Takes the whole head. A line without a colon is passed over, as servers do. */
  readFields(text: string): void {
    const { spellings, names, values } = this;
    this.text = text;
    let colon = 0;
    for (let at = text.indexOf("\n") + 1, end = text.indexOf("\n", at); end > 0; end = text.indexOf("\n", at)) {
      const first = text.charCodeAt(at);
      if (colon >= 0 && colon < at) colon = text.indexOf(":", at);
      if ((first === 0x20 || first === 0x09) && values.length > 0) {
        values[values.length - 1] += ` ${text.slice(at, end).trim()}`;
      } else if (colon > at && colon < end) {
        const name = text.slice(at, colon).trim();
        spellings.push(name);
        names.push(name.toLowerCase());
        values.push(text.slice(colon + 1, end).trim());
      }
      at = end + 1;
    }
  }

  first(name: string): string | undefined {
    const index = this.names.indexOf(name);
    return index < 0 ? undefined : this.values[index];
  }

  /** The items of a header that is a list, from all its lines, in lower case. */
  list(name: string): string[] {
    const index = this.names.indexOf(name);
    if (index < 0) return [];
    if (this.values[index] === "chunked" && this.names.lastIndexOf(name) === index) return ["chunked"];
    const joined = this.values.filter((_, index) => this.names[index] === name).join();
    return joined.split(",").flatMap((item) => item.trim().toLowerCase() || []);
  }

  /** Changes the values, and the subject, whose name is empty. The text is written anew. */
  rewrite(change: (value: string, name: string) => string): void {
    this.subject = change(this.subject, "");
    this.values = this.values.map((value, index) => change(value, this.names[index] as string));
    const { method, subject, version, code } = this;
    const lines = this.values.map((value, index) => `${this.spellings[index]}:${value === "*" ? "" : " "}${value}\r\n`);
    const first = code === 0 ? `${method} ${subject} HTTP/${version}` : `HTTP/${version} ${code} ${subject}`;
    this.text = `${first}\r\n${lines.join("")}\r\n`;
  }

  /** Lets go of all but the method, which a late response still needs. */
  forget(): void {
    this.spellings = this.names = this.values = [];
    this.subject = this.text = "";
  }
}
