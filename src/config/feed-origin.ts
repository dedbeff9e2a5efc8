import { z } from "zod";
import type { Feed } from "./feed.js";
import { laterScope } from "./later.js";
import type { Node } from "./node.js";
import { PlainValue } from "./plain-value.js";
import type { Schedule } from "./scheduling.js";
import type { Section } from "./section.js";

/** What a feed offers later may refer to any setting of its receiver, and may join any scheduling group. */
export function noteOriginOfFeeds(feeds: readonly Feed[], receiver: Section, schedule: Schedule): void {
  const { origins } = receiver.scope;
  if (origins === undefined || feeds.length === 0) return;
  // Some variables have a value only once there is an input, so the text as written counts too.
  const resolved = new PlainValue(receiver.within(laterScope(receiver.scope)), z.any(), []).value;
  // These show a stored secret that shares its text with such a variable.
  const examples = feeds.flatMap((feed) => feed.examples?.() ?? []).map(({ options }) => origins.of(Object(options)));
  const written = { text: withoutPlaces(receiver.source), resolved, examples, groups: [...schedule.groups] };
  for (const feed of feeds) origins.note(feed, written);
}

function withoutPlaces(node: Node): unknown {
  if (node.kind === "scalar") return node.text ?? node.value;
  if (node.kind === "list") return { items: node.items.map(withoutPlaces) };
  return node.entries.map(({ key, value }) => [key, withoutPlaces(value)]);
}
