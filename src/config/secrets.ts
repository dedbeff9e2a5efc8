import type { OptionPath } from "../component/definition.js";

export const HIDDEN = "[hidden]";

const SECRET_WORD = /pass(word|wd|phrase)|secret|token(?!izer)|credential|authorization|api[-_]?key|cookie/i;
const SECRET_ENDING = /(^|[-_.])(pass|pwd|auth|salt|key_pem|connection_string|(?<!message_)keys?)$/i;
/** Every value below these is hidden, whatever its name. */
const SECRET_MAPS = /(^|_)headers$|^parameters$/;

/** Whether a setting or an environment variable of this name is taken for a secret. */
export function isSecretName(name: string): boolean {
  return SECRET_WORD.test(name) || SECRET_ENDING.test(name);
}

export function holdsSecret(path: OptionPath): boolean {
  const names = path.filter((key) => typeof key === "string");
  const last = names.at(-1) ?? "";
  // The `key` of an item in a list names an attribute.
  if (last === "key" && typeof path.at(-2) === "number") return false;
  if (isSecretName(last === "value" ? (names.at(-2) ?? "") : last)) return true;
  // A template is shown with its keys still dotted.
  return names.some((name) => name.split(".").some((part) => SECRET_MAPS.test(part)));
}

/** Some services take a token in the path of their URL. */
export function hidePathTokens(text: string): string {
  if (!/^https?:\/\//i.test(text)) return text;
  const isToken = (part: string, index: number): boolean => index > 2 && /^[\w=-]{32,}(\?|$)/.test(part);
  return text
    .split("/")
    .map((part, index) => (isToken(part, index) ? part.replace(/^[^?]+/, HIDDEN) : part))
    .join("/");
}

/** Takes out of any text the user and password of URLs, the values in their queries, and private keys. */
export function hideCredentials(text: string): string {
  if (text.includes("PRIVATE KEY-----")) return HIDDEN;
  // A password may hold spaces, so a value that is one URL is taken as a whole.
  return text.replace(/^\s*\w+:\/\/.*|\S+/gs, (word) => {
    const scheme = word.indexOf("://");
    const start = scheme === -1 ? 0 : scheme + 3;
    const at = word.lastIndexOf("@");
    const hasUser = at > start && (scheme !== -1 || /^["']?[\w.%-]+:[^@]+@[\w[]/.test(word));
    const rest = hasUser ? `${word.slice(0, start)}${HIDDEN}${word.slice(at)}` : word;
    const query = scheme === -1 ? -1 : rest.indexOf("?");
    return query === -1 ? rest : rest.slice(0, query) + rest.slice(query).replace(/=[^&#"']+/g, `=${HIDDEN}`);
  });
}
