import { randomBytes } from "node:crypto";

/** A UUID of version 7, as OpAMP recommends. */
export function newUid(): string {
  const bytes = randomBytes(16);
  bytes.writeUIntBE(Date.now(), 0, 6);
  bytes.writeUInt8(0x70 | (bytes.readUInt8(6) & 0x0f), 6);
  bytes.writeUInt8(0x80 | (bytes.readUInt8(8) & 0x3f), 8);
  return uidText(bytes);
}

export function uidText(bytes: Uint8Array): string {
  return Buffer.from(bytes)
    .toString("hex")
    .replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
}

export function uidBytes(uid: string): Buffer {
  return Buffer.from(uid.replaceAll("-", ""), "hex");
}

/** One that a server can give: 16 bytes. */
export function isUid(bytes: Uint8Array | undefined): bytes is Uint8Array {
  return bytes?.length === 16;
}
