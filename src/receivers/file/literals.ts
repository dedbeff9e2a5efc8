/** Text that every name of a pattern holds, by which a crowded directory is searched without testing each name. */
export interface Literal {
  readonly side: "start" | "end" | "within";
  readonly text: string;
}

/** A shorter one, such as `.log`, would set no names apart. */
const SHORTEST = 12;

/** The longest stretch of a pattern for one name that has no special character, if it is long enough. */
export function literalOf(pattern: string): Literal | undefined {
  if (/[[{\\]/.test(pattern)) return undefined;
  const runs = pattern.split(/[*?]/);
  const text = runs.reduce((longest, run) => (run.length > longest.length ? run : longest));
  if (runs.length > 1 && text.length < SHORTEST) return undefined;
  return { side: text === runs[0] ? "start" : text === runs.at(-1) ? "end" : "within", text };
}

/** Literals of one shape can share an index. */
export function shapeOf({ side, text }: Literal): string {
  return `${side} ${text.length}`;
}

/** The parts of `name` that a literal of this one's shape could be. */
export function partsOf(name: string, { side, text: { length } }: Literal): string[] {
  if (name.length < length) return [];
  if (side !== "within") return [side === "start" ? name.slice(0, length) : name.slice(-length)];
  return Array.from({ length: name.length - length + 1 }, (_, at) => name.slice(at, at + length));
}
