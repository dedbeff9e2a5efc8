import ipaddr from "ipaddr.js";

/** 2024-01-01T00:00:00Z, when every scripted capture begins. */
export const START_SECONDS = 1_704_067_200;
export const [FIN, SYN, RST, PSH, ACK] = [1, 2, 4, 8, 16];

export interface Frame {
  /** Microseconds since the start. */
  micros: number;
  bytes: Buffer;
  /** The length on the wire, if the capture cut the frame. */
  length?: number;
}

export type Bytes = string | Uint8Array;

/** What one side sends. Each step is 1 ms after the one before, and all its segments have the same time. */
export type Step =
  | { client: Bytes; lost?: boolean }
  | { server: Bytes; lost?: boolean }
  | { waitMs: number }
  | { fin: "client" | "server" }
  | { reset: "client" | "server" };

export interface Ends {
  /** The server's port. */
  port: number;
  clientPort?: number;
  clientIp?: string;
  serverIp?: string;
  startMs?: number;
}

export interface TcpOptions extends Ends {
  /** Default: true. Without it, the capture starts in mid-stream. */
  handshake?: boolean;
  /** Default: true, a FIN from each side at the end. */
  close?: boolean;
  /** The size of the next segment. Default: 1460. */
  cut?: () => number;
  /** Rearranges the segments of one step. */
  arrange?: (frames: Frame[]) => Frame[];
  initialSequence?: number;
}

export const be16 = (value: number) => Buffer.from([value >> 8, value]);
export const be32 = (value: number) => Buffer.from([value >>> 24, value >>> 16, value >>> 8, value]);
export const le32 = (value: number) => be32(value).reverse();
/** Joins text (UTF-8), bytes, and lists of byte values. */
export const join = (...parts: (Bytes | number[])[]) => Buffer.concat(parts.map((part) => Buffer.from(part as string)));

export const addressBytes = (ip: string) => Buffer.from(ipaddr.parse(ip).toByteArray());

/** IPv4 or IPv6, as the addresses are. `fragment` is IPv4's field of flags and offset. */
export function ipPacket(from: string, to: string, protocol: number, payload: Buffer, id = 0, fragment = 0) {
  const addresses = join(addressBytes(from), addressBytes(to));
  if (from.includes(":")) return join([0x60, 0, 0, 0], be16(payload.length), [protocol, 64], addresses, payload);
  return join([0x45, 0], be16(20 + payload.length), be16(id), be16(fragment), [64, protocol, 0, 0], addresses, payload);
}

export function ethernet(packet: Buffer, fromClient = true) {
  const macs = fromClient ? [2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1] : [2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2];
  return join(macs, be16(packet[0] >> 4 === 4 ? 0x0800 : 0x86dd), packet);
}

function route({ port, clientPort = 40_000, clientIp = "10.1.0.1", serverIp = "10.1.0.2" }: Ends, fromClient: boolean) {
  const [from, to] = fromClient ? [clientIp, serverIp] : [serverIp, clientIp];
  const ports = fromClient ? join(be16(clientPort), be16(port)) : join(be16(port), be16(clientPort));
  return (protocol: number, rest: Buffer) => ethernet(ipPacket(from, to, protocol, join(ports, rest)), fromClient);
}

/** One segment, for tests that choose their own numbers. */
export function tcpSegment(ends: Ends, fromClient: boolean, sequence: number, ack: number, flags: number, data: Bytes) {
  return route(ends, fromClient)(6, join(be32(sequence), be32(ack), [0x50, flags, 255, 255, 0, 0, 0, 0], data));
}

export function tcpFrames(steps: Step[], options: TcpOptions) {
  const { handshake = true, close = true, cut = () => 1460, arrange = (frames) => frames } = options;
  const next = { client: options.initialSequence ?? 1000, server: options.initialSequence ?? 900_000_000 };
  const frames: Frame[] = [];
  const open = new Set(["client", "server"] as const);
  let micros = (options.startMs ?? 0) * 1000;
  const segment = (side: "client" | "server", flags: number, data: Bytes = "") => {
    const ack = flags & ACK ? next[side === "client" ? "server" : "client"] : 0;
    const bytes = tcpSegment(options, side === "client", next[side], ack, flags, data);
    next[side] = (next[side] + data.length + (flags & (SYN | FIN) ? 1 : 0)) >>> 0;
    return { micros, bytes };
  };
  if (handshake) frames.push(segment("client", SYN), segment("server", SYN | ACK), segment("client", ACK));
  for (const step of steps) {
    micros += "waitMs" in step ? step.waitMs * 1000 : 1000;
    if ("fin" in step) {
      frames.push(segment(step.fin, FIN | ACK));
      open.delete(step.fin);
    } else if ("reset" in step) {
      frames.push(segment(step.reset, RST | ACK));
      open.clear();
    } else if (!("waitMs" in step)) {
      const data = join("client" in step ? step.client : step.server);
      const pieces: Frame[] = [];
      for (let at = 0, size = 0; at < data.length; at += size) {
        size = cut();
        pieces.push(segment("client" in step ? "client" : "server", PSH | ACK, data.subarray(at, at + size)));
      }
      if (!step.lost) for (const piece of arrange(pieces)) frames.push(piece);
    }
  }
  micros += 1000;
  if (close) for (const side of open) frames.push(segment(side, FIN | ACK));
  return frames;
}

/** Each step is one datagram. */
export function udpFrames(steps: Step[], ends: Ends) {
  let micros = (ends.startMs ?? 0) * 1000;
  return steps.flatMap((step): Frame[] => {
    micros += "waitMs" in step ? step.waitMs * 1000 : 1000;
    if (!("client" in step || "server" in step) || step.lost) return [];
    const data = join("client" in step ? step.client : step.server);
    return [{ micros, bytes: route(ends, "client" in step)(17, join(be16(8 + data.length), [0, 0], data)) }];
  });
}

export function pcap(frames: Frame[], linkType = 1) {
  const header = join(le32(0xa1b2c3d4), [2, 0, 4, 0], Buffer.alloc(8), le32(262_144), le32(linkType));
  const records = frames.flatMap(({ micros, bytes, length = bytes.length }) => [
    join(le32(START_SECONDS + Math.floor(micros / 1e6)), le32(micros % 1e6), le32(bytes.length), le32(length)),
    bytes,
  ]);
  return Buffer.concat([header, ...records]);
}

export const tcpCapture = (steps: Step[], options: TcpOptions) => pcap(tcpFrames(steps, options));
export const udpCapture = (steps: Step[], ends: Ends) => pcap(udpFrames(steps, ends));
