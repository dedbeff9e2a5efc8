import { z } from "zod";
import { FieldPath } from "../../component/field-path.js";
import { defineProcessor } from "../../component/processor.js";
import { type Fields, mergeFields } from "../../component/value.js";
import type { OfferedInput } from "../feed.js";
import { HIDDEN } from "../secrets.js";
import type { Wanted } from "./matching.js";
import { withRoutingKept } from "./routing.js";

/** What an input's events get. It is replaced while the input runs, so that a new label restarts nothing. */
export interface Metadata {
  fields: Fields;
  /** A server may quote its client's password in an error, and a module puts errors in events. */
  readonly secrets: readonly string[];
}

const addMetadata = defineProcessor({
  type: "autodiscover",
  schema: z.custom<Metadata>(),
  create(metadata) {
    const errorMessage = new FieldPath("error.message");
    return {
      process(event) {
        mergeFields(event.fields, metadata.fields, true);
        for (const secret of metadata.secrets) {
          const message = event.get(errorMessage);
          if (typeof message === "string") event.put(errorMessage, message.replaceAll(secret, HIDDEN));
        }
        return event;
      },
    };
  },
});

/** The input with its metadata added before its processors run. */
export function withMetadata({ settings, fingerprint, hinted }: Wanted, metadata: Metadata): OfferedInput {
  const step = { id: addMetadata.type, definition: addMetadata, options: metadata };
  const inputProcessors = [step, ...withRoutingKept(settings, hinted, metadata)];
  // An equal input from a file of the config is another input.
  return { fingerprint: `discovered ${fingerprint}`, settings: { ...settings, inputProcessors, discovered: true } };
}
