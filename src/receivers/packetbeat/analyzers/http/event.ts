import { isIP } from "node:net";
import type { Endpoint, Transaction } from "../../../../component/analyzer.js";
import { describeError, errorCode } from "../../../../component/errors.js";
import { type Fields, getOwn, setOwn } from "../../../../component/value.js";
import { Censor, type Content } from "./censor.js";
import type { Head } from "./head.js";
import { codingsOf, decoded, type HttpMessage } from "./message.js";
import type { HttpOptions } from "./options.js";
import { urlOf } from "./url.js";

/** A larger form is not a part of `url.query`. */
const MAX_FORM = 64 * 1024;

/** A message, with its body as text if that was kept. */
interface Shown extends Content {
  readonly message: HttpMessage;
  readonly includesBody: boolean;
  readonly isForm: boolean;
}

/** Decides what is kept of messages, and makes the fields of their events. */
export class TransactionMaker {
  readonly #options: HttpOptions;
  readonly #censor: Censor | undefined;
  readonly #requestTypes: readonly string[];
  readonly #responseTypes: readonly string[];

  constructor(options: HttpOptions) {
    this.#options = options;
    this.#censor = Censor.isNeeded(options) ? new Censor(options) : undefined;
    this.#requestTypes = [...options.include_body_for, ...options.include_request_body_for];
    this.#responseTypes = [...options.include_body_for, ...options.include_response_body_for];
  }

  /** How many bytes of its body are needed. */
  roomFor({ head, size }: HttpMessage): number {
    const room = Math.max(0, this.#options.max_message_size - size);
    if (this.#includesBody(head)) return room;
    // A response may repeat a secret from a body that is not shown itself.
    const searched = head.code === 0 && this.#options.hide_keywords.length > 0;
    return searched || isForm(head) ? Math.min(room, MAX_FORM) : 0;
  }

  make(request: HttpMessage | undefined, response: HttpMessage | undefined, server: Endpoint): Transaction {
    const options = this.#options;
    const notes: string[] = [];
    if (response === undefined) notes.push("Unmatched request");
    if (request === undefined) notes.push("Unmatched response");
    const asked = request && this.#show(request, "request", notes);
    const answered = response && this.#show(response, "response", notes);
    if (this.#censor?.apply([asked ?? [], answered ?? []].flat()) === false)
      notes.push("Too many secrets: all text is hidden");

    const url = asked && urlOf(asked.head, asked.isForm ? asked.body : undefined, server);
    const domain = url === undefined || url.domain === server.ip || isIP(url.domain) ? undefined : url.domain;
    const agent = request?.head.first("user-agent");
    const forwarded = options.real_ip_header && forwardedIp(request?.head.first(options.real_ip_header));
    const method = request?.head.method;
    const fields: Fields = {
      method,
      query: url && `${method} ${url.path ?? request?.head.subject}`,
      url,
      user_agent: agent === undefined ? undefined : { original: agent },
      http: {
        version: (request ?? response)?.head.version,
        request: asked && {
          method,
          referrer: asked.head.first("referer"),
          bytes: asked.message.size,
          headers: this.#headersOf(asked.message),
          body: bodyOf(asked),
        },
        response: answered && {
          status_code: answered.head.code,
          status_phrase: answered.head.subject.toLowerCase(),
          bytes: answered.message.size,
          headers: this.#headersOf(answered.message),
          body: bodyOf(answered),
        },
      },
      request: options.send_request ? asked && this.#raw(asked) : undefined,
      response: options.send_response ? answered && this.#raw(answered) : undefined,
      network: forwarded ? { forwarded_ip: forwarded } : undefined,
      related: domain === undefined ? undefined : { hosts: [domain] },
    };
    const good = request !== undefined && response !== undefined && response.head.code < 400;
    return { request, response, status: good ? "OK" : "Error", notes, domain, fields };
  }

  #includesBody(head: Head): boolean {
    const types = head.code === 0 ? this.#requestTypes : this.#responseTypes;
    const type = types.length === 0 ? undefined : head.first("content-type")?.toLowerCase();
    return type !== undefined && types.some((wanted) => type.includes(wanted));
  }

  #show(message: HttpMessage, what: string, notes: string[]): Shown {
    const { head, body: kept } = message;
    if (message.damaged) notes.push(`Packet loss while capturing the ${what}`);
    else if (!message.complete && (head.code !== 0 || message.bodySize > 0)) notes.push(`The ${what} is incomplete`);
    if (kept === undefined) return { message, head, body: undefined, includesBody: false, isForm: false };
    const includesBody = this.#includesBody(head);
    const codings = codingsOf(head);
    let plain: Buffer | undefined = codings.length === 0 ? kept : undefined;
    try {
      const limit = includesBody ? this.#options.max_message_size : MAX_FORM;
      if (this.#options.decode_body) plain = decoded(kept, codings, limit);
    } catch (error) {
      const reason = errorCode(error) === "ERR_BUFFER_TOO_LARGE" ? "it is over max_message_size" : describeError(error);
      if (includesBody) notes.push(`Unable to decode the ${what}'s body: ${reason}`);
    }
    let body = (this.#options.decode_body ? plain : kept)?.toString();
    // A NUL is a sign of UTF-16 or of binary data.
    if (this.#censor !== undefined && body !== undefined && (plain === undefined || plain.includes(0))) {
      if (includesBody) notes.push(`The ${what}'s body is left out, since it cannot be searched for secrets`);
      body = undefined;
    }
    const whole =
      plain !== undefined && message.complete && kept.length === message.bodySize && plain.length <= MAX_FORM;
    return { message, head, body, includesBody, isForm: whole && isForm(head) };
  }

  #raw({ head, body, includesBody }: Shown): string {
    return (head.text + ((includesBody && body) || "")).slice(0, this.#options.max_message_size);
  }

  #headersOf({ head, contentLength, bodySize }: HttpMessage): Fields {
    const { send_all_headers: all, send_headers: wanted, split_cookie } = this.#options;
    const headers: Fields = { "content-length": contentLength ?? bodySize, "content-type": head.first("content-type") };
    if (!all && wanted.length === 0) return headers;
    for (const [index, name] of head.names.entries()) {
      if (name === "content-length" || name === "content-type" || !(all || wanted.includes(name))) continue;
      const [value, earlier] = [head.values[index] as string, getOwn(headers, name)];
      if (split_cookie && (name === "cookie" || name === "set-cookie")) {
        headers[name] = withCookies((earlier ?? {}) as Fields, value);
      } else {
        setOwn(headers, name, earlier === undefined ? value : `${earlier}, ${value}`);
      }
    }
    return headers;
  }
}

function isForm(head: Head): boolean {
  return head.code === 0 && /^application\/x-www-form-urlencoded/i.test(head.first("content-type") ?? "");
}

function bodyOf({ message, body, includesBody }: Shown): Fields | undefined {
  return message.bodySize === 0 ? undefined : { bytes: message.bodySize, content: includesBody ? body : undefined };
}

function withCookies(cookies: Fields, header: string): Fields {
  for (const pair of header.split(";")) {
    const mark = pair.indexOf("=");
    const name = pair.slice(0, Math.max(0, mark)).trim().toLowerCase();
    if (name !== "")
      setOwn(
        cookies,
        name,
        pair
          .slice(mark + 1)
          .trim()
          .replace(/^"(.*)"$/s, "$1"),
      );
  }
  return cookies;
}

/** The first of a list of proxies is the client. */
function forwardedIp(header: string | undefined): string | undefined {
  const first = header?.split(",", 1)[0]?.trim();
  return first !== undefined && isIP(first) ? first : undefined;
}
