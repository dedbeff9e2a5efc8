import { describeError } from "../../component/errors.js";
import type { Logger } from "../../component/logger.js";
import { VERSION } from "../../component/version.js";
import { hideCredentials } from "../../config/secrets.js";
import { type UpgradeControl, UpgradeRefusedError, type UpgradeState } from "../upgrade/index.js";
import { base64, PACKAGE_STATUS, type PackagesMessage, TOP_LEVEL_PACKAGE } from "./messages.js";
import type { State, Stored } from "./state.js";

const MAX_PACKAGES = 100;
const STATUS_OF: Readonly<Partial<Record<UpgradeState, number>>> = Object.freeze({
  UPG_REQUESTED: PACKAGE_STATUS.pending,
  UPG_SCHEDULED: PACKAGE_STATUS.pending,
  UPG_DOWNLOADING: PACKAGE_STATUS.downloading,
  UPG_ROLLBACK: PACKAGE_STATUS.failed,
  UPG_FAILED: PACKAGE_STATUS.failed,
});

type Wanted = NonNullable<Stored["package"]>;

export interface PackageParts {
  readonly state: State;
  readonly upgrades: UpgradeControl;
  readonly logger: Logger;
}

/** Turns an offer of the top-level package into an upgrade, once: what was rolled back is not installed again. */
export class Packages {
  readonly #parts: PackageParts;
  #allHash = "";
  #error: string | undefined;
  #addons: readonly object[] = [];

  constructor(parts: PackageParts) {
    this.#parts = parts;
  }

  async offer({ packages = [], all_hash }: PackagesMessage): Promise<void> {
    const { state } = this.#parts;
    const isTop = ({ value }: (typeof packages)[number]): boolean => (value?.type ?? 0) === TOP_LEVEL_PACKAGE;
    const [top, second] = packages.filter(isTop);
    this.#allHash = base64(all_hash);
    this.#error = second && "there is more than one top-level package";
    this.#addons = packages
      .filter((one) => !isTop(one))
      .slice(0, MAX_PACKAGES)
      .map(({ key, value }) => {
        const failure = { status: PACKAGE_STATUS.failed, error_message: "Bulkhead has no addons" };
        return {
          key,
          value: { name: key, offered_version: value?.version, offered_hash: base64(value?.hash), ...failure },
        };
      });
    if (top === undefined || second !== undefined) return;
    const { version = "", hash, file } = top.value ?? {};
    const wanted = { name: top.key ?? "", offered_version: version, hash: base64(hash) };
    const earlier = state.stored.package;
    // The URL does not count, since a presigned one differs each time.
    if (earlier?.offered_version === version && earlier.hash === wanted.hash && !earlier.pending) {
      state.set("package", { ...earlier, ...wanted });
      return;
    }
    state.set("package", { ...wanted, url: file?.download_url || undefined, pending: true });
    await this.requestIfPending();
  }

  /** An offer waits while another upgrade is under way. */
  async requestIfPending(): Promise<void> {
    const { state, upgrades, logger } = this.#parts;
    const wanted = state.stored.package;
    if (!wanted?.pending) return;
    const { offered_version: version, url } = wanted;
    let error: string | undefined;
    try {
      if (url !== undefined && !/^https?:\/\//i.test(url)) throw new Error("download_url must be http:// or https://");
      // An upgrade that the state does not know of would be made again after each rollback.
      await state.save();
      if (version !== VERSION) await upgrades.request({ version, artifactUri: url });
    } catch (thrown) {
      const kind = thrown instanceof UpgradeRefusedError ? thrown.kind : undefined;
      if (kind === "busy" && upgrades.details()?.target_version !== version) return;
      if (kind !== "installed" && kind !== "busy") error = hideCredentials(describeError(thrown));
    }
    if (error !== undefined) logger.error(`the upgrade that the server asks for is refused: ${error}`);
    state.set("package", { ...wanted, url: undefined, pending: false, error });
  }

  report(): object {
    const wanted = this.#parts.state.stored.package;
    const name = wanted?.name ?? "";
    const own = { key: name, value: { name, has_version: VERSION, ...(wanted && this.#progressOf(wanted)) } };
    return { packages: [own, ...this.#addons], all_hash: this.#allHash, error_message: this.#error };
  }

  #progressOf(wanted: Wanted): object {
    const { offered_version, hash, pending, error } = wanted;
    const offered = { offered_version, offered_hash: hash };
    const details = this.#parts.upgrades.details();
    if (pending) return { ...offered, status: PACKAGE_STATUS.pending };
    if (error === undefined && details?.target_version === offered_version) {
      const { download_percent: percent, error_msg } = details.metadata;
      // The details of a rollback expire, and its reason must not.
      if (details.state === "UPG_ROLLBACK" && offered_version !== VERSION) {
        this.#parts.state.set("package", { ...wanted, error: error_msg?.toWellFormed() });
      }
      const status = STATUS_OF[details.state] ?? PACKAGE_STATUS.installing;
      const download = status === PACKAGE_STATUS.downloading ? { percent } : undefined;
      return { ...offered, status, error_message: error_msg?.toWellFormed(), download };
    }
    if (offered_version === VERSION) return { ...offered, status: PACKAGE_STATUS.installed, has_hash: hash };
    return {
      ...offered,
      status: PACKAGE_STATUS.failed,
      error_message: error ?? "the upgrade was cancelled or overtaken",
    };
  }
}
