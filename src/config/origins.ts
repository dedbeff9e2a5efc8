/** What some checked options were made from. */
export interface Origin {
  /** As written, with variables and secrets replaced. */
  readonly written: unknown;
  /** The files, or globs, whose content the component takes in when it starts. */
  readonly files: readonly string[];
}

/** Checked options hold closures and private fields, which cannot be compared. What they were made from can. */
export class Origins {
  readonly #origins = new WeakMap<object, Origin>();

  note(options: unknown, written: unknown, files: readonly string[] = []): void {
    if (Object(options) === options) this.#origins.set(options as object, { written, files });
  }

  of(options: object): Origin | undefined {
    return this.#origins.get(options);
  }
}
