import { describeError } from "../../component/errors.js";
import type { Payload } from "../../component/payload.js";
import type { ReceiverContext } from "../../component/receiver.js";
import { type Batch, batchesOf, RecordCursor } from "../../protocols/kafka/batch-reader.js";
import { type Codec, type Decompress, loadDecompressor } from "../../protocols/kafka/compression.js";
import { eventBatches } from "../../protocols/otlp/expand.js";
import { unlessAborted } from "../../protocols/probe.js";
import type { Claim } from "./claim.js";
import { Decoder } from "./decoder.js";
import type { Fetched } from "./log-requests.js";
import type { Content, Options, Settings } from "./options.js";

/** Messages become events this much at a time, so that the events die young. */
const STEP_BYTES = 64 * 1024;
/** What an event counts for beyond its message. */
const EVENT_BYTES = 64;

/** A batch that can be read neither now nor past. */
export class UnreadableError extends Error {
  override readonly name = "UnreadableError";
}

interface Reading {
  readonly decoder: Decoder;
  /** The offset that the last acknowledgement which was asked for stands for. */
  promised: number;
  lastMessageAt: number;
}

/** Publishes what was fetched, one partition at a time. It outlives sessions, as a wait for the queue may. */
export class Feeder {
  readonly #options: Options;
  readonly #settings: Settings;
  readonly #contents: ReadonlyMap<string, Content>;
  readonly #context: ReceiverContext;
  readonly #readings = new WeakMap<Claim, Reading>();
  readonly #decompressors = new Map<Codec, Decompress>();
  #busy: Promise<unknown> | undefined;

  constructor(options: Options, settings: Settings, contents: ReadonlyMap<string, Content>, context: ReceiverContext) {
    this.#options = options;
    this.#settings = settings;
    this.#contents = contents;
    this.#context = context;
  }

  /** Rejects at once when `signal` aborts, and from then on begins no other message. */
  async feed(claim: Claim, fetched: Fetched, signal: AbortSignal): Promise<void> {
    while (this.#busy !== undefined) await unlessAborted(this.#busy, signal);
    signal.throwIfAborted();
    const work = this.#feed(claim, fetched, signal);
    const done = (): void => {
      this.#busy = undefined;
    };
    this.#busy = work.then(done, done);
    await unlessAborted(work, signal);
  }

  /** Resolves when nothing is being published. */
  async idle(): Promise<void> {
    await this.#busy;
  }

  async #feed(claim: Claim, { data, aborted, end }: Fetched, signal: AbortSignal): Promise<void> {
    const reading = this.#readingOf(claim);
    const before = claim.position;
    const doomed = aborted.toSorted((a, b) => b.firstOffset - a.firstOffset);
    const aborting = new Set<bigint | undefined>();
    const batches = batchesOf(data);
    let gathered = 0;
    try {
      while (claim.position < claim.goal && !signal.aborted) {
        const batch = readable(claim, () => batches.next().value as Batch | undefined);
        if (batch === undefined) break;
        while ((doomed.at(-1)?.firstOffset ?? Number.POSITIVE_INFINITY) < batch.endOffset)
          aborting.add(doomed.pop()?.producer);
        if (batch.control) aborting.delete(batch.transaction);
        else if (aborting.has(batch.transaction)) this.#context.count("aborted_messages", batch.count);
        else gathered = await this.#batch(claim, reading, batch, gathered, signal);
        if (!signal.aborted) claim.position = Math.max(claim.position, Math.min(batch.endOffset, claim.goal));
      }
    } finally {
      // Whatever has moved the position is published, so the two always agree.
      const { parsers } = reading.decoder;
      if (claim.position > before) reading.lastMessageAt = performance.now();
      if (claim.position >= claim.goal) parsers?.flush();
      else if (claim.position >= end && !signal.aborted) parsers?.flush(performance.now() - reading.lastMessageAt);
      await this.#publish(claim, reading);
    }
  }

  /** Takes and returns the bytes that are gathered and not yet published. */
  async #batch(claim: Claim, reading: Reading, batch: Batch, before: number, signal: AbortSignal): Promise<number> {
    const decompress = this.#decompressors.get(batch.codec) ?? (await loadDecompressor(batch.codec));
    this.#decompressors.set(batch.codec, decompress);
    if (signal.aborted) return before;
    const limit = this.#options.max_decompress_batch_bytes;
    const record = new RecordCursor(
      batch,
      readable(claim, () => decompress(batch.body, limit)),
    );
    const next = (): boolean => record.next();
    let gathered = before;
    while (readable(claim, next) && record.offset < claim.goal) {
      if (record.offset < claim.position) continue;
      const payload = reading.decoder.read(record);
      gathered += record.valueEnd - record.valueStart + EVENT_BYTES;
      if (payload !== undefined) await this.#request(claim, reading, record, payload, signal);
      else claim.position = record.offset + 1;
      if (payload === undefined && gathered < STEP_BYTES) continue;
      gathered = 0;
      if (!signal.aborted) await this.#publish(claim, reading);
      if (signal.aborted) break;
    }
    return gathered;
  }

  async #request(claim: Claim, reading: Reading, record: RecordCursor, payload: Payload, signal: AbortSignal) {
    const { decoder } = reading;
    if (payload.signal !== "logs" || !(this.#context.needsEvents || decoder.changesRecords)) {
      // An undecodable message may be waiting to go first.
      if (decoder.gathered > 0) await this.#publish(claim, reading);
      if (signal.aborted) return;
      claim.position = reading.promised = record.offset + 1;
      return this.#context.relay(payload, claim.expect(record.offset + 1, []));
    }
    // A message that was begun is finished whatever happens, since an offset cannot point into it.
    let done = 0;
    for (const events of eventBatches(payload.bytes, STEP_BYTES)) {
      decoder.addRecords(record, events, done, payload.count);
      done += events.length;
      if (done === payload.count) break;
      await this.#publish(claim, reading);
    }
    claim.position = record.offset + 1;
  }

  async #publish(claim: Claim, reading: Reading): Promise<void> {
    const { decoder } = reading;
    const end = decoder.through(claim.position);
    if (decoder.gathered === 0 && end <= reading.promised) return;
    reading.promised = end;
    const { events, steps } = decoder.take();
    const { signal } = decoder.content;
    const acknowledgement = claim.expect(end, steps);
    if (signal === "logs") return this.#context.publish(events, acknowledgement);
    return this.#context.relay({ signal, bytes: Buffer.alloc(0), count: 0 }, acknowledgement);
  }

  #readingOf(claim: Claim): Reading {
    let reading = this.#readings.get(claim);
    if (reading === undefined) {
      const content = this.#contents.get(claim.topic) as Content;
      const decoder = new Decoder(claim, content, this.#options, this.#settings.kafkaFields, this.#context);
      reading = { decoder, promised: claim.position, lastMessageAt: 0 };
      this.#readings.set(claim, reading);
    }
    return reading;
  }
}

function readable<Result>(claim: Claim, read: () => Result): Result {
  try {
    return read();
  } catch (error) {
    throw new UnreadableError(
      `the batch at offset ${claim.position} of ${claim.name} cannot be read: ${describeError(error)}`,
    );
  }
}
