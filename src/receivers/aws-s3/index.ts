import { defineReceiver } from "../../component/receiver.js";
import { check } from "./check.js";
import { schema } from "./options.js";
import { S3Receiver } from "./receiver.js";

export const awsS3 = defineReceiver({
  type: "aws-s3",
  schema,
  check,
  create: (options, context) => new S3Receiver(options, context),
});
