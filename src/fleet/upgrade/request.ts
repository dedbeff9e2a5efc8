import { describeError } from "../../component/errors.js";
import { parseSourceUri, type UpgradeSettings } from "../../config/upgrade.js";
import type { Current } from "./install.js";
import { artifactUrl, isVersion } from "./names.js";

export interface UpgradeRequest {
  /** The whole version, build metadata included. */
  readonly version: string;
  /** The folder of the artifact, in place of `upgrade.source_uri`. */
  readonly sourceUri?: string | undefined;
  /** The artifact itself, under any name. Its `.sig` and `.sha512` lie beside it. */
  readonly artifactUri?: string | undefined;
  /** When to begin; now, if it is not in the future. */
  readonly at?: Date | undefined;
  /** Becomes `action_id`; a random one unless given. */
  readonly actionId?: string | undefined;
}

/** `installed`: that version is there already. `busy`: it may work later. `invalid`: the request or the setup is wrong. */
export type RefusalKind = "installed" | "busy" | "invalid";

/** A request was not taken up, so it changed nothing, not even `upgrade_details`. */
export class UpgradeRefusedError extends Error {
  override readonly name = "UpgradeRefusedError";
  readonly kind: RefusalKind;

  constructor(message: string, kind: RefusalKind = "invalid") {
    super(message);
    this.kind = kind;
  }
}

export function refuseNpmInstall(version = "VERSION"): never {
  const command = `npm install --global bulkhead-collector@${isVersion(version) ? version : "VERSION"}`;
  throw new UpgradeRefusedError(`only a tarball install upgrades itself; upgrade this one with npm: ${command}`);
}

/** The URL of the artifact, if the request can be served with these settings. */
export function checkRequest({ version, sourceUri, artifactUri, at }: UpgradeRequest, settings: UpgradeSettings): URL {
  if (!isVersion(version)) {
    throw new UpgradeRefusedError(`${JSON.stringify(version.slice(0, 100))} is not a version such as 1.2.3+build4`);
  }
  if (settings.public_key.length === 0) {
    throw new UpgradeRefusedError(
      "no public key is configured, so no artifact can be trusted; set upgrade.public_key in the config, or give " +
        "--public-key FILE. Keys and signatures are made by bulkhead sign",
    );
  }
  if (at !== undefined && !(at.getUTCFullYear() <= 9999)) throw new UpgradeRefusedError("the time is not valid");
  const uri = artifactUri ?? sourceUri ?? settings.source_uri;
  if (uri === undefined) {
    throw new UpgradeRefusedError("no source is known; set upgrade.source_uri, or give --source-uri or --artifact-uri");
  }
  try {
    return artifactUri === undefined ? artifactUrl(parseSourceUri(uri), version) : new URL(parseSourceUri(uri));
  } catch (error) {
    throw new UpgradeRefusedError(`the URI ${describeError(error)}`);
  }
}

/** Whether the install may go to this version now. */
export async function checkTarget(version: string, current: Current, settings: UpgradeSettings): Promise<void> {
  if (version === current.version) throw new UpgradeRefusedError(`${version} is installed already`, "installed");
  if (version === current.fallback) {
    throw new UpgradeRefusedError(`${current.version} is on trial; bulkhead upgrade --cancel returns to ${version}`);
  }
  const proven = current.fallback ?? current.version;
  const { default: isLower } = await import("semver/functions/lt.js");
  if (isLower(version, proven) && !settings.allow_downgrade) {
    throw new UpgradeRefusedError(
      `${version} is lower than ${proven}; that needs upgrade.allow_downgrade or --allow-downgrade`,
    );
  }
}
