import type { Endpoint, Message, Transaction } from "../../component/analyzer.js";
import { LogEvent } from "../../component/event.js";
import { Timestamp } from "../../component/timestamp.js";
import { type Fields, isFields, mergeFields, share, type Value } from "../../component/value.js";
import type { Locality } from "./networks.js";
import type { PacketbeatOptions } from "./options.js";
import { communityId } from "./track/community-id.js";
import type { Conversation } from "./track/conversation.js";

export const NETWORK_CATEGORY: Value[] = share(["network"]);
const PROTOCOL_TYPE: Value[] = share(["connection", "protocol"]);
const NANOS_PER_UNIT = Object.freeze({ millisecond: 1e6, microsecond: 1e3, nanosecond: 1 });

/** Makes the event of a transaction: the analyzer's fields, and the ECS fields that all protocols have. */
export class EventMaker {
  readonly #locality: Locality;
  readonly #unit: number;
  readonly #ignoreOutgoing: boolean;
  #lastTime = new Timestamp(0, 0);

  constructor({ packetbeat, timestamp }: PacketbeatOptions, locality: Locality) {
    this.#locality = locality;
    this.#unit = NANOS_PER_UNIT[timestamp.precision];
    this.#ignoreOutgoing = packetbeat.ignore_outgoing;
  }

  /** Cut to the configured precision. Equal times in a row are one object, which the encoders write once. */
  shown({ seconds, nanos }: Timestamp): Timestamp {
    const cut = nanos - (nanos % this.#unit);
    if (cut !== this.#lastTime.nanos || seconds !== this.#lastTime.seconds)
      this.#lastTime = new Timestamp(seconds, cut);
    return this.#lastTime;
  }

  /** Nothing, if `ignore_outgoing` leaves it out. */
  make(conversation: Conversation, transaction: Transaction): LogEvent | undefined {
    const { request, response, fields, notes, domain, swapped = false, fromServer = false } = transaction;
    const first = request ?? response;
    if (first === undefined) throw new TypeError("a transaction needs a request or a response");
    const reversed = swapped !== fromServer;
    const source = reversed ? conversation.server : conversation.client;
    const destination = reversed ? conversation.client : conversation.server;
    if (this.#ignoreOutgoing && this.#locality.isOwn(source.ip) && !this.#locality.isOwn(destination.ip))
      return undefined;
    const { type } = conversation.protocol;
    const start = this.shown(first.time);
    const end = request && response && (response.endTime ?? response.time);

    fields.type = type;
    fields.status = transaction.status ?? "OK";
    fields.source = overlay(side(source, request, undefined), fields.source);
    fields.destination = overlay(side(destination, response, domain), fields.destination);
    const [sender, receiver] = [side(source, request, undefined), side(destination, response, domain)];
    fields.client = overlay(fromServer ? receiver : sender, fields.client);
    fields.server = overlay(fromServer ? sender : receiver, fields.server);
    const network = {
      type: conversation.version === 4 ? "ipv4" : "ipv6",
      transport: conversation.transport,
      protocol: transaction.icmp === undefined ? type : undefined,
      direction: this.#locality.direction(source.ip, destination.ip),
      community_id: communityIdOf(conversation, transaction.icmp, reversed),
      bytes: (request?.size ?? 0) + (response?.size ?? 0) || undefined,
    };
    fields.network = overlay(network, fields.network);
    const event = {
      kind: "event",
      category: NETWORK_CATEGORY,
      type: PROTOCOL_TYPE,
      dataset: type,
      start,
      end: end && this.shown(end),
      duration: end && nanosBetween(first.time, end),
    };
    fields.event = overlay(event, fields.event);
    const ip = source.ip === destination.ip ? [source.ip] : [source.ip, destination.ip];
    fields.related = overlay({ ip }, fields.related);
    if (notes !== undefined && notes.length > 0) {
      fields.error = overlay({ message: notes.length === 1 ? notes[0] : [...notes] }, fields.error);
    }
    return new LogEvent(fields, start);
  }
}

export function nanosBetween(start: Timestamp, end: Timestamp): number {
  return Math.max(0, (end.seconds - start.seconds) * 1e9 + end.nanos - start.nanos);
}

function side({ ip, port }: Endpoint, sent: Message | undefined, domain: string | undefined): Fields {
  return { ip, port: port || undefined, bytes: sent?.size || undefined, domain };
}

function overlay(common: Fields, own: Value | undefined): Fields {
  if (own !== undefined && isFields(own)) mergeFields(common, own, true);
  return common;
}

function communityIdOf(conversation: Conversation, icmp: Transaction["icmp"], reversed: boolean): string {
  const { version, ipProtocol, firstAddress, firstPort, secondAddress, secondPort } = conversation;
  if (icmp !== undefined) {
    const [from, to] = reversed ? [secondAddress, firstAddress] : [firstAddress, secondAddress];
    return communityId(version, ipProtocol, from, icmp.type, to, icmp.code);
  }
  conversation.communityId ??= communityId(version, ipProtocol, firstAddress, firstPort, secondAddress, secondPort);
  return conversation.communityId;
}
