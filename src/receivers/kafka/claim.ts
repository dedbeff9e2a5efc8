import type { Acknowledgement } from "../../component/receiver.js";
import { nameOfPlace, type Place } from "../../protocols/kafka/wire.js";

/** A partition in this member's hands. Its offsets are those of a next message: committed ≤ safe ≤ position. */
export class Claim implements Place {
  readonly topic: string;
  readonly partition: number;
  readonly name: string;
  /** Negative until the group has one. */
  committed: number;
  safe: number;
  /** All before it was published, or is held by a parser. */
  position: number;
  /** Where the partition ended when that was last seen. */
  end: number | undefined;
  /** With `--once`: where reading stops. */
  goal = Number.POSITIVE_INFINITY;
  /** Why it cannot be read now. */
  problem: string | undefined;
  /** Batches that are not yet safe. */
  inFlight = 0;
  readonly #moved: () => void;

  constructor(place: Place, start: number, committed: number, moved: () => void) {
    this.topic = place.topic;
    this.partition = place.partition;
    this.name = nameOfPlace(place);
    this.committed = committed;
    this.safe = this.position = start;
    this.#moved = moved;
  }

  /** For a batch after which the offset is `end`. `steps` has the offset after each of its events. */
  expect(end: number, steps: readonly number[]): Acknowledgement {
    this.inFlight++;
    const advance = (offset = 0): void => {
      this.safe = Math.max(this.safe, offset);
      this.#moved();
    };
    return {
      partlySafe: (count) => advance(steps[count - 1]),
      safe: () => {
        this.inFlight--;
        advance(end);
      },
    };
  }
}
