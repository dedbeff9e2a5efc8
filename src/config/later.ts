import { createHash } from "node:crypto";
import type { Node } from "./node.js";
import { ConfigError, type ConfigProblem, Problems } from "./problems.js";
import type { Scope, Section } from "./section.js";
import { Budget } from "./variables.js";

/** A scope for reading something after the start: its problems are its own, and nobody is showing the config. */
export function laterScope(scope: Scope): Scope {
  return { ...scope, problems: new Problems(), budget: new Budget(), effective: undefined };
}

/** All that went wrong in such a scope. */
export function problemsOf({ problems }: Scope): readonly ConfigProblem[] {
  try {
    return problems.conclude();
  } catch (error) {
    if (error instanceof ConfigError) return error.problems;
    throw error;
  }
}

/** A digest of what a section says once its variables are replaced. Lines and comments do not count. */
export function digestOf(section: Section, salt = ""): string {
  const plain = (part: Section): unknown => {
    const node: Node = part.node;
    if (node.kind === "list") return node.items.map((item, index) => plain(part.child(index, item)));
    if (node.kind === "scalar") return node.text ?? String(node.value);
    return { entries: node.entries.map(({ key, value }) => [key, plain(part.child(key, value))]) };
  };
  return createHash("sha256")
    .update(JSON.stringify([salt, plain(section.within(laterScope(section.scope)))]))
    .digest("hex");
}
