import type { Chain, Slots, Watcher } from "./chain.js";
import type { Decorator } from "./decorator.js";
import type { Receipt } from "./ledger.js";
import type { Pipeline } from "./pipeline.js";
import { idInPipeline } from "./stable-ids.js";
import type { InputCounts, Tally } from "./stats.js";
import type { Taps } from "./tap/taps.js";

/** What the events of one input pass through, in this order. */
export interface Way {
  readonly decorator: Decorator;
  readonly inputChain: Chain;
  readonly receiverChain: Chain;
  readonly pipelines: readonly Pipeline[];
  readonly tally: Tally;
  readonly input: InputCounts;
}

/**
 * Takes the part of a batch that starts at `first` through the processors and into the queues. Unless a processor
 * has to wait, that is done when it returns. It empties `slots`, so that no event stays alive while the caller waits
 * for room.
 */
export async function dispatch(way: Way, slots: Slots, receipt: Receipt, first: number): Promise<void> {
  const { decorator, inputChain, receiverChain, pipelines, tally, input } = way;
  const taps = tally.taps.wanted ? tally.taps : undefined;
  const admissions: Promise<void>[] = [];
  let views: Slots[];
  for (const pipeline of pipelines) pipeline.expect(slots.length);
  try {
    taps?.offer({ stage: "received", input: input.id }, slots);
    decorator.before(slots);
    let waiting = inputChain.run(slots, taps && watcherFor(taps, input.id));
    if (waiting !== undefined) await waiting;
    decorator.after(slots);
    waiting = receiverChain.run(slots, taps && watcherFor(taps, input.id));
    if (waiting !== undefined) await waiting;

    views = pipelines.length === 1 ? [slots] : pipelines.map((pipeline) => viewFor(pipeline, slots));
    for (let index = 0; index < pipelines.length; index++) {
      const { id, chain } = pipelines[index] as Pipeline;
      waiting = chain.run(views[index] as Slots, taps && watcherFor(taps, input.id, id));
      if (waiting !== undefined) await waiting;
    }
    for (let index = 0; index < pipelines.length; index++) {
      const [pipeline, view] = [pipelines[index] as Pipeline, views[index] as Slots];
      taps?.offerSent(input.id, pipeline, view);
      admissions.push(pipeline.push(view, receipt, first));
    }
  } catch (error) {
    for (const pipeline of pipelines.slice(admissions.length)) pipeline.abandon(slots.length);
    throw error;
  }
  const filtered = countFiltered(views);
  tally.filtered += filtered;
  input.received += slots.length;
  input.filtered += filtered;
  receipt.dispatched(first + slots.length);
  slots.length = 0;
  for (const view of views) view.length = 0;
  await Promise.all(admissions);
}

function watcherFor(taps: Taps, input: string, pipeline?: string): Watcher {
  return (processor, event, kept) => {
    if (taps.wanted) taps.offer({ stage: kept ? "processed" : "dropped", input, pipeline, processor }, [event]);
  };
}

/** A pipeline that changes nothing shares the events; one that does gets copies. */
function viewFor({ id, chain }: Pipeline, slots: Slots): Slots {
  return slots.map((event) => {
    if (event === null || (chain.empty && event.stableId === undefined)) return event;
    const copy = event.clone();
    copy.stableId &&= idInPipeline(copy.stableId, id);
    return copy;
  });
}

/** The events that no pipeline kept. */
function countFiltered([view = [], ...others]: Slots[]): number {
  let count = 0;
  for (let position = view.indexOf(null); position !== -1; position = view.indexOf(null, position + 1)) {
    if (others.every((other) => other[position] === null)) count++;
  }
  return count;
}
