import type { MapNode } from "../node.js";
import type { Section } from "../section.js";
import { suggest } from "../suggest.js";
import { textIn } from "./render.js";

/** They work on one event, keep no state on disk, and reach nothing outside. */
const PROCESSORS: readonly string[] = Object.freeze([
  ...["add_fields", "add_labels", "add_locale", "add_tags", "community_id", "convert", "copy_fields"],
  ...["decode_base64_field", "decode_cef", "decode_csv_fields", "decode_json_fields", "dissect", "drop_event"],
  ...["drop_fields", "extract_array", "fingerprint", "include_fields", "lowercase", "move_fields", "rate_limit"],
  ...["registered_domain", "rename", "syslog", "timestamp", "truncate_fields", "uppercase", "urldecode"],
]);
const MAX_PROCESSORS = 20;
/** Each copy can double an event. */
const MAX_COPIES = 6;

/** The config without the settings that are not `allowed`, each of which is reported. */
export function allowedPart(section: Section, allowed: readonly string[]): MapNode {
  const { source, place } = section;
  const entries = (source.kind === "map" ? source.entries : []).filter(({ key, value, place }) => {
    const [first = ""] = key.split(".", 1);
    if (allowed.includes(first)) return true;
    section.child(key, value, place).warn(`a hint cannot set this, so it is ignored${suggest(first, allowed)}`);
    return false;
  });
  return { kind: "map", place, entries };
}

/** Reports what a hint's processors may not do. This comes before reading them, which may touch files. */
export function checkProcessors(list: Section | undefined): void {
  if (list === undefined) return;
  let [count, copies] = [0, 0];
  const visit = (steps: Section): void => {
    for (const [type, step] of steps.items().flatMap((item) => [...item.children()])) {
      if (type === "then" || type === "else") visit(step);
      else if (type !== "if" && !PROCESSORS.includes(type)) step.error("a hint cannot use this processor");
      else if (++count === MAX_PROCESSORS + 1) step.error(`a hint may have ${MAX_PROCESSORS} processors at most`);
      else if (/^(convert|copy_fields|extract_array|urldecode)$/.test(type)) {
        copies += step.find("mappings")?.children().size ?? 0;
        copies +=
          step
            .find("fields")
            ?.items()
            .filter((field) => field.find("to") !== undefined).length ?? 0;
        if (copies > MAX_COPIES) step.error(`a hint's processors may copy ${MAX_COPIES} fields at most`);
      }
    }
  };
  visit(list);
  checkMetadata(list);
}

/** `@metadata` chooses the index and the id of a document. */
export function checkMetadata(section: Section): void {
  if (/@metadata|document_id/.test(textIn(section.source)))
    section.error("a hint cannot set @metadata or a document id");
}
