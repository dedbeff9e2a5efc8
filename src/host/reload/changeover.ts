import { describeError } from "../../component/errors.js";
import type { Fleet } from "../fleet.js";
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
  readonly #fleet: Fleet;
  readonly #services: Services;

  constructor(fleet: Fleet, services: Services) {
    this.#fleet = fleet;
    this.#services = services;
  }

  async apply(plan: Plan): Promise<void> {
    const fleet = this.#fleet;
    const leaving = [...plan.removed, ...plan.restarted].map((id) => fleet.supervisor(id));
    const held = [...leaving];
    for (const [limit, running] of plan.limits) fleet.parts.buckets.succeed(limit, running);
    for (const supervisor of held) supervisor.hold();
    try {
      await this.#takeDown(plan);
      const backlogs = leaving.map(({ runner }) => runner.stats().queued - runner.stats().unconfirmed);
      const added = plan.added.map((id) => fleet.add(plan.to.receivers.get(id) as Recipe));
      for (const supervisor of added) supervisor.hold();
      held.push(...added);
      try {
        await this.#bringUp(plan);
      } catch (error) {
        fleet.checkAlive();
        await this.#goBack(reversed(plan), added);
        throw error;
      }
      for (const [index, { id }] of leaving.entries()) if ((backlogs[index] ?? 0) > 0) this.#warnOfOrphans(id, plan);
      for (const id of plan.removed) fleet.retire(fleet.supervisor(id));
    } finally {
      for (const supervisor of held) supervisor.release();
    }
  }

  async #takeDown({ from, to, removed, restarted }: Plan): Promise<void> {
    const fleet = this.#fleet;
    await Promise.all([...removed, ...restarted].map((id) => fleet.stop(fleet.supervisor(id))));
    fleet.checkAlive();
    const outdated = [...from.exporters].filter(([id, recipe]) => to.exporters.get(id) !== recipe);
    await Promise.all(outdated.map(([id]) => fleet.outlets.remove(id, fleet.deadline())));
    await this.#services.closeAdminUnless(to.common.admin);
    fleet.checkAlive();
    fleet.generation = to;
  }

  async #bringUp({ to, kept }: Plan): Promise<void> {
    const fleet = this.#fleet;
    await fleet.step("the host's own logs", () => this.#services.openLogs());
    await fleet.step("the admin server", () => this.#services.openAdmin());
    const ids = [...to.receivers.keys()].filter((id) => !kept.includes(id));
    const ready = await fleet.open(ids, () => false);
    fleet.checkAlive();
    for (const supervisor of ready) supervisor.run();
  }

  /** There is nothing further to fall back on, so what cannot start now is left to be retried. */
  async #goBack(plan: Plan, added: readonly Supervisor[]): Promise<void> {
    const fleet = this.#fleet;
    const report = (error: unknown): void => {
      fleet.checkAlive();
      fleet.parts.logs.for("host").error(`while going back to the running config: ${describeError(error)}`);
    };
    await this.#takeDown(plan);
    for (const supervisor of added) fleet.retire(supervisor);
    await fleet.step("the host's own logs", () => this.#services.openLogs()).catch(report);
    await fleet.step("the admin server", () => this.#services.openAdmin()).catch(report);
    fleet.checkAlive();
    const ids = [...plan.added, ...plan.restarted];
    await Promise.allSettled(ids.map((id) => fleet.supervisor(id).resume(plan.to.receivers.get(id))));
    fleet.checkAlive();
  }

  #warnOfOrphans(id: string, { from, to }: Plan): void {
    const queuesOf = ({ settings }: Recipe): string[] =>
      settings.pipelines.flatMap((pipeline) => diskOf(settings, pipeline)?.directory ?? []);
    const inUse = (generation: Generation): string[] => [...generation.receivers.values()].flatMap(queuesOf);
    for (const directory of queuesOf(from.receivers.get(id) as Recipe)) {
      if (inUse(to).includes(directory)) continue;
      const message =
        "stopped with events undelivered, and no pipeline uses this disk queue now; restore it to send them";
      this.#fleet.parts.logs.for(id).warn(message, { directory });
    }
  }
}
