import { z } from "zod";
import {
  type Connection,
  type Correlator,
  type DatagramSession,
  defineAnalyzer,
  type StreamSession,
} from "../../../../component/analyzer.js";
import { type DnsOptions, transactionOf } from "./event.js";
import { type DnsMessage, parseMessage, RESPONSE } from "./message.js";
import { ZoneTransfer } from "./transfer.js";

export const dns = defineAnalyzer({
  type: "dns",
  schema: z.strictObject({
    include_authorities: z.boolean().default(false).describe("Adds `dns.authorities`."),
    include_additionals: z.boolean().default(false).describe("Adds `dns.additionals`."),
  }),
  ports: [53],
  create: (options) => ({
    udp: (connection) => overUdp(queriesOf(connection, options)),
    tcp: (connection) => overTcp(connection, queriesOf(connection, options)),
  }),
});

type Queries = Correlator<DnsMessage, DnsMessage>;

function queriesOf(connection: Connection, options: DnsOptions): Queries {
  return connection.correlator({
    done: (request, response) => connection.report(transactionOf(request, response, connection, options)),
  });
}

/** Two servers may ask each other from the same ports, each with its own ids. */
function keyOf({ id, flags, fromClient }: DnsMessage): number {
  return fromClient === ((flags & RESPONSE) === 0) ? id : id + 0x10000;
}

function correlate(queries: Queries, message: DnsMessage): void {
  if (message.flags & RESPONSE) queries.response(message, keyOf(message));
  else queries.request(message, keyOf(message));
}

function overUdp(queries: Queries): DatagramSession {
  return {
    datagram({ bytes, size, time, fromClient }) {
      correlate(queries, parseMessage(bytes, { time, endTime: time, size, fromClient }, size > bytes.length));
    },
  };
}

function overTcp(connection: Connection, queries: Queries): StreamSession {
  const transfers = new Map<number, { readonly request: DnsMessage; readonly transfer: ZoneTransfer }>();

  const endTransfer = (key: number): void => {
    const { request, transfer } = transfers.get(key) ?? {};
    if (request === undefined || transfer === undefined) return;
    transfers.delete(key);
    connection.retain(-transfer.held);
    queries.request(request, key);
    queries.response(transfer.response, key);
  };

  /** Returns false if the message is no part of a zone transfer. */
  const continueTransfer = (message: DnsMessage, key: number): boolean => {
    const type = queries.peek(key)?.question?.type;
    if (!transfers.has(key) && (type === "AXFR" || type === "IXFR")) {
      const request = queries.take(key) as DnsMessage;
      transfers.set(key, { request, transfer: new ZoneTransfer(message, type === "IXFR") });
    }
    const transfer = transfers.get(key)?.transfer;
    if (transfer === undefined) return false;
    const before = transfer.held;
    const complete = transfer.add(message);
    connection.retain(transfer.held - before);
    if (complete) endTransfer(key);
    return true;
  };

  return {
    data(stream) {
      while (stream.has(2) && stream.has(2 + stream.uint16(0))) {
        const { startTime: time, time: endTime, fromClient } = stream;
        const size = 2 + stream.uint16(0);
        const message = parseMessage(stream.take(size).subarray(2), { time, endTime, size, fromClient });
        if (!(message.flags & RESPONSE && continueTransfer(message, keyOf(message)))) correlate(queries, message);
      }
    },
    close() {
      for (const [key, { transfer }] of transfers) {
        transfer.response.partial = true;
        endTransfer(key);
      }
    },
  };
}
