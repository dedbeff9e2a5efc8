import { z } from "zod";
import { podOptions } from "../../protocols/kubernetes/options.js";

export const schema = z.strictObject({
  ...podOptions(),
  resource: z.enum(["pod", "node", "service"]).default("pod").describe("What to discover."),
  unique: z.boolean().default(false).describe("Only `false` is supported: there is no leader election."),
});

export type Options = z.output<typeof schema>;
