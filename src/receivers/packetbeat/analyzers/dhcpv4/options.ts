import type { Fields, Value } from "../../../../component/value.js";
import { ipv4At } from "../../decode/addresses.js";

const [PAD, END] = [0, 255];

const MESSAGE_TYPES: readonly string[] = [
  ...["discover", "offer", "request", "decline", "ack", "nak", "release", "inform", "forcerenew", "leasequery"],
  ...["leaseunassigned", "leaseunknown", "leaseactive"],
];

/** For `parameter_request_list`, after RFC 2132 and IANA's list. */
const OPTION_NAMES: Readonly<Record<number, string>> = {
  ...{ 1: "Subnet Mask", 2: "Time Offset", 3: "Router", 4: "Time Server", 5: "Name Server", 6: "Domain Name Server" },
  ...{ 7: "Log Server", 9: "LPR Server", 12: "Host Name", 13: "Boot File Size", 15: "Domain Name", 17: "Root Path" },
  ...{ 23: "Default IP Time-to-live", 26: "Interface MTU", 28: "Broadcast Address", 31: "Perform Router Discovery" },
  ...{ 33: "Static Routing Table", 40: "Network Information Service Domain", 41: "Network Information Servers" },
  ...{ 42: "NTP Servers", 43: "Vendor Specific Information", 44: "NetBIOS over TCP/IP Name Server" },
  ...{ 46: "NetBIOS over TCP/IP Node Type", 47: "NetBIOS over TCP/IP Scope", 50: "Requested IP Address" },
  ...{ 51: "IP Addresses Lease Time", 53: "DHCP Message Type", 54: "Server Identifier", 58: "Renew Time Value" },
  ...{ 59: "Rebinding Time Value", 60: "Class Identifier", 61: "Client identifier", 66: "TFTP Server Name" },
  ...{ 67: "Bootfile Name", 81: "FQDN", 82: "Relay Agent Information", 95: "LDAP", 108: "IPv6-Only Preferred" },
  ...{ 114: "Captive Portal", 119: "DNS Domain Search List", 120: "SIP Servers", 121: "Classless Static Route" },
  ...{ 150: "TFTP Server Address", 249: "Microsoft Classless Static Route", 252: "Proxy Autodiscovery" },
};

/** Nothing, for a value of the wrong length. */
type Reader = (bytes: Buffer) => Value | undefined;

const address: Reader = (bytes) => (bytes.length >= 4 ? ipv4At(bytes, 0) : undefined);
const addresses: Reader = (bytes) => Array.from({ length: bytes.length >> 2 }, (_, index) => ipv4At(bytes, 4 * index));
const seconds: Reader = (bytes) => (bytes.length === 4 ? bytes.readUInt32BE() : undefined);

const FIELDS: Readonly<Record<number, readonly [name: string, read: Reader]>> = {
  1: ["subnet_mask", address],
  2: ["utc_time_offset_sec", (bytes) => (bytes.length === 4 ? bytes.readInt32BE() : undefined)],
  3: ["router", address],
  4: ["time_servers", addresses],
  6: ["dns_servers", addresses],
  12: ["hostname", textOf],
  15: ["domain_name", textOf],
  28: ["broadcast_address", address],
  42: ["ntp_servers", addresses],
  50: ["requested_ip_address", address],
  51: ["ip_address_lease_time_sec", seconds],
  53: ["message_type", ([type = 0]) => MESSAGE_TYPES[type - 1] ?? `unknown (${type})`],
  54: ["server_identifier", address],
  55: ["parameter_request_list", (bytes) => [...bytes].map((code) => OPTION_NAMES[code] ?? `unknown (${code})`)],
  56: ["message", textOf],
  57: ["max_dhcp_message_size", (bytes) => (bytes.length === 2 ? bytes.readUInt16BE() : undefined)],
  58: ["renewal_time_sec", seconds],
  59: ["rebinding_time_sec", seconds],
  60: ["class_identifier", textOf],
  67: ["boot_file_name", textOf],
  124: ["vendor_identifying_options", vendorsOf],
};

/** A message's options by code. One that comes in several parts is joined (RFC 3396). */
export class DhcpOptions {
  /** An option runs beyond its field. */
  cut = false;
  readonly #parts = new Map<number, Buffer[]>();

  read(field: Buffer): void {
    for (let at = 0; at < field.length && field[at] !== END; ) {
      const code = field.readUInt8(at++);
      if (code === PAD) continue;
      const end = at + 1 + (field[at] ?? 0);
      this.cut ||= end > field.length;
      if (end > field.length) return;
      const parts = this.#parts.get(code) ?? [];
      parts.push(field.subarray(at + 1, end));
      this.#parts.set(code, parts);
      at = end;
    }
  }

  get(code: number): Buffer {
    return Buffer.concat(this.#parts.get(code) ?? []);
  }

  fields(): Fields | undefined {
    let fields: Fields | undefined;
    for (const code of this.#parts.keys()) {
      const [name, read] = FIELDS[code] ?? [];
      if (name === undefined || read === undefined) continue;
      fields ??= {};
      fields[name] = read(this.get(code));
    }
    return fields;
  }
}

/** Up to the first NUL. */
export function textOf(bytes: Buffer): string | undefined {
  const end = bytes.indexOf(0);
  return bytes.toString("utf8", 0, end < 0 ? bytes.length : end) || undefined;
}

/** RFC 3925. */
function vendorsOf(bytes: Buffer): Fields[] {
  const vendors: Fields[] = [];
  for (let at = 0; at + 5 <= bytes.length; at += 5 + bytes.readUInt8(at + 4)) {
    vendors.push({ id: bytes.readUInt32BE(at), data: bytes.toString("hex", at + 5, at + 5 + bytes.readUInt8(at + 4)) });
  }
  return vendors;
}
