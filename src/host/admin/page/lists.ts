import type { HostStatus, ReceiverStatus, RouteStatus } from "../../status.js";
import type { Content, Dom, Tag } from "./dom.js";
import type { Figures } from "./figures.js";

/** The table of routes, the lagging files and the recent errors. Runs in the browser. */
export function drawLists({ h }: Dom, figures: Figures, status: HostStatus, filter: string): Content {
  const MOST_FILES = 12;
  const COUNTS = ["in", "filtered", "delivered", "rejected", "queued", "retried"] as const;
  const wanted = (text: string): boolean => text.toLowerCase().includes(filter.trim().toLowerCase());
  const meter = (share: number, tone: string): Tag =>
    h(`.meter.${tone}`, h("i", [], { style: `width:${share * 100}%` }));
  const severalPipelines = Object.keys(status.pipelines).length > 1;

  function routeRow(id: string, { pipeline, exporter, events, queue }: RouteStatus, head: Content): Tag {
    const fill = queue?.fill ?? 0;
    const cells = COUNTS.map((name) => {
      const tone = events[name] === 0 ? "zero" : name === "rejected" ? "bad" : name === "retried" ? "warn" : "plain";
      return h(`td.number.${tone}`, figures.count(events[name]), { "data-label": name });
    });
    const size = queue
      ? `${figures.bytes(queue.bytes)} of ${figures.bytes(queue.max_bytes)} in ${queue.type}`
      : "not open";
    return h("tr", [
      head,
      h("td.route", [`→ ${exporter}`, severalPipelines && h("small", ` ${pipeline}`)]),
      h("td.number.speed", figures.perSecond(figures.rate("out", exporter, pipeline, id))),
      cells,
      h(
        "td.fill",
        h(".level", [
          meter(fill, fill >= 0.9 ? "warn" : "plain"),
          `${Math.round(fill * 100)}%`,
          h("small", queue?.type === "disk" ? "disk" : "mem"),
        ]),
        { title: size },
      ),
    ]);
  }

  function receiverRows([id, receiver]: [string, ReceiverStatus]): Tag {
    const { state, routes, thread, bytes_behind: behind, error } = receiver;
    const notes = [state, thread && "own thread", behind && `${figures.bytes(behind)} behind`].filter(Boolean);
    const words = h(".words", [h("b", id), h("small", notes.join(" · ")), error && h("small.error", error)]);
    const head = h("th", h(`.named.${figures.receiverTone(receiver, status)}`, [h("i.dot"), words]), {
      rowspan: `${routes.length}`,
      scope: "rowgroup",
    });
    return h(
      "tbody",
      routes.map((route, index) => routeRow(id, route, index === 0 && head)),
    );
  }

  const shown = figures
    .ranked(status)
    .filter(([id, { routes }]) => wanted(id) || routes.some(({ exporter }) => wanted(exporter)));
  const headings = [
    h("th", "Receiver"),
    h("th", "Exporter"),
    ["rate", ...COUNTS].map((name) => h("th.number", name)),
    h("th.fill", "Queue"),
  ];
  const search = h("input", [], {
    id: "filter",
    type: "search",
    placeholder: "Filter",
    "aria-label": "Filter receivers",
  });

  const files = Object.entries(status.receivers)
    .flatMap(([receiver, one]) => one.files.map((file) => ({ ...file, receiver })))
    .sort((a, b) => b.bytes_behind - a.bytes_behind);
  const fileItems = files
    .slice(0, MOST_FILES)
    .map(({ path, receiver, bytes_behind }) =>
      h("li", [
        h(".between", [h("code", path), h("b", figures.bytes(bytes_behind))]),
        h(".between", [h("small", receiver), meter(bytes_behind / (files[0]?.bytes_behind ?? 1), "plain")]),
      ]),
    );
  const errorItems = status.recent_errors.map(({ time, level, component, receiver, message, count }) =>
    h(`li.named.${level === "error" ? "bad" : "warn"}`, [
      h("i.dot", [], { title: level }),
      h(".words", [
        h(".between", [
          h("span", [h("b", component), receiver && h("small", ` for ${receiver}`)]),
          h("small.when", `${count > 1 ? `${figures.count(count)}× · ` : ""}${figures.ago(status, time)}`, {
            title: time,
          }),
        ]),
        h("span.message", message),
      ]),
    ]),
  );

  const heading = (title: string, count: number, extra?: Content): Tag =>
    h("header", [h("h2", [title, count > 0 && h("small", ` ${count}`)]), extra]);
  const panel = (id: string, title: string, count: number, items: Tag[], empty: string): Tag =>
    h(
      "section.card",
      [heading(title, count), items.length > 0 ? h("ul.scroll", items, { tabindex: "0" }) : h("p.empty", empty)],
      { id },
    );
  return [
    h(
      "section.card",
      [
        heading("Receivers", Object.keys(status.receivers).length, search),
        h(".scroll", h("table", [h("thead", h("tr", headings)), shown.map(receiverRows)]), { tabindex: "0" }),
        shown.length === 0 && h("p.empty", "No receiver matches."),
      ],
      { id: "receivers" },
    ),
    h(".pair", [
      panel("files", "Lagging files", files.length, fileItems, "No file is behind."),
      panel("errors", "Recent errors", errorItems.length, errorItems, "No warning or error so far."),
    ]),
  ];
}
