import { describeError, StoppedError } from "../../component/errors.js";
import type { Logger } from "../../component/logger.js";
import { detached } from "../../component/value.js";
import { LoadedConfig } from "../../config/load.js";
import { hideCredentials } from "../../config/secrets.js";
import { type Host, printConfig } from "../../index.js";
import { SignatureError } from "../signing/index.js";
import { type Choice, type Configs, isSameOffer, type Local, localOf } from "./configs.js";
import type { CONFIG_STATUS } from "./messages.js";
import { ProtectionError } from "./protection.js";
import type { Offer } from "./state.js";

const LONGEST_ERROR = 4000;
const FIRST_RETRY_MS = 60_000;
const LONGEST_RETRY_MS = 3_600_000;

/** What became of the latest offer. */
export interface Outcome {
  readonly offer: Offer;
  readonly status: keyof typeof CONFIG_STATUS;
  readonly error?: string;
}

export interface SteeringParts {
  readonly host: Host;
  readonly logger: Logger;
  readonly configs: Configs;
  /** Saves the state, and never rejects. */
  save(): Promise<void>;
  /** There is something that the server should hear at once. */
  changed(): void;
}

/** Keeps a running host at its local config with the latest good remote one. Changes are made one at a time. */
export class Steering {
  readonly #parts: SteeringParts;
  #running: Choice;
  #outcome: Outcome | undefined;
  #refusal: { readonly time: string; readonly message: string } | undefined;
  #effective: object | undefined;
  #turn: Promise<unknown> = Promise.resolve();
  /** For a stored config that did not start, since the cause may pass. */
  #retry: { readonly offer: Offer; readonly waitMs: number; readonly at: number } | undefined;

  constructor(parts: SteeringParts, running: Choice) {
    this.#parts = parts;
    this.#running = running;
  }

  get running(): Choice {
    return this.#running;
  }

  get outcome(): Outcome | undefined {
    return this.#outcome;
  }

  get refusal(): { readonly time: string; readonly message: string } | undefined {
    return this.#refusal;
  }

  /** As the server gets it. */
  get effective(): object | undefined {
    return this.#effective;
  }

  /** `failure` is that of the stored config, if the host has started with another. */
  begin(failure: { offer: Offer; error: unknown } | undefined): Promise<void> {
    return this.#inTurn(async () => {
      const { offer } = this.#running;
      await this.#adopt(this.#running, failure === undefined);
      if (failure === undefined) {
        this.#outcome = offer && { offer, status: "applied" };
        return;
      }
      this.#outcome = this.#failed(failure.offer, failure.error);
      const instead = offer === undefined ? "the local config" : "the last signed one";
      this.#parts.logger.error(`the stored remote config cannot run, so ${instead} does: ${this.#outcome.error}`);
      if (!isDistrust(failure.error)) this.#retryLater(failure.offer, FIRST_RETRY_MS);
    });
  }

  /** A server may repeat an offer at every check-in. A bad one must not restart receivers each time. */
  offer(offer: Offer): void {
    if (isSameOffer(offer, this.#outcome?.offer)) return;
    this.#retry = undefined;
    this.#apply(offer);
  }

  retryIfDue(): void {
    if (this.#retry === undefined || performance.now() < this.#retry.at) return;
    const { offer, waitMs } = this.#retry;
    this.#retryLater(offer, Math.min(waitMs * 2, LONGEST_RETRY_MS));
    this.#apply(offer);
  }

  /** Changes the local part. The remote one stays, unless the new local one no longer trusts it. */
  reload(read: () => Promise<object>): Promise<void> {
    return this.#inTurn(async () => {
      const { offer } = this.#running;
      const stored = this.#parts.configs.fallbacks();
      const offers = [offer, ...stored.slice(stored.findIndex((one) => isSameOffer(one, offer)) + 1)];
      const earlier = this.#outcome;
      let local: Local | undefined;
      let distrust: unknown;
      for (const candidate of offers) {
        try {
          const choice = await this.#change(async () => {
            local ??= this.#checkLocal(await read());
            return this.#parts.configs.choose(local, candidate);
          });
          await this.#adopt(choice, distrust === undefined && earlier?.status !== "failed");
          break;
        } catch (error) {
          if (!isDistrust(error)) throw error;
          distrust ??= error;
        }
      }
      if (offer !== undefined && distrust !== undefined) {
        this.#parts.logger.error("the remote config is dropped, since the new local one does not allow it");
        if (this.#outcome?.status === "applied") this.#outcome = this.#failed(offer, distrust);
      }
      // The new local config may have what it lacked.
      if (earlier?.status === "failed" && this.#outcome === earlier && earlier.offer !== offer) {
        this.#apply(earlier.offer);
      }
      this.#parts.changed();
    });
  }

  /** Resolves when no change is under way. */
  async idle(): Promise<void> {
    await this.#turn;
  }

  #apply(offer: Offer): void {
    const applying: Outcome = { offer, status: "applying" };
    this.#outcome = applying;
    this.#parts.changed();
    void this.#inTurn(async () => {
      if (this.#outcome !== applying) return;
      let outcome: Outcome = { offer, status: "applied" };
      try {
        const choice = await this.#change(async () => this.#parts.configs.choose(this.#running.local, offer));
        this.#retry = undefined;
        await this.#adopt(choice, true);
        this.#parts.logger.info("the remote config is applied", { revision: choice.revision?.revision });
      } catch (error) {
        if (error instanceof StoppedError) return;
        outcome = this.#failed(offer, error);
      }
      if (this.#outcome === applying) this.#outcome = outcome;
      this.#parts.changed();
    });
  }

  /** The choice is made within the reload, so that the host logs and counts a refusal like any other. */
  async #change(choose: () => Promise<Choice>): Promise<Choice> {
    let choice = this.#running;
    await this.#parts.host.reload(async () => {
      choice = await choose();
      return choice.config;
    });
    return choice;
  }

  /** A fallback is not `lasting`: it leaves the stored config for another try. */
  async #adopt(choice: Choice, lasting: boolean): Promise<void> {
    const effective = await printConfig(choice.config).then(
      ({ yaml }) => ({
        config: { files: [{ key: "", value: { body: Buffer.from(yaml), content_type: "text/yaml" } }] },
      }),
      (error: unknown) => void this.#parts.logger.warn(`cannot report the effective config: ${describeError(error)}`),
    );
    if (lasting) this.#parts.configs.keep(choice);
    this.#parts.configs.noteRunning(choice);
    await this.#parts.save();
    this.#running = choice;
    this.#effective = effective ?? { config: {} };
  }

  #checkLocal(config: object): Local {
    const local = localOf(LoadedConfig.from(config));
    if (local.settings.directory === this.#running.local.settings.directory) return local;
    throw new Error("with opamp, changing path.data needs a restart");
  }

  #failed(offer: Offer, thrown: unknown): Outcome {
    const error = detached(hideCredentials(describeError(thrown).slice(0, LONGEST_ERROR))).toWellFormed();
    this.#refusal = { time: new Date().toISOString(), message: error };
    return { offer, status: "failed", error };
  }

  #retryLater(offer: Offer, waitMs: number): void {
    this.#retry = { offer, waitMs, at: performance.now() + waitMs };
  }

  #inTurn(work: () => Promise<void>): Promise<void> {
    const done = this.#turn.then(work);
    this.#turn = done.catch(() => undefined);
    return done;
  }
}

export function isDistrust(error: unknown): boolean {
  return error instanceof SignatureError || error instanceof ProtectionError;
}
