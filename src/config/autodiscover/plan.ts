import type { Catalog } from "../../component/catalog.js";
import type { Condition } from "../../component/condition.js";
import type { ProviderDefinition } from "../../component/provider.js";
import type { OfferedInput } from "../feed.js";
import type { InputReader } from "../inputs.js";
import { readModules } from "../modules.js";
import type { Scope, Section } from "../section.js";

/** A provider of the config, checked as far as it can be without a target. */
export interface ProviderPlan {
  readonly definition: ProviderDefinition;
  readonly options: unknown;
  readonly templates: readonly Template[];
  readonly appenders: readonly Template[];
  readonly hints: HintsPlan | undefined;
  readonly cleanupMs: number;
}

export interface Template {
  readonly condition: Condition | undefined;
  readonly configs: readonly Section[];
}

export interface HintsPlan {
  /** Such as `co.elastic.logs`. */
  readonly prefix: string;
  /** For logs: the input that hints change, without its `enabled`. */
  readonly base: Section | undefined;
  /** A container without the hint `enabled` is read. */
  readonly byDefault: boolean;
}

/** What autodiscover needs of its receiver. */
export interface Outlook {
  readonly kind: "logs" | "metrics";
  readonly scope: Scope;
  readonly catalog: Catalog;
  readonly reader: InputReader;
}

/** The inputs that a config without variables stands for: one, or one for each fileset of a log module. */
export async function inputsOf(section: Section, { kind, catalog, reader }: Outlook): Promise<OfferedInput[]> {
  const isModule = kind === "logs" && section.find("module") !== undefined;
  return reader.readLater(isModule ? await readModules([section], catalog) : [{ section }]);
}
