import fc from "fast-check";
import { expect } from "vitest";
import { type Frame, pcap, type Step, tcpFrames } from "./capture.js";
import { analyze, type ProtocolConfig } from "./run.js";

const MEMORY_BOUND = 1024 * 1024;

/** Whole numbers below a limit, the same for the same seed. */
export function seeded(seed: number) {
  let state = Math.imul(seed + 1, 0x9e3779b1) | 1;
  return (limit: number) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) % limit;
  };
}

/**
 * However a conversation is cut into segments, and these are shuffled and repeated, its events stay the same. The
 * server's port is the first of `protocol.ports`. Returns the events.
 */
export async function checkSegmentation(steps: Step[], protocol: ProtocolConfig, { runs = 25 } = {}) {
  const port = (protocol.ports as number[])[0];
  const eventsOf = async (options: object) => {
    const { events, counters } = await analyze(pcap(tcpFrames(steps, { port, ...options })), protocol);
    expect(counters[`${protocol.type}.bad_streams`]).toBeUndefined();
    return events;
  };
  const whole = await eventsOf({ cut: () => 60_000 });
  expect(whole.length).toBeGreaterThan(0);
  expect(await eventsOf({ cut: () => 1 })).toEqual(whole);
  const property = fc.asyncProperty(fc.nat(), fc.constantFrom(7, 40, 300), fc.boolean(), async (seed, most, messy) => {
    const random = seeded(seed);
    const arrange = (frames: Frame[]) =>
      frames
        .flatMap((frame) => (random(5) === 0 ? [frame, frame] : [frame]))
        .map((frame, index) => ({ frame, place: index + random(8) }))
        .sort((one, other) => one.place - other.place)
        .map(({ frame }) => frame);
    const options = {
      cut: () => 1 + random(most),
      ...(messy && { arrange, initialSequence: 2 ** 32 - 1 - random(200) }),
    };
    expect(await eventsOf(options)).toEqual(whole);
  });
  await fc.assert(property, { seed: 11, numRuns: runs });
  return whole;
}

/**
 * Damages a little-endian pcap in many seeded ways. None may throw, hang or pass the memory bound, and some must be
 * noticed. An analyzer may refuse a stream with any error but a TypeError, which is taken for a slip.
 */
export async function checkMutations(
  capture: Buffer,
  protocols: ProtocolConfig | ProtocolConfig[],
  { runs = 150 } = {},
) {
  const records: [start: number, end: number][] = [];
  for (let at = 24; at < capture.length; at = records[records.length - 1][1]) {
    records.push([at, at + 16 + capture.readUInt32LE(at + 8)]);
  }
  const intact = JSON.stringify((await analyze(capture, protocols)).events);
  let changed = 0;
  for (let seed = 0; seed < runs; seed++) {
    const random = seeded(seed);
    const parts = records.map(([start, end]) => Buffer.from(capture.subarray(start, end)));
    for (let left = 1 + random(6); left > 0; left--) mutate(parts, random);
    const damaged = Buffer.concat([capture.subarray(0, 24), ...parts]);
    const { events, status, logs } = await analyze(damaged, protocols, { max_memory: MEMORY_BOUND });
    expect(status.peak_memory_bytes, `seed ${seed}`).toBeLessThanOrEqual(MEMORY_BOUND);
    expect(status.memory_bytes, `seed ${seed}`).toBe(0);
    for (const { message } of logs)
      expect(message, `seed ${seed}`).not.toMatch(/Cannot read prop|is not a function|not iterable|call stack/);
    if (JSON.stringify(events) !== intact) changed++;
  }
  expect(changed).toBeGreaterThan(0);
}

function mutate(parts: Buffer[], random: (limit: number) => number) {
  const index = random(parts.length);
  const other = random(parts.length);
  // Of two, the larger: payloads matter more than handshakes.
  const part = parts[parts[index].length > parts[other].length ? index : other];
  const kind = random(12);
  const from = kind < 8 && part.length > 72 ? 58 + random(13) : 16;
  const at = kind === 8 ? random(8) : from + random(Math.min(part.length - from, random(2) ? 48 : part.length) || 1);
  if (kind === 9 && parts.length > 1) parts.splice(index, 1);
  else if (kind === 10) parts.splice(other, 0, parts[index]);
  else if (kind % 4 === 0) part[at] = random(256);
  else if (kind % 4 === 1) part[at] ^= 1 << random(8);
  else if (at < part.length) part.fill([0, 0xff, 0x7f, 0x39][random(4)], at, Math.min(part.length, at + 1 + random(4)));
}
