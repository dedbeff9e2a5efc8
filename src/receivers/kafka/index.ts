import { SIGNALS } from "../../component/payload.js";
import { defineReceiver } from "../../component/receiver.js";
import { expandLogs } from "../../protocols/otlp/expand.js";
import { Consumer } from "./consumer.js";
import { checkOptions, kafkaOptions } from "./options.js";

export const kafkaReceiver = defineReceiver({
  type: "kafka",
  schema: kafkaOptions(),
  signals: SIGNALS,
  check: checkOptions,
  expand: ({ bytes }) => expandLogs(bytes),
  create: (options, context) => new Consumer(options, context),
});
