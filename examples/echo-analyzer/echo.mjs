import { defineAnalyzer } from "bulkhead-collector";
import { z } from "zod";

/** Each message is a line. A request starts with ">", a response with "<", and an error with "!". */
export const echo = defineAnalyzer({
  type: "echo",
  ports: [3030],
  schema: z.strictObject({ max_line: z.int().positive().default(65_536) }),
  create: (options) => ({
    tcp(connection) {
      const pending = connection.correlator({
        done(request, response) {
          connection.report({
            request,
            response,
            status: request && response?.mark === "<" ? "OK" : "Error",
            notes: request && response ? [] : [request ? "Unmatched request" : "Unmatched response"],
            fields: {
              request: options.send_request ? request?.text : undefined,
              response: options.send_response ? response?.text : undefined,
            },
          });
        },
      });
      return {
        data(stream) {
          for (let end = stream.indexOf("\n"); end >= 0 && end <= options.max_line; end = stream.indexOf("\n")) {
            const line = stream.text(0, end);
            const mark = /^[<>!]?/.exec(line)[0];
            const message = { time: stream.startTime, size: end + 1, mark, text: line.slice(mark.length) };
            stream.skip(message.size);
            if (stream.fromClient) pending.request(message);
            else pending.response(message);
          }
          if (stream.length > options.max_line) throw new Error("a line is too long");
        },
      };
    },
  }),
});
