import { z } from "zod";
import { type Connection, type DatagramSession, defineAnalyzer, type Message } from "../../../../component/analyzer.js";
import { type Fields, share, type Value } from "../../../../component/value.js";
import { describeMessage, isErrorType, replyTo, requestFor } from "./types.js";

const EVENT: Fields = share({ type: ["connection"] as Value[] });
const HEADER = 8;

interface IcmpMessage extends Message {
  readonly type: number;
  readonly code: number;
  readonly fromClient: boolean;
}

export const icmp = defineAnalyzer({
  type: "icmp",
  schema: z.strictObject({}),
  ports: [],
  check({ ports, send_request, send_response }, report) {
    if (ports.length > 0) report.warn(["ports"], "is ignored: ICMP has no ports");
    if (send_request) report.warn(["send_request"], "is ignored: ICMP events hold no payload");
    if (send_response) report.warn(["send_response"], "is ignored: ICMP events hold no payload");
  },
  create: () => ({ icmp: follow }),
});

function follow(connection: Connection): DatagramSession {
  const version = connection.transport === "icmp" ? 4 : 6;
  const sameHost = connection.client.ip === connection.server.ip;
  const fieldsOf = (message: IcmpMessage | undefined): Fields | undefined =>
    message && {
      message: describeMessage(version, message.type, message.code),
      type: message.type,
      code: message.code,
    };

  const report = (request: IcmpMessage | undefined, response: IcmpMessage | undefined, note?: string): void => {
    const first = (request ?? response) as IcmpMessage;
    const swapped = first.fromClient !== (request !== undefined);
    connection.report({
      request,
      response,
      swapped,
      status: note !== undefined || isErrorType(version, first.type) ? "Error" : "OK",
      notes: note === undefined ? undefined : [note],
      icmp: { type: request?.type ?? requestFor(version, first.type) ?? first.type, code: first.code },
      fields: {
        path: (swapped ? connection.client : connection.server).ip,
        icmp: { version, request: fieldsOf(request), response: fieldsOf(response) },
        event: EVENT,
      },
    });
  };
  const pending = connection.correlator<IcmpMessage, IcmpMessage>({
    done(request, response) {
      if (request === undefined) report(request, response, "Response was received without an associated request.");
      else if (response === undefined)
        report(request, response, "Request was received without an associated response.");
      else report(request, response);
    },
  });

  return {
    datagram({ bytes, size, time, fromClient }) {
      const [type, code] = [bytes.readUInt8(0), bytes.readUInt8(1)];
      const message = { time, size: Math.max(0, size - HEADER), retained: 0, type, code, fromClient };
      // The identifier and the sequence number.
      const idOf = (requestType: number, asker: boolean): string =>
        `${requestType} ${sameHost || asker} ${bytes.readUInt32BE(4)}`;
      const answered = requestFor(version, type);
      if (replyTo(version, type) !== undefined) pending.request(message, idOf(type, fromClient));
      else if (answered !== undefined) pending.response(message, idOf(answered, !fromClient));
      else report(message, undefined);
    },
  };
}
