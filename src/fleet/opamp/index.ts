import { StoppedError } from "../../component/errors.js";
import { LoadedConfig } from "../../config/load.js";
import { createHost, type Host } from "../../index.js";
import { Install, type UpgradeControl } from "../upgrade/index.js";
import { Configs, localOf } from "./configs.js";
import { Session } from "./session.js";
import { type Offer, State } from "./state.js";

export type { Session };

export interface Started {
  readonly host: Host;
  readonly upgrades: UpgradeControl;
}

/**
 * Has `start` run the local config with the stored remote one, or without if that fails, and then connects to the
 * server. `start` leaves nothing running when it rejects.
 */
export async function startManaged(
  config: object,
  start: (config: object) => Promise<Started>,
  onTrial = isOnTrial,
): Promise<Session> {
  const local = localOf(LoadedConfig.from(config));
  const state = await State.open(local.settings.directory, onTrial);
  const configs = new Configs(state);
  let failure: { offer: Offer; error: unknown } | undefined;
  for (const offers = configs.fallbacks(); ; ) {
    const offer = offers.shift();
    try {
      const choice = configs.choose(local, offer);
      const session = new Session({ ...(await start(choice.config)), state, configs }, choice);
      await session.begin(failure);
      return session;
    } catch (error) {
      // A new version that ran without the remote config would look healthy to its watcher, and collect nothing.
      if (offer === undefined || error instanceof StoppedError || (onTrial() && !configs.wasSkipped(offer))) {
        await state.close();
        throw error;
      }
      failure ??= { offer, error };
    }
  }
}

/** The config that a start would try first, among those that are trusted and valid. Changes nothing on disk. */
export async function withStoredConfig(config: object, warn: (error: unknown) => void): Promise<object> {
  const local = localOf(LoadedConfig.from(config));
  const state = await State.peek(local.settings.directory);
  const configs = new Configs(state);
  for (const offer of configs.fallbacks()) {
    try {
      const choice = configs.choose(local, offer);
      if (offer !== undefined) await createHost(choice.config);
      return choice.config;
    } catch (error) {
      warn(error);
    }
  }
  return config;
}

/** This is a new version that may still be rolled back. */
function isOnTrial(): boolean {
  const install = process.env.BULKHEAD_LAUNCHER === undefined ? undefined : Install.find();
  const current = install?.current();
  return current?.fallback !== undefined && current.version === install?.running;
}
