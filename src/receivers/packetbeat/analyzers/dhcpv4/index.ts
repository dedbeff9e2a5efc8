import { z } from "zod";
import { type Datagram, defineAnalyzer, type Transaction } from "../../../../component/analyzer.js";
import { ipv4At, macText } from "../../decode/addresses.js";
import { DhcpOptions, textOf } from "./options.js";

const [SERVER_NAME, FILE, COOKIE, OPTIONS] = [44, 108, 236, 240];
const MAGIC_COOKIE = 0x63825363;
const OVERLOAD = 52;
const HARDWARE: Readonly<Record<number, string>> = { 1: "Ethernet", 6: "IEEE 802", 7: "ARCNET", 32: "InfiniBand" };

/** Each message is an event: an exchange is broadcast between addresses that change on the way. */
export const dhcpv4 = defineAnalyzer({
  type: "dhcpv4",
  schema: z.strictObject({}),
  ports: [67, 68],
  check({ send_request, send_response }, report) {
    if (send_request) report.warn(["send_request"], "is ignored: DHCP events hold no raw message");
    if (send_response) report.warn(["send_response"], "is ignored: DHCP events hold no raw message");
  },
  create: () => ({ udp: (connection) => ({ datagram: (datagram) => connection.report(transactionOf(datagram)) }) }),
});

/** RFC 2131. */
function transactionOf({ bytes, size, time, fromClient }: Datagram): Transaction {
  if (bytes.length < COOKIE) throw new Error("it is too short for DHCP");
  const [operation = 0, hardware = 0, addressLength = 0, hops] = bytes;
  if (operation !== 1 && operation !== 2) throw new Error("it is neither a request nor a reply");
  const isReply = operation === 2;
  const options = new DhcpOptions();
  // Without the cookie it is plain BOOTP.
  if (bytes.length >= OPTIONS && bytes.readUInt32BE(COOKIE) === MAGIC_COOKIE) options.read(bytes.subarray(OPTIONS));
  const [overload = 0] = options.get(OVERLOAD);
  if (overload & 1) options.read(bytes.subarray(FILE, COOKIE));
  if (overload & 2) options.read(bytes.subarray(SERVER_NAME, FILE));
  const address = (at: number): string | undefined => (bytes.readUInt32BE(at) === 0 ? undefined : ipv4At(bytes, at));
  const dhcpv4 = {
    op_code: isReply ? "bootreply" : "bootrequest",
    hardware_type: HARDWARE[hardware] ?? `unknown (${hardware})`,
    hops,
    transaction_id: `0x${bytes.toString("hex", 4, 8)}`,
    seconds: bytes.readUInt16BE(8),
    flags: bytes.readUInt16BE(10) & 0x8000 ? "broadcast" : "unicast",
    client_ip: address(12),
    assigned_ip: address(16),
    server_ip: address(20),
    relay_ip: address(24),
    client_mac: macText(bytes.toString("hex", 28, 28 + Math.min(16, addressLength))) || undefined,
    server_name: overload & 2 ? undefined : textOf(bytes.subarray(SERVER_NAME, FILE)),
    option: options.fields(),
  };
  return {
    request: { time, size },
    fromServer: isReply,
    swapped: fromClient === isReply,
    notes: options.cut ? ["The options are cut short"] : undefined,
    fields: { dhcpv4 },
  };
}
