import { z } from "zod";
import { duration } from "../../component/options.js";

/** What every provider takes. The settings below `templates`, `appenders` and `default_config` are read as inputs. */
export function providerOptions() {
  return z.strictObject({
    type: z.string().describe("`docker`, `kubernetes` or `jolokia`."),
    enabled: z.boolean().default(true).describe("When false, the provider is left out."),
    templates: z.any().optional().describe("A list, each with a `config` and perhaps a `condition`."),
    appenders: z.any().optional().describe("A list, each with a `config` to lay over the inputs that are made."),
    hints: z
      .strictObject({
        enabled: z.boolean().default(true).describe("Reads hints. Without a `hints` section, none are read."),
        default_config: z.any().optional().describe("The input that log hints change; see below."),
      })
      .optional()
      .describe("Lets labels and annotations configure inputs."),
    prefix: z.string().min(1).default("co.elastic").describe("What the names of hints start with."),
    cleanup_timeout: duration()
      .optional()
      .describe("How long inputs go on after their target has stopped: 60s for logs and 0s for metrics unless set."),
  });
}
