import type { Agent } from "node:http";
import type { Outcomes } from "./outcomes.js";

/** Where one signal goes. */
export interface Target {
  readonly url: URL;
  readonly agent: Agent;
  readonly headers: Readonly<Record<string, string>>;
  readonly outcomes: Outcomes;
}
