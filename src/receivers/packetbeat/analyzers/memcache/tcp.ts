import type { AnalyzerContext, Connection, Stream, StreamSession } from "../../../../component/analyzer.js";
import { passOver, startsTls } from "../database/frames.js";
import { REQUEST_MAGIC } from "./binary.js";
import type { MemcacheMessage, MemcacheOptions } from "./message.js";
import { answers, report } from "./pairing.js";
import { MessageReader } from "./reader.js";
import { isCommand } from "./text.js";

export function followStream(
  connection: Connection,
  options: MemcacheOptions,
  context: AnalyzerContext,
): StreamSession {
  const requests = new MessageReader(connection, options);
  const responses = new MessageReader(connection, options);
  const pending = connection.correlator<MemcacheMessage, MemcacheMessage>({
    done: (request, response) => report(connection, options, request, response),
  });
  let inStep = connection.fromStart;

  /** Returns whether the connection goes on with requests. */
  const pair = (response: MemcacheMessage): boolean => {
    let request = pending.peek();
    for (; request?.answered === "maybe" && !answers(response, request); request = pending.peek()) {
      if (pending.take() !== undefined) report(connection, options, request, undefined);
    }
    if (request === undefined) pending.response(response);
    else if (!answers(response, request)) report(connection, options, undefined, response);
    else if (pending.take() !== undefined) report(connection, options, request, response);
    return request?.fields.command !== "watch" || response.failed;
  };

  return {
    data(stream) {
      inStep ||= stream.fromClient && startsRequest(stream);
      if (!inStep) passOver(stream);
      else if (stream.fromClient && stream.position === 0 && startsTls(stream)) {
        context.count("encrypted_connections");
        connection.ignore();
        return;
      }
      const reader = stream.fromClient ? requests : responses;
      for (let message = reader.next(stream); message !== undefined; message = reader.next(stream)) {
        if (message.answered === "never") report(connection, options, message, undefined);
        else if (stream.fromClient) pending.request(message);
        else if (!pair(message)) {
          connection.ignore();
          return;
        }
      }
    },
  };
}

function startsRequest(stream: Stream): boolean {
  if (stream.length === 0) return false;
  if (stream.uint8(0) === REQUEST_MAGIC) return stream.length < 6 || stream.uint8(5) === 0;
  return isCommand(stream.text(0, Math.min(stream.length, 16), "latin1").split(/\s/)[0] as string);
}
