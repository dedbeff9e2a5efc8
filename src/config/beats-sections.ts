import { z } from "zod";
import type { Catalog } from "../component/catalog.js";
import type { Paths } from "../component/paths.js";
import type { ReceiverDefinition } from "../component/receiver.js";
import { discoveredBy, HOST_ONLY, IGNORED, NOT_APPLICABLE, OBSOLETE } from "./beats-body.js";
import { type InputList, readInputLists } from "./beats-inputs.js";
import { defaultRegistry, readRegistry } from "./beats-registry.js";
import { read } from "./read.js";
import { keysOf } from "./schema-shape.js";
import type { Section } from "./section.js";
import type { ReceiverSettings } from "./settings.js";
import { suggest } from "./suggest.js";

/** Ignoring these would leave logs uncollected. */
const UNSUPPORTED: ReadonlyMap<string, string> = new Map([
  ["config_dir", "is obsolete; name the files in filebeat.config.inputs.path"],
]);

/** Takes from the body of a filebeat.yml, or of another Beat's, what no other receiver has. `rest` is what remains. */
export async function readBeatsBody(
  body: Section,
  definition: ReceiverDefinition,
  paths: Paths,
  catalog: Catalog,
): Promise<InputList & { registry: ReceiverSettings["registry"]; rest: Section; autodiscover?: Section | undefined }> {
  const [beatKey, inputsKey = ""] = definition.inputsAt?.split(".") ?? [];
  const claimed = keysOf(definition.schema);
  const ignored = IGNORED.filter((key) => claimed[key] === undefined);
  let [taken, rest] = body.split([...(beatKey === undefined ? [] : [beatKey]), ...ignored, ...HOST_ONLY]);
  const sections = taken.children();
  for (const [key, section] of sections) {
    const fqdn = key === "features" ? section.find("fqdn.enabled") : undefined;
    if (fqdn && read(fqdn, z.boolean())) fqdn.error("is not supported; set `name` to the full name instead");
    else if (IGNORED.includes(key)) section.warn(NOT_APPLICABLE);
    // Older versions of the Collector's Beats receiver demand this output.
    else if (key === "output" && [...section.children().keys()].join() === "otelconsumer") continue;
    else if (key !== beatKey) section.warn("ignored inside a receiver; the exporters and the service section decide");
  }
  if (beatKey === undefined) return { inputs: [], reloaded: [], registry: defaultRegistry(paths), rest };
  const beat = sections.get(beatKey) ?? body.child(beatKey);
  const known = [inputsKey, "config", "registry", "shutdown_timeout", ...(definition.inputTypes ? [] : ["modules"])];
  const beside = definition.inputTypes?.beside ?? [];
  const ownKeys = claimed[beatKey] === undefined ? [] : Object.keys(keysOf(claimed[beatKey]));
  known.push(...beside, ...ownKeys, ...(discoveredBy(definition) ? ["autodiscover"] : []));
  if (ownKeys.length > 0) rest = rest.withDefault(beatKey, beat.split(ownKeys)[0]);
  for (const [key, section] of beat.children()) {
    if (UNSUPPORTED.has(key)) section.error(UNSUPPORTED.get(key) ?? "");
    else if (OBSOLETE.includes(key)) section.warn(NOT_APPLICABLE);
    else if (key === "shutdown_timeout" && body.scope.dialect !== "beats")
      section.warn("ignored; set it at the top of the config");
    else if (key !== "prospectors" && !known.includes(key)) section.unknown(suggest(key, known));
  }
  let autodiscover = beat.find("autodiscover");
  // Filebeat's own manual has examples without the Beat's name.
  if (autodiscover === undefined && discoveredBy(definition)) {
    [taken, rest] = rest.split(["autodiscover"]);
    autodiscover = taken.find("autodiscover");
    autodiscover?.warn(`is read as ${beatKey}.autodiscover; write that`);
  }
  return {
    ...(await readInputLists(beat, definition, paths, catalog)),
    registry: readRegistry(beat.find("registry"), paths),
    rest,
    autodiscover,
  };
}
