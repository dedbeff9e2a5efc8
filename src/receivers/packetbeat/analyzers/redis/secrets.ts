import { HIDDEN } from "../database/notes.js";

const SECRET_SETTING = /pass|auth/i;

/** Replaces the credentials among a command's words, and says whether it had any. */
export function hideCredentials(method: string, words: string[]): boolean {
  const from = firstSecret(method, words);
  if (from <= 0 || from >= words.length) return false;
  words.length = from;
  words.push(HIDDEN);
  return true;
}

function firstSecret(method: string, words: readonly string[]): number {
  const following = (pattern: RegExp, from: number): number =>
    words.findIndex((word, index) => index >= from && pattern.test(word)) + 1;
  switch (method) {
    case "AUTH":
      return 1;
    case "HELLO":
    case "MIGRATE":
      return following(/^auth2?$/i, 1);
    case "CONFIG":
    case "SENTINEL":
      return /^get$/i.test(words[1] ?? "") ? 0 : following(SECRET_SETTING, 2);
    case "ACL":
      return /setuser/i.test(words[1] ?? "") ? 3 : 0;
    default:
      return 0;
  }
}

/** Whether a reply shows a password or its hash. */
export function revealsCredentials(method: string, words: readonly string[], reply: string): boolean {
  if (method === "ACL") return /^(genpass|getuser|list)$/i.test(words[1] ?? "");
  return (method === "CONFIG" || method === "EXEC") && /requirepass|masterauth|primaryauth|file-pass/.test(reply);
}
