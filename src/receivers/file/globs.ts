import { type Dirent, readdirSync } from "node:fs";
import { basename, dirname, join, parse, resolve, sep } from "node:path";
import picomatch from "picomatch";
import { checkListedName, isAbsent, statPath } from "./disk.js";
import { type Literal, literalOf } from "./literals.js";

export interface GlobSyntax {
  /** How many directories `**` may stand for. With 0 it means the same as `*`. */
  readonly depth: number;
  /** Whether `{a,b}` offers a choice. */
  readonly braces: boolean;
}

/** One level of a pattern. */
interface Step {
  /** The name, if it has no wildcard. */
  readonly literal: string | undefined;
  /** Text that every name of this step holds, if there is a telling one. */
  readonly holds?: Literal | undefined;
  readonly test: (name: string) => boolean;
  /** What must follow in a directory of that name; nothing if this step names the file. */
  readonly next: readonly Step[] | undefined;
}

function stepFor(part: string, next: readonly Step[] | undefined, { braces }: GlobSyntax): Step {
  const holds = literalOf(part);
  if (!(braces ? /[*?[\\{]/ : /[*?[\\]/).test(part))
    return { literal: part, holds, test: (name) => name === part, next };
  // Brackets and escapes stay; what only picomatch gives a meaning to is escaped.
  const glob = part.replace(/\\.|\[[^\]]+\]|\*+|[()|+@!"]/g, (token) =>
    token[0] === "*" ? "*" : token.length > 1 ? token : `\\${token}`,
  );
  const options = { dot: true, nobrace: !braces, noextglob: true, nonegate: true, posix: true, literalBrackets: false };
  const pattern = picomatch.makeRe(glob, { ...options, flags: "s", fastpaths: false });
  return { literal: undefined, holds, test: (name) => pattern.test(name), next };
}

function compile(pattern: string, syntax: GlobSyntax): { root: string; steps: readonly Step[] } {
  const absolute = resolve(pattern);
  const { root } = parse(absolute);
  const parts = absolute.slice(root.length).split(sep);
  // Wildcard characters in the working directory are part of its name.
  const fixed = parse(pattern).root === "" ? process.cwd().slice(root.length).split(sep) : [];
  const shared = fixed.findIndex((part, index) => part !== parts[index]);
  let steps: readonly Step[] | undefined;
  for (const [index, part] of [...parts.entries()].reverse()) {
    if (index < (shared < 0 ? fixed.length : shared)) {
      steps = [{ literal: part, test: (name) => name === part, next: steps }];
    } else if (part === "**" && syntax.depth > 0) {
      const after = steps ?? [stepFor("*", undefined, syntax)];
      steps = after;
      for (let level = 0; level < syntax.depth; level++) steps = [...after, stepFor("*", steps, syntax)];
    } else {
      steps = [stepFor(part, steps, syntax)];
    }
  }
  return { root, steps: steps ?? [] };
}

export interface Walk {
  /** Every matching name, whatever it is a name of. */
  readonly paths: string[];
  /** The directories in which a new entry could lead to a match. */
  readonly directories: Set<string>;
}

/** A list of patterns. Wildcards match names with a leading dot too, and links to directories are followed. */
export class Globs {
  readonly #roots = new Map<string, Step[]>();
  /** For each pattern, text that all its paths hold. */
  readonly #needles: string[] = [];

  constructor(patterns: readonly string[], syntax: GlobSyntax) {
    for (const pattern of patterns) {
      const { root, steps } = compile(pattern, syntax);
      this.#roots.set(root, [...(this.#roots.get(root) ?? []), ...steps]);
      const texts = pattern.split(/[/]/).map((part) => (part.startsWith(".") ? "" : (literalOf(part)?.text ?? "")));
      const plain = !pattern.includes("..");
      this.#needles.push(plain ? texts.reduce((longest, text) => (text.length > longest.length ? text : longest)) : "");
    }
  }

  /** Whether the absolute `path` matches, going by its name alone. */
  matches(path: string): boolean {
    if (!this.#needles.some((needle) => path.includes(needle))) return false;
    const name = basename(path);
    return this.#stepsIn(dirname(path)).some((step) => step.next === undefined && step.test(name));
  }

  /** Whether files below `path` could match. */
  leadsOn(path: string): boolean {
    return this.#stepsIn(path).length > 0;
  }

  /** Texts of which each wanted name in `directory` holds one. Nothing if there are no such texts. */
  literalsIn(directory: string): Literal[] | undefined {
    return literalsOf(this.#stepsIn(directory));
  }

  /** `list` may know the names in a directory that hold one of some texts, which spares reading it. */
  walk(
    onError: (directory: string, error: unknown) => void,
    list?: (directory: string, node: string, literals: readonly Literal[]) => string[] | undefined,
  ): Walk {
    const walk: Walk = { paths: [], directories: new Set() };
    /** Returns whether `directory` is one. */
    const visit = (directory: string, steps: readonly Step[], above: readonly string[]): boolean => {
      let entries: (Dirent | string)[];
      let node: string;
      try {
        const stat = statPath(directory, true);
        if (stat === undefined) checkListedName(directory);
        if (stat?.kind !== "directory" || above.includes(stat.node)) return false;
        node = stat.node;
        const literals = steps.flatMap((step) => step.literal ?? []);
        const listed = literals.length < steps.length;
        const telling = listed && list ? literalsOf(steps) : undefined;
        const known = telling && list?.(directory, node, telling);
        entries = listed ? (known ?? readdirSync(directory, { withFileTypes: true })) : [...new Set(literals)];
        if (listed) walk.directories.add(directory);
      } catch (error) {
        if (!isAbsent(error)) onError(directory, error);
        return false;
      }
      for (const entry of entries) {
        const name = typeof entry === "string" ? entry : entry.name;
        const taken = steps.filter((step) => step.test(name));
        if (taken.length === 0) continue;
        const path = join(directory, name);
        const isFile = taken.some((step) => step.next === undefined);
        if (isFile) walk.paths.push(path);
        const below = typeof entry !== "string" && entry.isFile() ? [] : descend(taken);
        const entered = below.length > 0 && visit(path, below, [...above, node]);
        if (isFile || !entered) walk.directories.add(directory);
      }
      return true;
    };
    for (const [root, steps] of this.#roots) visit(root, steps, []);
    return walk;
  }

  #stepsIn(directory: string): readonly Step[] {
    const parent = dirname(directory);
    if (parent === directory) return this.#roots.get(directory) ?? [];
    const name = basename(directory);
    return descend(this.#stepsIn(parent).filter((step) => step.test(name)));
  }
}

function literalsOf(steps: readonly Step[]): Literal[] | undefined {
  const literals = steps.flatMap((step) => step.holds ?? []);
  return steps.length > 0 && literals.length === steps.length ? literals : undefined;
}

function descend(steps: readonly Step[]): Step[] {
  return [...new Set(steps.flatMap((step) => step.next ?? []))];
}
