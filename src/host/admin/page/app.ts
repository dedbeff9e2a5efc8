import type { HostStatus } from "../../status.js";
import type { makeDom, PageDocument } from "./dom.js";
import type { makeFigures } from "./figures.js";
import type { drawGraph } from "./graph.js";
import type { drawLists } from "./lists.js";
import type { drawOverview } from "./overview.js";

export interface Parts {
  readonly makeDom: typeof makeDom;
  readonly makeFigures: typeof makeFigures;
  readonly drawOverview: typeof drawOverview;
  readonly drawGraph: typeof drawGraph;
  readonly drawLists: typeof drawLists;
}

/** Asks for the status every second, and draws it. Runs in the browser. */
export async function runPage(document: PageDocument, parts: Parts): Promise<void> {
  const INTERVAL_MS = 1000;
  const PATIENCE_MS = 4000;
  const dom = parts.makeDom(document);
  const figures = parts.makeFigures();
  const { h } = dom;
  let status: HostStatus | undefined;
  let heardAt = 0;
  let reachable = true;
  let filter = "";

  function footer(shown: HostStatus) {
    const { time, error, succeeded, failed } = shown.reloads;
    const outcome = `${error ? "refused" : "applied"} (${succeeded} applied, ${failed} refused)`;
    const links = ["status?pretty", "metrics", "readyz", "stats?pretty", "inputs?pretty"];
    return h("footer", [
      h("span", time ? `Last reload ${figures.ago(shown, time)}: ${outcome}` : "No reload since the start"),
      h(
        "nav",
        links.map((href) => h("a", `/${href.split("?")[0]}`, { href })),
      ),
    ]);
  }

  function draw(): void {
    const overview = status && parts.drawOverview(dom, figures, status);
    const tone = reachable ? (overview?.tone ?? "idle") : "bad";
    const verdict = reachable
      ? { good: "Healthy", idle: "Connecting", warn: "Degraded", bad: "Unhealthy" }[tone]
      : "Unreachable";
    const since = status ? ` What is shown is ${figures.duration(Date.now() - heardAt)} old.` : "";
    const silence = h(".words", [
      h("b", "The collector is unreachable"),
      h("span", `Trying again every second.${since}`),
    ]);
    const mark = h(
      "svg.mark",
      h("path", [], { d: "M1.5 12h21L19 19.5H4.5zM9 12v7.5M15 12v7.5M6 12V7.5h7V12M8.5 7.5v-3" }),
      {
        viewBox: "0 0 24 24",
        "aria-hidden": "true",
      },
    );
    document.title = `${verdict} · Bulkhead${status ? ` on ${status.hostname}` : ""}`;
    dom.render(document.getElementById("page"), [
      h("header.top", [
        [mark, h("h1", "Bulkhead")],
        h("span.facts", status && `${status.hostname} · ${status.version} · up ${figures.duration(status.uptime_ms)}`),
        h(`span.pill.${tone}`, [h("i.dot"), verdict], { role: "status" }),
      ]),
      h(".notices", !reachable && h(".notice.bad", [h("i.dot"), silence])),
      status &&
        h(reachable ? "main" : "main.stale", [
          overview?.content,
          h("section.card", parts.drawGraph(dom, figures, status), { "aria-label": "Pipelines" }),
          parts.drawLists(dom, figures, status, filter),
          footer(status),
        ]),
    ]);
  }

  document.addEventListener("input", ({ target }) => {
    filter = target.value ?? "";
    draw();
  });
  for (draw(); ; await new Promise((resolve) => setTimeout(resolve, INTERVAL_MS))) {
    if (document.hidden && status !== undefined) continue;
    try {
      const response = await fetch("status", { signal: AbortSignal.timeout(PATIENCE_MS) });
      if (!response.ok) throw new Error(`status ${response.status}`);
      status = (await response.json()) as HostStatus;
      figures.record(status);
      [heardAt, reachable] = [Date.now(), true];
    } catch {
      reachable = false;
    }
    draw();
  }
}
