import { describeError } from "../../component/errors.js";
import type { Logger } from "../../component/logger.js";
import type { OpampSettings } from "../../config/opamp.js";
import type { Host } from "../../index.js";
import { displayUrl } from "../../protocols/http/options.js";
import type { UpgradeControl } from "../upgrade/index.js";
import { type Agent, Client } from "./client.js";
import type { Choice, Configs } from "./configs.js";
import { describeAgent, HealthReporter } from "./description.js";
import { isUid, newUid, uidText } from "./identity.js";
import { AGENT, CONFIG_STATUS, type Report, type ServerToAgent } from "./messages.js";
import { offerOf } from "./offer.js";
import { Packages } from "./packages.js";
import { hasSection } from "./settings.js";
import type { Offer, State } from "./state.js";
import { Steering } from "./steering.js";

export interface SessionParts {
  readonly host: Host;
  readonly upgrades: UpgradeControl;
  readonly state: State;
  readonly configs: Configs;
}

/** A running host, managed by an OpAMP server. */
export class Session implements Agent {
  readonly logger: Logger;
  readonly #parts: SessionParts;
  readonly #client = new Client(this);
  readonly #health = new HealthReporter();
  readonly #steering: Steering;
  readonly #packages: Packages;
  #saveError: string | undefined;

  constructor(parts: SessionParts, running: Choice) {
    const logger = parts.host.loggerFor("opamp");
    this.logger = logger;
    this.#parts = parts;
    this.#packages = new Packages({ ...parts, logger });
    const hooks = { save: () => this.#save(), changed: () => this.#client.wake() };
    this.#steering = new Steering({ ...parts, logger, ...hooks }, running);
  }

  /** `failure` is that of the stored config, if the host has started with another. */
  async begin(failure: { offer: Offer; error: unknown } | undefined): Promise<void> {
    for (const message of this.#parts.state.damage) this.logger.error(message);
    this.uid();
    await this.#steering.begin(failure);
    this.#client.start();
  }

  /** Like `host.reload`, for the local part of the config. */
  reload(read: () => Promise<object>): Promise<void> {
    return this.#steering.reload(read);
  }

  /** For `/status`. */
  status(): NonNullable<ReturnType<Host["status"]>["opamp"]> {
    const { running, outcome, refusal } = this.#steering;
    const hash = (offer: Offer): string => Buffer.from(offer.hash, "base64").toString("hex", 0, 64);
    return {
      ...this.#client.connection,
      endpoint: displayUrl(new URL(this.settings().endpoint)),
      instance_uid: this.uid(),
      config: running.offer && { hash: hash(running.offer), revision: running.revision?.revision },
      offered: outcome && { hash: hash(outcome.offer), status: outcome.status },
      highest_revision: this.#parts.configs.highest()?.revision,
      last_refusal: refusal,
      state_error: this.#saveError,
    };
  }

  /** After the host has stopped. */
  async close(): Promise<void> {
    await Promise.all([this.#client.close(), this.#steering.idle()]);
    await this.#save();
    await this.#parts.state.close();
  }

  settings(): OpampSettings {
    return this.#steering.running.local.settings;
  }

  /** One that the server gave lasts until `instance_uid` is changed. */
  uid(): string {
    const { state } = this.#parts;
    const { identity } = state.stored;
    const configured = this.settings().instance_uid;
    if (identity !== undefined && identity.configured === configured) return identity.uid;
    const uid = configured ?? newUid();
    state.set("identity", { uid, configured });
    return uid;
  }

  capabilities(): number {
    const all = Object.values(AGENT).reduce((bits: number, bit) => bits | bit, 0);
    return this.#upgradable() ? all : all & ~(AGENT.acceptsPackages | AGENT.reportsPackageStatuses);
  }

  report(): Report {
    const { host, upgrades } = this.#parts;
    const { outcome, effective } = this.#steering;
    return {
      agent_description: describeAgent(this.uid(), this.settings().attributes, upgrades.details()),
      health: this.#health.report(host.status()),
      effective_config: effective,
      remote_config_status: {
        hash: outcome?.offer.hash,
        status: outcome && CONFIG_STATUS[outcome.status],
        error_message: outcome?.error,
      },
      package_statuses: this.#upgradable() ? this.#packages.report() : undefined,
    };
  }

  async prepare(): Promise<void> {
    this.#steering.retryIfDue();
    if (this.#upgradable()) await this.#packages.requestIfPending();
    await this.#save();
  }

  async receive({ agent_identification, remote_config, packages_available }: ServerToAgent): Promise<void> {
    const given = agent_identification?.new_instance_uid;
    if (isUid(given)) {
      this.#parts.state.set("identity", { uid: uidText(given), configured: this.settings().instance_uid });
    } else if (agent_identification !== undefined) {
      this.logger.warn("the server's new instance_uid is ignored, since it is not 16 bytes long");
    }
    if (packages_available !== undefined && this.#upgradable()) await this.#packages.offer(packages_available);
    await this.#save();
    // A hash alone says that nothing has changed, which is not the same as an empty config.
    if (remote_config?.config !== undefined) this.#steering.offer(offerOf(remote_config));
  }

  #upgradable(): boolean {
    return hasSection(this.#steering.running.local.config, "upgrade");
  }

  async #save(): Promise<void> {
    const error = await this.#parts.state.save().then(() => undefined, describeError);
    if (error !== undefined && error !== this.#saveError) {
      this.logger.error(`cannot save the state, so a restart would go back to the earlier one: ${error}`);
    }
    this.#saveError = error;
  }
}
