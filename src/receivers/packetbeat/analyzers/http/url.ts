import { unescape as percentDecoded } from "node:querystring";
import type { Endpoint } from "../../../../component/analyzer.js";
import type { Head } from "./head.js";

const ABSOLUTE = /^([a-z][a-z\d+.-]*):\/\/(?:[^/?#]*@)?([^/?#]*)(.*)$/is;
const AUTHORITY = /^(?:\[([^\]]*)\]|([^:]*))(?::(\d{1,5}))?$/;

export type Url = {
  readonly scheme: string;
  readonly domain: string;
  readonly port: number | undefined;
  readonly path: string | undefined;
  readonly extension: string | undefined;
  readonly query: string | undefined;
  readonly full: string;
};

/** ECS's `url`. As in Packetbeat, the query has the parameters of a posted `form` too, and is sorted by name. */
export function urlOf(head: Head, form: string | undefined, server: Endpoint): Url {
  const tunnel = head.method === "CONNECT";
  const absolute = head.subject.startsWith("/") ? null : ABSOLUTE.exec(head.subject);
  const scheme = absolute?.[1]?.toLowerCase() ?? "http";
  const authority = absolute?.[2] ?? (tunnel ? head.subject : head.first("host"));
  const target = absolute ? absolute[3] || "/" : tunnel ? "" : head.subject;
  const parts = authority ? AUTHORITY.exec(authority) : null;
  const domain = parts?.[1] || parts?.[2] || server.ip;
  const usual = scheme === "https" ? 443 : 80;
  const port = parts === null ? server.port : Number(parts[3] ?? usual);
  const mark = target.indexOf("?");
  const path = mark < 0 ? target : target.slice(0, mark);
  const query = sorted(mark < 0 ? "" : target.slice(mark + 1), form);
  const dot = path.lastIndexOf(".");
  const host = `${domain.includes(":") ? `[${domain}]` : domain}${port === usual ? "" : `:${port}`}`;
  return {
    scheme,
    domain,
    port: port === usual ? undefined : port,
    path: path.includes("%") ? percentDecoded(path) : path || undefined,
    extension: dot > path.lastIndexOf("/") ? path.slice(dot + 1) || undefined : undefined,
    query: query || undefined,
    full: `${scheme}://${host}${path === "*" ? "" : path}${query && `?${query}`}`,
  };
}

function sorted(query: string, form: string | undefined): string {
  const all = form ? `${query}&${form}` : query;
  if (isSorted(all)) return all;
  const pairs = all.split("&").filter((text) => text !== "");
  const named = pairs.map((text) => ({ text, name: nameOf(text) }));
  named.sort((one, other) => (one.name < other.name ? -1 : one.name > other.name ? 1 : 0));
  return named.map(({ text }) => text).join("&");
}

function isSorted(query: string): boolean {
  for (let at = 0, last = ""; ; ) {
    const end = query.indexOf("&", at);
    if (end < 0 && at === 0) return true;
    const name = nameOf(query.slice(at, end < 0 ? query.length : end));
    if (name === "" || name < last) return false;
    if (end < 0) return true;
    at = end + 1;
    last = name;
  }
}

function nameOf(pair: string): string {
  const mark = pair.indexOf("=");
  return mark < 0 ? pair : pair.slice(0, mark);
}
