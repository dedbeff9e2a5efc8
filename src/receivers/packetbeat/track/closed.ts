import { ACK, type Address, type Packet, SYN } from "../decode/packet.js";
import type { Conversation } from "./conversation.js";

const SLOTS = 4096;
/** As long as a host stays in TIME_WAIT. */
const REMEMBER_MS = 60_000;
/** A sequence number further off than this is taken for noise, or for another connection's. */
export const MAX_WINDOW = 16 * 1024 * 1024;
const [HASH, ENDS, ACTIVE_AT, FIRST_INITIAL, SECOND_INITIAL, FIRST_NEXT, SECOND_NEXT, WIDTH] = [0, 1, 2, 3, 4, 5, 6, 7];

export interface Progress {
  /** The number of the SYN. */
  readonly initial: number | undefined;
  /** Whether `next` is known. */
  readonly started: boolean;
  readonly next: number;
}

/**
 * The latest connections that have closed, so that a late packet is not taken for a new one. They are kept as numbers:
 * objects would live just long enough to fill the old heap.
 */
export class ClosedConnections {
  readonly #slots = new Float64Array(SLOTS * WIDTH).fill(Number.NaN);

  add(connection: Conversation, first: Progress, second: Progress): void {
    const { hash, firstAddress, firstPort, secondAddress, secondPort, activeAt } = connection;
    const [slots, at] = [this.#slots, (hash % SLOTS) * WIDTH];
    slots[at + HASH] = hash;
    slots[at + ENDS] = digest(firstAddress, firstPort) + digest(secondAddress, secondPort);
    slots[at + ACTIVE_AT] = activeAt;
    slots[at + FIRST_INITIAL] = first.initial ?? Number.NaN;
    slots[at + SECOND_INITIAL] = second.initial ?? Number.NaN;
    slots[at + FIRST_NEXT] = first.started ? first.next : Number.NaN;
    slots[at + SECOND_NEXT] = second.started ? second.next : Number.NaN;
  }

  /** Whether this packet, of no open connection, belongs to one of them. */
  owns(packet: Packet, hash: number, now: number): boolean {
    const at = (hash % SLOTS) * WIDTH;
    if (this.#slots[at + HASH] !== hash) return false;
    const slot = (field: number): number => this.#slots[at + field] as number;
    const { source, sourcePort, destination, destinationPort, sequence, flags } = packet;
    if (slot(ENDS) !== digest(source, sourcePort) + digest(destination, destinationPort)) return false;
    if (now - slot(ACTIVE_AT) > REMEMBER_MS) return false;
    // An unknown number, NaN, is near any other.
    const isNear = (field: number): boolean => Math.abs((sequence - slot(field)) | 0) <= MAX_WINDOW;
    if ((flags & SYN) === 0) return isNear(FIRST_NEXT) || isNear(SECOND_NEXT);
    if (sequence !== slot(FIRST_INITIAL) && sequence !== slot(SECOND_INITIAL)) return false;
    // A merged capture may hold a connection's packets again after its end, with their old times.
    return (flags & ACK) !== 0 || packet.time().toMillis() < Math.floor(slot(ACTIVE_AT));
  }
}

function digest(address: Address, port: number): number {
  return (address[0] ^ address[1] ^ address[2] ^ address[3]) * 65_536 + port;
}
