// Fills the option tables in docs/ from the schemas, and writes docs/catalog.md: npm run docs. With --check, it lists the
// pages that are out of date; with names of pages, it changes only those. A component without a table is an error.
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { parseArgs } from "node:util";

const root = join(import.meta.dirname, "..");
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { check: { type: "boolean" }, dist: { type: "string", default: join(root, "dist") } },
});
const load = (path) => import(pathToFileURL(resolve(values.dist, path)).href);
const catalog = (await load("builtins.js")).catalogWith([]);
const { optionRows } = await load("config/reference/option-rows.js");

const BLOCK = /(<!-- options: (\w+) ([\w.-]+) -->\n)[\s\S]*?<!-- \/options -->/g;
/** Components whose section shows the table of another. */
const SHARES_TABLE = { "processor uppercase": ["lowercase"], "receiver container": ["docker"] };
/** Pages with one component's table that are mostly about something else. */
const SHARED_PAGES = ["configuration.md", "embedding.md"];
const CATALOG_TOP = `# All components

<!-- Written by npm run docs, from src/builtins.ts and src/summaries.ts. -->

Each type leads to its options and its behaviour on failure. \`bulkhead components\` prints this list, and
\`bulkhead components TYPE\` the options. The host adds [options to every receiver](configuration.md), [retries to every
exporter](delivery.md) and [\`when\`](conditions.md) to every processor.
`;

/** The schemas that belong to no component, as `<!-- options: host NAME -->` names them. */
const HOST = {
  provider: ["config/autodiscover/options.js", "providerOptions"],
  input: ["config/receiver-options.js", "inputOptions"],
  receiver: ["config/receiver-options.js", "receiverOptions"],
  thread: ["config/threads.js", "threadOptions"],
  queue: ["config/queue.js", "queueOptions"],
  delivery: ["config/exporters.js", "deliveryOptions"],
  sending_queue: ["config/collector-queueing.js", "sendingQueueOptions"],
  policy: ["config/scheduling.js", "policyOptions"],
  opamp: ["config/opamp.js", "opampOptions"],
  upgrade: ["config/upgrade.js", "upgradeOptions"],
};

async function schemaOf(kind, name) {
  if (kind === "host" && name in HOST) return (await load(HOST[name][0]))[HOST[name][1]]();
  const beat = await catalog.receiver.get(`${kind}receiver`)?.();
  const definition = await (catalog[kind]?.get(name) ?? beat?.inputTypes?.loaders[name])?.();
  if (definition === undefined) throw new Error(`the docs name an unknown ${kind} "${name}"`);
  return definition.schema;
}

function table(header, rows) {
  const lines = [header, header.map(() => "---"), ...rows];
  return lines.map((cells) => `| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |\n`).join("");
}

async function tableOf(kind, name) {
  const rows = optionRows(await schemaOf(kind, name)).map((row) => {
    const fallback = row.default === undefined ? (row.required ? "required" : "") : `\`${row.default}\``;
    return [`\`${row.name}\``, fallback, row.description];
  });
  return rows.length === 0 ? "It has no options of its own.\n" : table(["Option", "Default", "Meaning"], rows);
}

/** The section that holds a component's table, or the page if it is about nothing else. */
function linkTo({ kind, type, aliases }, pages) {
  if (kind === "module") return "modules.md";
  const names = [type, ...aliases, ...(SHARES_TABLE[`${kind} ${type}`] ?? [])];
  for (const [page, text] of pages) {
    const blocks = [...text.matchAll(BLOCK)].filter((block) => block[2] !== "host");
    const block = blocks.find((one) => one[2] === kind && names.includes(one[3]));
    if (block === undefined) continue;
    const before = text.slice(0, block.index).replace(/```[\s\S]*?```/g, "");
    const titles = [...before.matchAll(/^##+ (.*)/gm)].map(([, title]) => title);
    const title = titles.findLast((one) => names.some((name) => one.includes(name))) ?? titles.at(-1);
    if (blocks.length === 1 && !names.some((name) => title?.includes(name)) && !SHARED_PAGES.includes(page))
      return page;
    return title === undefined
      ? page
      : `${page}#${title
          .toLowerCase()
          .replace(/[^\w -]/g, "")
          .replaceAll(" ", "-")}`;
  }
  if (kind === "analyzer") return linkTo({ kind: "receiver", type: "packetbeatreceiver", aliases: [] }, pages);
  process.exitCode = 1;
  console.log(`the ${kind} ${type} has no option table; put <!-- options: ${kind} ${type} --> on its page`);
}

async function catalogPage(pages) {
  const components = await (await load("index.js")).listComponents();
  const sections = [...new Set(components.map(({ kind }) => kind))].map((kind) => {
    const rows = components
      .filter((component) => component.kind === kind)
      .map((component) => {
        const { type, aliases, summary } = component;
        const link = linkTo(component, pages);
        const name = link === undefined ? `\`${type}\`` : `[\`${type}\`](${link})`;
        return [[name, ...aliases.map((alias) => `\`${alias}\``)].join(", "), summary];
      });
    return `\n## ${kind[0].toUpperCase()}${kind.slice(1)}s\n\n${table(["Type", "Does"], rows)}`;
  });
  return `${CATALOG_TOP}${sections.join("")}`;
}

function save(page, text) {
  const file = join(root, "docs", page);
  if (positionals.length > 0 && !positionals.includes(page)) return;
  if (existsSync(file) && readFileSync(file, "utf8") === text) return;
  if (values.check) process.exitCode = 1;
  else writeFileSync(file, text);
  console.log(`docs/${page} ${values.check ? "is out of date; run npm run docs" : "was updated"}`);
}

const pages = readdirSync(join(root, "docs"))
  .filter((name) => name.endsWith(".md"))
  .sort()
  .map((name) => [name, readFileSync(join(root, "docs", name), "utf8")]);
for (const [page, before] of pages) {
  let after = before;
  for (const [block, opening, kind, type] of before.matchAll(BLOCK)) {
    const filled = await tableOf(kind, type);
    after = after.replace(block, () => `${opening}${filled}<!-- /options -->`);
  }
  save(page, after);
}
save("catalog.md", await catalogPage(pages));
