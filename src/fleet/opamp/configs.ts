import { isDeepStrictEqual } from "node:util";
import type { LoadedConfig } from "../../config/load.js";
import type { OpampSettings } from "../../config/opamp.js";
import { SignatureError } from "../signing/index.js";
import { combine, verify } from "./offer.js";
import { checkProtection } from "./protection.js";
import { settingsIn } from "./settings.js";
import type { Offer, Revision, State } from "./state.js";

/** A local config, with its `opamp` section read. */
export interface Local {
  readonly config: LoadedConfig;
  readonly settings: OpampSettings;
}

/** What a host is given, and what that was made from. */
export interface Choice {
  readonly local: Local;
  readonly config: LoadedConfig;
  readonly offer: Offer | undefined;
  /** Only if the offer is signed. */
  readonly revision: Revision | undefined;
}

export function localOf(config: LoadedConfig): Local {
  return { config, settings: settingsIn(config) };
}

/** Decides what may run. An offer from the disk is judged just as one from the server. */
export class Configs {
  readonly #state: State;

  constructor(state: State) {
    this.#state = state;
  }

  /** The stored offers, the latest first, and then none: the order in which to try them. */
  fallbacks(): (Offer | undefined)[] {
    const { current, signed } = this.#state.stored.config ?? {};
    return [...[current, signed].filter((offer) => offer !== undefined), undefined];
  }

  /** Throws if the offer is not to be trusted or cannot be read. Its settings are checked by the host. */
  choose(local: Local, offer: Offer | undefined): Choice {
    if (offer === undefined) return { local, config: local.config, offer, revision: undefined };
    const revision = verify(offer, local.settings, this.highest());
    if (revision !== undefined) return { local, config: combine(local.config, offer), offer, revision };
    const signed = this.#lastSigned(local);
    const config = combine(local.config, offer, {
      trusted: signed === undefined ? local.config : combine(local.config, signed),
      check: (trusted, next) => checkProtection(trusted, next, local.settings),
    });
    return { local, config, offer, revision };
  }

  /** Notes that a choice runs. The caller saves the state. */
  keep({ local, offer, revision }: Choice): void {
    const highest = revision ?? this.highest();
    if (offer !== undefined) {
      const signed = revision === undefined ? this.#lastSigned(local) : undefined;
      this.#state.set("config", { current: offer, signed, highest });
    }
    if (highest !== undefined) this.#state.set("revision", highest);
  }

  /** Notes which of the fallbacks runs, so that a new version is not blamed for those before it. */
  noteRunning({ offer }: Choice): void {
    const { config } = this.#state.stored;
    const skipped = this.fallbacks().findIndex((one) => isSameOffer(one, offer));
    if (config !== undefined) this.#state.set("config", { ...config, skipped: skipped > 0 ? skipped : undefined });
  }

  /** Whether the last run did without this stored offer. */
  wasSkipped(offer: Offer): boolean {
    return this.fallbacks().indexOf(offer) < (this.#state.stored.config?.skipped ?? 0);
  }

  highest(): Revision | undefined {
    const { config, revision } = this.#state.stored;
    return (revision?.revision ?? -1) > (config?.highest?.revision ?? -1) ? revision : config?.highest;
  }

  #lastSigned({ settings }: Local): Offer | undefined {
    return this.fallbacks().find((offer) => {
      try {
        return offer !== undefined && verify(offer, settings, this.highest()) !== undefined;
      } catch (error) {
        if (error instanceof SignatureError) return false;
        throw error;
      }
    });
  }
}

export function isSameOffer(one: Offer | undefined, other: Offer | undefined): boolean {
  return isDeepStrictEqual(one, other);
}
