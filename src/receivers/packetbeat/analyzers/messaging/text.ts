import { isUtf8 } from "node:buffer";

/** The bytes as text, or nothing if they are not UTF-8. If they were `cut`, half a character at the end is left out. */
export function textOf(bytes: Buffer, cut: boolean): string | undefined {
  if (isUtf8(bytes)) return bytes.toString();
  if (!cut) return undefined;
  const lead = bytes.findLastIndex((byte) => (byte & 0xc0) !== 0x80);
  if (lead < 0 || lead < bytes.length - 3 || (bytes[lead] as number) < 0xc2) return undefined;
  return textOf(bytes.subarray(0, lead), false);
}
