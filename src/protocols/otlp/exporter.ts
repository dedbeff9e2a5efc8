import type { Exporter, ProbeReport, SendResult } from "../../component/exporter.js";
import { SIGNALS, type Signal } from "../../component/payload.js";
import { createLogsEncoder } from "./encoder.js";
import { JsonFormat } from "./json-format.js";
import { ProtobufFormat } from "./protobuf-format.js";
import type { BodyEncoding } from "./response.js";
import type { SendingOptions } from "./sending.js";
import { jsonOf } from "./to-json.js";

/** Carries export requests to a destination. */
export interface Transport {
  start(): Promise<void>;
  /** `pieces` make up a request of `count` records, and are only lent. */
  send(signal: Signal, pieces: readonly Uint8Array[], count: number, abort: AbortSignal): Promise<SendResult>;
  probe(report: ProbeReport, abort: AbortSignal): Promise<void>;
  close(): void;
}

export function createOtlpExporter(options: SendingOptions, encoding: BodyEncoding, transport: Transport): Exporter {
  const { encode, frame } = createLogsEncoder(
    encoding === "json" ? new JsonFormat() : new ProtobufFormat(),
    options.mapping,
  );
  return {
    encoding: `otlp_${encoding}`,
    limits: { events: options.bulk_max_size, bytes: options.bulk_max_bytes, concurrency: options.workers },
    relays: SIGNALS.filter((signal) => signal !== "logs" || options.mapping !== "bodymap"),
    encode,
    frame,
    start: () => transport.start(),
    send: (records, abort) => transport.send("logs", frame(records), records.count, abort),
    sendFramed: (body, count, abort) => transport.send("logs", [body], count, abort),
    sendPayload: (payload, abort) =>
      transport.send(payload.signal, [encoding === "json" ? jsonOf(payload) : payload.bytes], payload.count, abort),
    probe: (report, abort) => transport.probe(report, abort),
    close: () => transport.close(),
  };
}
