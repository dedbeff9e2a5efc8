import type { Connection, Stream } from "../../../../component/analyzer.js";
import { type Frame, Frames, passOver } from "../database/frames.js";

export const HEADER = 4;
const LARGEST = HEADER + 0xffffff;

export interface PacketHandler {
  /** Whether a packet starts here. If not, the bytes are passed over. */
  inStep(stream: Stream): boolean;
  worth(): number;
  packet(packet: Frame): void;
}

/** The packets of one direction. A payload of 16 MiB or more goes on in further packets, which are joined to it. */
export function packets(connection: Connection, handler: PacketHandler): Frames {
  let first: Frame | undefined;
  const reset = (): void => {
    connection.retain(-(first?.bytes.length ?? 0));
    first = undefined;
  };
  return new Frames(connection, {
    reset,
    measure(stream) {
      if (!stream.has(HEADER)) return undefined;
      const size = HEADER + (stream.uint32LE(0) & 0xffffff);
      if (!stream.has(Math.min(size, HEADER + 1))) return undefined;
      return first !== undefined || handler.inStep(stream) ? size : passOver(stream);
    },
    worth: () => (first === undefined ? handler.worth() : HEADER),
    frame(frame) {
      let whole = frame;
      if (first !== undefined) {
        whole = { ...first, size: first.size + frame.size, endTime: frame.endTime, lost: first.lost || frame.lost };
        reset();
      }
      if (frame.size < LARGEST) handler.packet(whole);
      else {
        first = { ...whole, bytes: Buffer.from(whole.bytes) };
        connection.retain(first.bytes.length);
      }
    },
  });
}
