// Replaces the compiled command in DIST (default: dist) by a bundle, which starts in half the time of 300 modules.
// The library beside it stays as the compiler wrote it.
import { readdirSync, readFileSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { build } from "esbuild";

/** What every run loads. The other packages load from node_modules, when a config needs them. */
export const BUNDLED = ["commander", "js-yaml", "picomatch", "zod"];

const root = join(import.meta.dirname, "..");

/** With `version`, the command reports that in place of the one in the source. */
export async function bundle(dist, version) {
  const directory = join(resolve(dist), "cli");
  const { dependencies } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
  const contents = `export const VERSION = ${JSON.stringify(version)};`;
  const stamp = (plugin) => plugin.onLoad({ filter: /[\\/]src[\\/]component[\\/]version\.ts$/ }, () => ({ contents }));

  rmSync(directory, { recursive: true, force: true });
  await build({
    absWorkingDir: root,
    entryPoints: { main: "src/cli/main.ts", worker: "src/worker.ts" },
    outdir: directory,
    bundle: true,
    splitting: true,
    format: "esm",
    platform: "node",
    target: "node20.19",
    // Among other things, this puts the values of constants into the hot paths of other modules.
    minifySyntax: true,
    charset: "ascii",
    external: Object.keys(dependencies).filter((name) => !BUNDLED.includes(name)),
    // Bundled CommonJS asks for Node's own modules by `require`.
    banner: {
      js: 'import { createRequire as requireFrom } from "node:module"; const require = requireFrom(import.meta.url);',
    },
    plugins: version === undefined ? [] : [{ name: "version", setup: stamp }],
    logLevel: "warning",
  });

  const notices = BUNDLED.map((name) => {
    const home = join(root, "node_modules", name);
    const file = readdirSync(home).find((entry) => /^licen[cs]e/i.test(entry));
    return `${name}\n\n${readFileSync(join(home, file), "utf8").trim()}\n`;
  });
  writeFileSync(join(directory, "BUNDLED-LICENSES.txt"), notices.join("\n---\n\n"));
}

if (realpathSync(process.argv[1]) === import.meta.filename) await bundle(process.argv[2] ?? join(root, "dist"));
