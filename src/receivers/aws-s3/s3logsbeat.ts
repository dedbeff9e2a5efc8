import { z } from "zod";
import { defineReceiver, type ReceiverDefinition } from "../../component/receiver.js";
import { check } from "./check.js";
import { awsS3 } from "./index.js";
import { listingsOf, type Options, queuesOf } from "./options.js";

/** Either input is `aws-s3`, held to one kind of source. */
async function input(
  type: string,
  needs: string,
  sources: (options: Options) => unknown[],
): Promise<ReceiverDefinition> {
  return defineReceiver({
    ...awsS3,
    type,
    check: (options: Options, report) =>
      sources(options).length === 0 ? report.error([], `needs ${needs}`) : check(options, report),
  });
}

/** The body of an s3logsbeat.yml as one receiver. The host has read its inputs, and stops and closes them. */
export const s3logsbeatReceiver = defineReceiver({
  type: "s3logsbeatreceiver",
  schema: z.strictObject({}),
  beat: "s3logsbeat",
  inputsAt: "s3logsbeat.inputs",
  inputTypes: {
    key: "type",
    loaders: { sqs: () => input("sqs", "queues_url", queuesOf), s3: () => input("s3", "buckets", listingsOf) },
  },
  create: (_options, { inputs }) => ({
    async start() {
      for (const one of inputs) await one.start();
    },
    async run() {
      await Promise.all(inputs.map((one) => one.run()));
    },
  }),
});
