import { detached, type Fields, isFields, type Value } from "../../component/value.js";
import { hideCredentials } from "../../config/secrets.js";

export const PROCESSOR_FAILED = "failed, and the event goes on";
export const REJECTED = "events were rejected, and are kept as dead letters";

const LONGEST_READ = 2000;
const LONGEST_SHOWN = 500;
/** What follows these is about one event, and may hold any part of it. */
const ABOUT_AN_EVENT = new RegExp(`(${PROCESSOR_FAILED}|${REJECTED}|at offset \\d+| of an event|its objects): .*`, "s");
/** Where a quotation or a document starts. An apostrophe starts none, and nor does the path in a system error. */
const OPENING = /["`{]|(?<![\p{L}\d])(?<!\bE[A-Z]+: [^,]+, \w+ )'(?!$|[;:,] )/u;
const LAST_CLOSING = /["`}'][^"`}']*$/;

/** A message as anyone who reaches the admin server may see it: without credentials, and with nothing that it quotes. */
export function publicText(message: string): string {
  let text = message.slice(0, LONGEST_READ).replace(ABOUT_AN_EVENT, "$1");
  const start = text.search(OPENING);
  if (start !== -1) {
    const quoted = text.slice(start + 1);
    const end = quoted.search(LAST_CLOSING);
    // Only advice of Bulkhead's own is kept after it, since a quotation that was cut short has no last quote.
    const advice = end === -1 ? "" : quoted.slice(end + 1);
    text = `${text.slice(0, start)}[…]${/^; (check|set|raise) /.test(advice) ? advice : ""}`;
  }
  return publicSetting(text);
}

/** What a component says of itself, with the same care for its errors and its addresses. */
export function publicDetails(details: Fields): Fields {
  const clean = (key: string, value: Value | undefined): Value | undefined => {
    if (Array.isArray(value)) return value.map((item) => clean(key, item) ?? null);
    if (isFields(value)) return publicDetails(value);
    if (typeof value !== "string") return value;
    if (key === "error" || key === "problem") return publicText(value);
    return value.includes("://") ? hideCredentials(value) : value;
  };
  return Object.fromEntries(Object.entries(details).map(([key, value]) => [key, clean(key, value)]));
}

/** The same for a message about the config, whose quotations are names. */
export function publicSetting(message: string): string {
  const text = hideCredentials(message.slice(0, LONGEST_READ));
  return detached(text.length > LONGEST_SHOWN ? `${text.slice(0, LONGEST_SHOWN)}…` : text);
}
