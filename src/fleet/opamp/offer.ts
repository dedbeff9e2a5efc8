import { decodeTextFile } from "../../component/text-file.js";
import { COMMAND_LINE, type Guard, LoadedConfig, MAX_FILE_BYTES, type Repeat } from "../../config/load.js";
import type { Entry } from "../../config/node.js";
import type { OpampSettings } from "../../config/opamp.js";
import { Problems } from "../../config/problems.js";
import { parseYaml, YamlError } from "../../config/yaml.js";
import { parsePublicKey, SignatureError, verifyConfig } from "../signing/index.js";
import { base64, type RemoteConfigMessage } from "./messages.js";
import type { Offer, Revision } from "./state.js";

const MAX_FILES = 32;
/** `path` places the stored state, the keystore, and the files that the other three name. */
const LOCAL_ONLY: readonly string[] = Object.freeze(["opamp", "upgrade", "components", "path"]);
const INLINE_SIGNATURE = "# signature: ";

interface RemoteFile {
  readonly name: string;
  readonly body: Buffer;
  readonly signature: Buffer | undefined;
}

/** In the order of the names, since that of a map on the wire is arbitrary. */
export function offerOf({ config, hash }: RemoteConfigMessage): Offer {
  const byName = new Map(config?.files?.map(({ key = "", value }) => [key, base64(value?.body)]));
  const files = [...byName].map(([name, body]) => ({ name, body })).sort((a, b) => (a.name < b.name ? -1 : 1));
  return { hash: base64(hash), files };
}

/** The revision of a signed offer, and nothing for an unsigned one that is acceptable. Throws for any other. */
export function verify(offer: Offer, settings: OpampSettings, highest: Revision | undefined): Revision | undefined {
  if (settings.public_key === undefined) return undefined;
  const files = filesOf(offer);
  const [file] = files;
  if (!files.some(({ signature }) => signature !== undefined)) {
    if (settings.allow_unsigned) return undefined;
    throw new SignatureError("the config is not signed; send the .sig file of bulkhead sign config with it");
  }
  // With a signature for each, a server could leave some out.
  if (files.length > 1 || file?.signature === undefined) {
    throw new SignatureError(`a signed config is one file and its signature, not ${files.length} files`);
  }
  const { revision, sha512 } = verifyConfig(file.body, file.signature, settings.public_key.map(parsePublicKey));
  if (revision < settings.min_revision) {
    throw new SignatureError(`revision ${revision} is older than opamp.min_revision, ${settings.min_revision}`);
  }
  if (highest !== undefined && revision < highest.revision) {
    throw new SignatureError(`revision ${revision} is older than revision ${highest.revision}, which was applied`);
  }
  if (revision === highest?.revision && sha512 !== highest.sha512) {
    throw new SignatureError(`revision ${revision} was applied with other content; sign this one with a higher one`);
  }
  return { revision, sha512 };
}

/** The local files, then the remote ones, then the command line. Throws a `ConfigError`. */
export function combine(local: LoadedConfig, offer: Offer, guard?: Guard): LoadedConfig {
  const problems = new Problems();
  const repeats: Repeat[] = [...local.repeats];
  const remote = filesOf(offer).flatMap((file) => entriesOf(file, repeats, problems));
  for (const { key, place } of remote) {
    const [setting = ""] = key.split(".", 1);
    if (!LOCAL_ONLY.includes(setting)) continue;
    problems.add({ ...place, severity: "error", setting, message: "can only be set in the local config" });
  }
  problems.conclude();
  const isOverride = ({ place }: Entry): boolean => place.file === COMMAND_LINE;
  const own = local.root.entries;
  const entries = [...own.filter((entry) => !isOverride(entry)), ...remote, ...own.filter(isOverride)];
  return new LoadedConfig({ ...local.root, entries }, repeats, local.logs, guard);
}

function filesOf({ files }: Offer): RemoteFile[] {
  if (files.length > MAX_FILES) throw new Error(`a remote config may have at most ${MAX_FILES} files`);
  const bodies = new Map(files.map(({ name, body }) => [name, Buffer.from(body, "base64")]));
  if ([...bodies.values()].reduce((sum, body) => sum + body.length, 0) > MAX_FILE_BYTES) {
    throw new Error(`a remote config may have at most ${MAX_FILE_BYTES / 2 ** 20} MiB`);
  }
  return [...bodies].flatMap(([name, body]): RemoteFile[] => {
    if (name.endsWith(".sig")) {
      if (bodies.has(name.slice(0, -".sig".length))) return [];
      throw new SignatureError(`there is a signature "${shown(name)}", but no config of that name without .sig`);
    }
    const signature = bodies.get(`${name}.sig`);
    if (signature !== undefined || body.toString("latin1", 0, INLINE_SIGNATURE.length) !== INLINE_SIGNATURE) {
      // Some servers always send an entry for their own editor, even if it is empty.
      return signature === undefined && body.length === 0 ? [] : [{ name, body, signature }];
    }
    const end = body.indexOf("\n") + 1 || body.length;
    return [{ name, body: body.subarray(end), signature: body.subarray(INLINE_SIGNATURE.length, end) }];
  });
}

function shown(name: string): string {
  return name.slice(0, 100).replace(/\p{Cc}/gu, " ");
}

function entriesOf({ name, body }: RemoteFile, repeats: Repeat[], problems: Problems): readonly Entry[] {
  const file = `remote:${shown(name) || "config"}`;
  try {
    const root = parseYaml(decodeTextFile(body).replace(/\r\n?/g, "\n"), {
      place: (line) => ({ file, line }),
      repeated: (...pair) => repeats.push(pair),
      // Merged by position, a remote input would be mixed with a local one that its author cannot see.
      replaces: true,
    });
    if (root === undefined || root.kind === "map") return root?.entries ?? [];
    throw new YamlError(root.place, "a config must be a map of `key: value` settings");
  } catch (error) {
    const place = error instanceof YamlError ? error.place : { file };
    problems.add({ ...place, severity: "error", setting: "", message: (error as Error).message });
    return [];
  }
}
