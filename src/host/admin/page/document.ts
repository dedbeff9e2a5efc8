import { createHash } from "node:crypto";
import { type Parts, runPage } from "./app.js";
import { makeDom } from "./dom.js";
import { makeFigures } from "./figures.js";
import { drawGraph } from "./graph.js";
import { drawLists } from "./lists.js";
import { drawOverview } from "./overview.js";
import { STYLES } from "./styles.js";

const ICON =
  "data:image/svg+xml,%3Csvg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 24 24'%3E%3Cpath fill='none' " +
  "stroke='%233b82f6' stroke-width='2' d='M1.5 12h21L19 19.5H4.5zM9 12v7.5M15 12v7.5M6 12V7.5h7V12M8.5 7.5v-3'/%3E%3C/svg%3E";

/** The same for every host: all that it shows, it fetches from `/status`. */
export function statusPage(): { type: string; body: string; headers: Record<string, string> } {
  const parts: Parts = { makeDom, makeFigures, drawOverview, drawGraph, drawLists };
  const sources = Object.entries(parts).map(([name, part]) => `${name}: ${part}`);
  const script = `(${runPage})(document, {${sources.join(",\n")}});`;
  const hash = (text: string): string => `'sha256-${createHash("sha256").update(text).digest("base64")}'`;
  const policy = [
    `default-src 'none'; script-src ${hash(script)}; style-src ${hash(STYLES)}; connect-src 'self'; img-src data:`,
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
  ];
  const body = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Bulkhead</title>
<link rel="icon" href="${ICON}">
<style>${STYLES}</style>
<div id="page"><noscript>This page needs JavaScript. The same facts are at <a href="status?pretty">/status</a>.</noscript></div>
<script type="module">${script}</script>
</html>
`;
  return { type: "text/html; charset=utf-8", body, headers: { "content-security-policy": policy.join("; ") } };
}
