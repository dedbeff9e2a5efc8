export const STYLES = `
:root {
  color-scheme: light dark;
  --ground: #f4f5f7; --card: #fff; --raised: #fafbfc; --line: #e1e4ea; --text: #191d26; --soft: #606a7b;
  --accent: #2563eb; --good: #12825a; --warn: #a86200; --bad: #cf2f3d; --idle: #8b94a5;
}
@media (prefers-color-scheme: dark) {
  :root {
    --ground: #0d1016; --card: #151922; --raised: #1b202b; --line: #292f3d; --text: #e6e9f0; --soft: #929cae;
    --accent: #6ea3ff; --good: #3ecf97; --warn: #f0b040; --bad: #ff707a; --idle: #667085;
  }
}
* { box-sizing: border-box; margin: 0; min-width: 0; }
body {
  background: var(--ground); color: var(--text); font: 14px/1.4 Inter, system-ui, sans-serif;
  font-variant-numeric: tabular-nums;
}
#page { max-width: 1240px; margin: auto; padding: 0 24px 28px; }
main { display: grid; gap: 14px; }
main.stale { opacity: .45; filter: grayscale(1); margin-top: 14px; }
b, strong, th { font-weight: 600; }
small { color: var(--soft); font-size: 12px; font-weight: 400; }
code { font: 12.5px/1.5 ui-monospace, "DejaVu Sans Mono", monospace; overflow-wrap: anywhere; }
a { color: var(--accent); text-decoration: none; }
a:hover { text-decoration: underline; }
h1 { font-size: 18px; font-weight: 650; letter-spacing: -.01em; flex: none; }
h2 { font-size: 14px; font-weight: 600; }
h3, thead th { color: var(--soft); font-size: 11px; font-weight: 600; letter-spacing: .05em; text-transform: uppercase; }
.good, .delivered { --tone: var(--good); }
.warn { --tone: var(--warn); }
.bad, .rejected { --tone: var(--bad); }
.idle, .filtered { --tone: var(--idle); }
.plain, .queued { --tone: var(--accent); }
.dot {
  flex: none; width: 8px; height: 8px; border-radius: 50%; background: var(--tone);
  box-shadow: 0 0 0 3px color-mix(in srgb, var(--tone) 18%, transparent);
}
.words { display: grid; flex: 1; overflow-wrap: anywhere; }
.card { background: var(--card); border: 1px solid var(--line); border-radius: 12px; overflow: hidden; }
.card > header { display: flex; align-items: center; justify-content: space-between; gap: 12px; height: 48px; padding: 0 16px; }

.top { display: flex; align-items: center; gap: 10px; padding: 20px 0 16px; }
.mark { flex: none; width: 28px; height: 28px; fill: none; stroke: var(--accent); stroke-width: 1.9; stroke-linejoin: round; }
.facts { flex: 1; margin-left: 6px; color: var(--soft); overflow: hidden; text-overflow: ellipsis; white-space: nowrap; }
.pill {
  display: flex; flex: none; align-items: center; gap: 9px; margin-left: auto; padding: 5px 13px; border-radius: 99px;
  color: var(--tone); font-weight: 600; background: color-mix(in srgb, var(--tone) 11%, var(--card));
}
.notices { display: grid; gap: 8px; }
.notices:empty { display: none; }
.notice {
  display: flex; gap: 12px; padding: 11px 16px; border-radius: 12px;
  border: 1px solid color-mix(in srgb, var(--tone) 35%, var(--card));
  background: color-mix(in srgb, var(--tone) 7%, var(--card));
}
.notice > .dot, .named > .dot { margin-top: 6px; }
.notice span, .message { color: var(--soft); font-size: 13px; }
.notice .meter { --tone: var(--accent); margin: 6px 0 3px; }

.tiles { display: grid; grid-template-columns: repeat(4, 1fr); gap: 14px; }
.tile { position: relative; display: grid; align-content: start; height: 104px; padding: 14px 16px; }
.tile strong { font-size: 27px; letter-spacing: -.02em; white-space: nowrap; }
.spark { position: absolute; inset: auto 0 0; width: 100%; height: 34px; }
path { vector-effect: non-scaling-stroke; }
.spark .line { fill: none; stroke: var(--accent); stroke-width: 1.5; }
.spark .area { fill: var(--accent); opacity: .1; }
.balance { display: grid; gap: 10px; padding: 13px 16px 16px; }
.sum { display: flex; flex-wrap: wrap; gap: 2px 12px; color: var(--soft); }
.sign { margin-right: 12px; }
.term b { color: var(--text); }
.term:not(.in)::before { content: ""; display: inline-block; width: 9px; height: 9px; margin-right: 6px; border-radius: 3px; background: var(--tone); }
.stack { display: flex; gap: 2px; height: 8px; border-radius: 4px; overflow: hidden; }
.stack:empty { background: var(--line); }
.stack i { flex-basis: 4px; background: var(--tone); }

.graph { display: grid; grid-template-columns: 1.25fr .5fr 1fr .5fr 1.25fr; gap: 6px 0; padding: 16px 16px 12px; }
.graph svg { width: 100%; }
.column { display: flex; flex-direction: column; justify-content: center; }
.node {
  position: relative; display: flex; align-items: center; gap: 11px; height: 56px; margin: 5px 0; padding: 0 13px;
  border: 1px solid var(--line); border-radius: 10px; background: var(--raised); overflow: hidden;
}
.node.warn, .node.bad { border-color: color-mix(in srgb, var(--tone) 55%, var(--card)); background: color-mix(in srgb, var(--tone) 7%, var(--card)); }
.node.pipeline { border-color: color-mix(in srgb, var(--accent) 35%, var(--card)); background: color-mix(in srgb, var(--accent) 7%, var(--card)); }
.node.pipeline .dot { display: none; }
.node .words > * { overflow: hidden; text-overflow: ellipsis; white-space: nowrap; }
.node wbr { display: none; }
.rate { flex: none; font-weight: 600; }
.gauge { position: absolute; left: 0; bottom: 0; height: 3px; background: var(--tone); transition: width .6s; }
.pipe, .flow { fill: none; stroke: var(--tone); }
.pipe.good, .flow.good { --tone: var(--accent); }
.pipe { opacity: .22; }
.pipe.idle { opacity: .45; }
.flow { stroke-width: 2.5; stroke-linecap: round; stroke-dasharray: 1 11; }
.flow.moving { animation: flow .7s linear infinite; }
.flow.still { stroke-width: 1.5; stroke-dasharray: 4 5; }
.flow.idle, .stale .flow { display: none; }
@keyframes flow { to { stroke-dashoffset: -12; } }
@media (prefers-reduced-motion: reduce) { * { animation: none !important; transition: none !important; } }

input { width: 190px; padding: 5px 10px; border: 1px solid var(--line); border-radius: 8px; background: var(--raised); color: inherit; font: inherit; }
.scroll { max-height: 560px; overflow: auto; }
table { width: 100%; border-collapse: collapse; }
th, td { padding: 8px 10px; text-align: left; }
thead th { position: sticky; top: 0; background: var(--raised); box-shadow: inset 0 1px var(--line), inset 0 -1px var(--line); }
tbody + tbody { border-top: 1px solid var(--line); }
tr > th:first-child { padding-left: 16px; }
tbody th { width: 24%; vertical-align: top; }
.named { display: flex; gap: 11px; }
small.error { color: var(--bad); }
.route { overflow-wrap: anywhere; }
.route small { display: block; padding-left: 1.45em; }
.number { text-align: right; white-space: nowrap; }
td.zero { color: var(--idle); }
td.bad, td.warn { color: var(--tone); font-weight: 600; }
.fill { width: 170px; padding: 8px 16px 8px 22px; }
.level { display: grid; grid-template-columns: minmax(36px, 1fr) 42px 28px; align-items: center; gap: 5px; text-align: right; }
.meter { height: 6px; border-radius: 3px; background: var(--line); overflow: hidden; }
.meter i { display: block; height: 100%; border-radius: 3px; background: var(--tone); transition: width .6s; }

.pair { display: grid; grid-template-columns: 2fr 3fr; gap: 14px; }
ul.scroll { max-height: 400px; padding: 0; list-style: none; }
li, .empty { padding: 9px 16px; border-top: 1px solid var(--line); }
.empty { padding: 22px 16px; color: var(--soft); text-align: center; }
.between { display: flex; align-items: baseline; justify-content: space-between; gap: 14px; }
.between > b, .when { flex: none; }
.between .meter { flex: 0 0 35%; }
footer, nav { display: flex; flex-wrap: wrap; justify-content: space-between; gap: 6px 16px; color: var(--soft); font-size: 13px; }

@media (max-width: 940px) {
  .pair { grid-template-columns: 1fr; }
  .graph { grid-template-columns: 1.3fr .22fr .85fr .22fr 1.3fr; }
  .node { flex-direction: column; align-items: stretch; justify-content: center; gap: 0; padding: 0 8px; }
  .node .words { flex: none; }
  .node .dot { position: absolute; right: 8px; bottom: 10px; width: 6px; height: 6px; }
  .node small { display: none; }
  .node .words > b { display: -webkit-box; -webkit-box-orient: vertical; -webkit-line-clamp: 2; white-space: normal; font-size: 12px; line-height: 1.2; }
  .rate { color: var(--soft); font-size: 12px; font-weight: 400; }
  .node wbr { display: inline; }
  #receivers, footer { order: 1; }
  #receivers .scroll { max-height: none; }
  .route small { display: inline; padding: 0; }
  thead { display: none; }
  table, tbody { display: block; }
  tbody { padding: 10px 16px 6px; border-top: 1px solid var(--line); }
  tr { display: grid; grid-template-columns: repeat(3, 1fr); gap: 4px 10px; padding-bottom: 8px; }
  tbody th, td, .fill, tr > th:first-child { width: auto; padding: 0; }
  tbody th, .fill { grid-column: 1 / -1; }
  .route { grid-column: span 2; font-weight: 500; }
  td[data-label] { text-align: left; font-size: 13px; }
  td[data-label]::before { content: attr(data-label); display: block; color: var(--soft); font-size: 11px; font-weight: 400; }
}
@media (min-width: 641px) and (max-width: 940px) {
  tr { grid-template-columns: repeat(6, 1fr); }
  .route { grid-column: span 5; }
}
@media (max-width: 640px) {
  #page { padding: 0 12px 20px; }
  main, .tiles, .pair { gap: 10px; }
  .top { flex-wrap: wrap; gap: 4px 8px; padding: 14px 0 12px; }
  .facts { order: 1; flex-basis: 100%; margin: 0 2px; font-size: 12px; }
  .tiles { grid-template-columns: 1fr 1fr; }
  .tile strong { font-size: 22px; }
  .sum { gap: 2px 7px; font-size: 13px; }
  .sign { margin-right: 7px; }
  .graph { padding: 14px 10px 8px; }
  .graph h3 { font-size: 10px; letter-spacing: .02em; }
  input { width: 140px; }
}
`;
