import { describeError } from "../../component/errors.js";
import type { Lineup } from "../lineup.js";
import { diskOf } from "../queue/create.js";
import type { Services } from "../services.js";
import type { Supervisor } from "../supervisor.js";
import type { Generation, Recipe } from "./generation.js";
import { type Plan, reversed } from "./plan.js";

/**
 * Carries out a plan, all of it or none. All that goes is stopped before anything new starts, so that components can
 * swap ports and directories, and nothing new runs until all of it has started.
 */
export class Changeover {
  readonly #lineup: Lineup;
  readonly #services: Services;

  constructor(lineup: Lineup, services: Services) {
    this.#lineup = lineup;
    this.#services = services;
  }

  async apply(plan: Plan): Promise<void> {
    const lineup = this.#lineup;
    const leaving = [...plan.removed, ...plan.restarted].map((id) => lineup.supervisor(id));
    const held = [...leaving];
    for (const [limit, running] of plan.limits) lineup.parts.buckets.succeed(limit, running);
    for (const supervisor of held) supervisor.hold();
    try {
      await this.#takeDown(plan);
      const backlogs = leaving.map(({ runner }) => runner.stats().queued - runner.stats().unconfirmed);
      const added = plan.added.map((id) => lineup.add(plan.to.receivers.get(id) as Recipe));
      for (const supervisor of added) supervisor.hold();
      held.push(...added);
      try {
        await this.#bringUp(plan);
      } catch (error) {
        lineup.checkAlive();
        await this.#goBack(reversed(plan), added);
        throw error;
      }
      for (const [index, { id }] of leaving.entries()) if ((backlogs[index] ?? 0) > 0) this.#warnOfOrphans(id, plan);
      for (const id of plan.removed) lineup.retire(lineup.supervisor(id));
    } finally {
      for (const supervisor of held) supervisor.release();
    }
  }

  async #takeDown({ from, to, removed, restarted }: Plan): Promise<void> {
    const lineup = this.#lineup;
    await Promise.all([...removed, ...restarted].map((id) => lineup.stop(lineup.supervisor(id))));
    lineup.checkAlive();
    const outdated = [...from.exporters].filter(([id, recipe]) => to.exporters.get(id) !== recipe);
    await Promise.all(outdated.map(([id]) => lineup.outlets.remove(id, lineup.deadline())));
    await this.#services.closeAdminUnless(to.common.admin);
    lineup.checkAlive();
    lineup.generation = to;
  }

  async #bringUp({ to, kept }: Plan): Promise<void> {
    const lineup = this.#lineup;
    await lineup.step("the host's own logs", () => this.#services.openLogs());
    await lineup.step("the admin server", () => this.#services.openAdmin());
    const ids = [...to.receivers.keys()].filter((id) => !kept.includes(id));
    const ready = await lineup.open(ids, () => false);
    lineup.checkAlive();
    for (const supervisor of ready) supervisor.run();
  }

  /** There is nothing further to fall back on, so what cannot start now is left to be retried. */
  async #goBack(plan: Plan, added: readonly Supervisor[]): Promise<void> {
    const lineup = this.#lineup;
    const report = (error: unknown): void => {
      lineup.checkAlive();
      lineup.parts.logs.for("host").error(`while going back to the running config: ${describeError(error)}`);
    };
    await this.#takeDown(plan);
    for (const supervisor of added) lineup.retire(supervisor);
    await lineup.step("the host's own logs", () => this.#services.openLogs()).catch(report);
    await lineup.step("the admin server", () => this.#services.openAdmin()).catch(report);
    lineup.checkAlive();
    const ids = [...plan.added, ...plan.restarted];
    await Promise.allSettled(ids.map((id) => lineup.supervisor(id).resume(plan.to.receivers.get(id))));
    lineup.checkAlive();
  }

  #warnOfOrphans(id: string, { from, to }: Plan): void {
    const queuesOf = ({ settings }: Recipe): string[] =>
      settings.pipelines.flatMap((pipeline) => diskOf(settings, pipeline)?.directory ?? []);
    const inUse = (generation: Generation): string[] => [...generation.receivers.values()].flatMap(queuesOf);
    for (const directory of queuesOf(from.receivers.get(id) as Recipe)) {
      if (inUse(to).includes(directory)) continue;
      const message =
        "stopped with events undelivered, and no pipeline uses this disk queue now; restore it to send them";
      this.#lineup.parts.logs.for(id).warn(message, { directory });
    }
  }
}
