import { unescape as percentDecoded } from "node:querystring";

export const HIDDEN = "xxxxx";
/** A shorter secret is hidden where it is named, and not looked for elsewhere: it would match by chance. */
export const SHORTEST_ECHO = 4;
const ESCAPE = /\\u([\da-f]{4})|\\(["'/\\])|&#x([\da-f]{1,4});|&#(\d{1,4});|&(amp|lt|gt|quot|apos);/gi;
const ENTITIES: Readonly<Record<string, string>> = Object.freeze({ amp: "&", lt: "<", gt: ">", quot: '"', apos: "'" });

/** Returns the function that removes these secrets from a text, however they are escaped there. */
export function echoRemover(secrets: Iterable<string>): (text: string) => string {
  const plain = longestFirst([...secrets].flatMap(meaningsOf));
  const forms = longestFirst(plain.flatMap(usualSpellings));
  const hasEcho = (text: string): boolean => {
    const bare = unescaped(text);
    return bare !== text && plain.some((secret) => bare.includes(secret));
  };
  return (text) => {
    const rest = forms.reduce((left, form) => left.replaceAll(form, HIDDEN), text);
    if (!hasEcho(rest)) return rest;
    // A rarer spelling takes its word with it, or else the whole text.
    const without = rest.replace(/[^\s<>",]+/g, (word) => (hasEcho(word) ? HIDDEN : word));
    return hasEcho(without) ? HIDDEN : without;
  };
}

function longestFirst(texts: readonly string[]): string[] {
  return [...new Set(texts)].filter(({ length }) => length >= SHORTEST_ECHO).sort((a, b) => b.length - a.length);
}

/** What the text of a value may stand for. Base64 is often repeated without its padding. */
function meaningsOf(secret: string): string[] {
  const bare = secret.trim().replace(/^["']|["']$|={1,2}$/g, "");
  return [secret, bare, percentDecoded(bare), unescaped(bare), unescaped(bare.replaceAll("+", " "))];
}

function usualSpellings(text: string): string[] {
  const inUrl = encodeURIComponent(text.toWellFormed());
  const inForm = new URLSearchParams({ "": text }).toString().slice(1);
  return [text, inUrl, inForm, encodeURIComponent(inUrl), JSON.stringify(text).slice(1, -1)];
}

/** Undoes the escapes of URLs, JSON and HTML. */
function unescaped(text: string): string {
  const rest = text.replace(ESCAPE, (_, unit, itself, hex, decimal, entity) => {
    if (entity !== undefined) return ENTITIES[entity.toLowerCase()];
    return itself ?? String.fromCharCode(Number(decimal ?? `0x${unit ?? hex}`));
  });
  return rest.includes("%") ? percentDecoded(rest) : rest;
}
