import type { z } from "zod";
import type { Logger } from "./logger.js";

export type Awaitable<T> = T | Promise<T>;

/** The place of an option below its component, such as `["tls", "ca_file"]`. */
export type OptionPath = readonly (string | number)[];

/** Takes findings about options that passed the schema. They are shown with the file and line of `path`. */
export interface OptionReport {
  warn(path: OptionPath, message: string): void;
  error(path: OptionPath, message: string): void;
  /** Names a file, or a glob, that the component reads when it starts. If it has changed, a reload restarts it. */
  reads?(file: string): void;
  /** The receiver's `path.config`. Only its inputs and analyzers are told. */
  readonly configDirectory?: string | undefined;
}

/** What the definitions of receivers, processors and exporters have in common. */
export interface Definition<Schema extends z.ZodType, Context, Instance> {
  /** The name in a config: letters, digits and underscores. */
  readonly type: string;
  /**
   * The one definition of the options. The config is read along it: dotted keys are expanded where it has an object
   * and kept where it has a record, unknown keys are reported, a single value fills a list, and a scalar becomes the
   * string, number or boolean that it asks for.
   */
  readonly schema: Schema;
  /** For what a schema cannot say: warnings, missing files. May read the disk; must not write or connect. */
  check?(options: z.output<Schema>, report: OptionReport): Awaitable<void>;
  /** Touches neither disk nor network. */
  create(options: z.output<Schema>, context: Context): Instance;
}

export interface ComponentContext {
  /** The id as configured, such as `filestream/web`. */
  readonly id: string;
  readonly logger: Logger;
}
