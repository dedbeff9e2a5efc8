import type { HostStatus } from "../../status.js";
import type { Content, Dom, Tag } from "./dom.js";
import type { Figures, Tone } from "./figures.js";

/** Receivers, pipelines and exporters in three columns, joined as events flow. Runs in the browser. */
export function drawGraph({ h }: Dom, figures: Figures, status: HostStatus): Tag {
  const MOST_RECEIVERS = 7;
  /** A node and its margins, as in the style sheet. */
  const PITCH = 66;
  const { rate, perSecond } = figures;
  const sum = (rates: (number | undefined)[]): number | undefined =>
    rates.reduce((total, one) => (one === undefined ? total : (total ?? 0) + one), undefined);

  const all = figures.ranked(status);
  const alone = all.length <= MOST_RECEIVERS ? all.length : MOST_RECEIVERS - 1;
  const pipelines = Object.entries(status.pipelines);
  // Each receiver stands near its pipelines, so that few lines cross.
  const levelOf = (id: string): number => {
    const places = pipelines.flatMap(([, { receivers }], index) => (receivers.includes(id) ? [index] : []));
    return (sum(places) ?? 0) / places.length;
  };
  const shown = all.slice(0, alone).sort(([a], [b]) => levelOf(a) - levelOf(b));
  const groups = [...shown.map((one) => [one]), ...(alone < all.length ? [all.slice(alone)] : [])];
  const exporters = Object.entries(status.exporters);
  const height = Math.max(groups.length, pipelines.length, exporters.length) * PITCH;
  const middle = (index: number, of: number): number => (height - of * PITCH) / 2 + (index + 0.5) * PITCH;

  function node(kind: string, title: string, note: string, perSec: number | undefined, extra?: Content): Tag {
    const breakable = title.split(/(?<=\/)/).map((part) => [part, h("wbr")]);
    const text = h(".words", [h("b", breakable), h("small", note)]);
    return h(`.node.${kind}`, [h("i.dot"), text, h("span.rate", perSecond(perSec)), extra], {
      title: `${title}\n${note}`,
    });
  }

  function edge(from: number, to: number, perSec: number | undefined, tone: Tone): Tag[] {
    const d = `M0 ${from}C55 ${from} 45 ${to} 100 ${to}`;
    const style = `stroke-width:${Math.min(7, 1.5 + Math.log10(1 + (perSec ?? 0))).toFixed(1)}px`;
    return [h(`path.pipe.${tone}`, [], { d, style }), h(`path.flow.${tone}.${perSec ? "moving" : "still"}`, [], { d })];
  }

  const receiverNodes = groups.map((group) => {
    const [id, receiver] = group[0] as (typeof all)[number];
    const fill = Math.max(...group.map(([, { queue_fill }]) => queue_fill));
    const gauge = h(`i.gauge.${fill >= 0.9 ? "warn" : "plain"}`, [], { style: `width:${fill * 100}%` });
    const perSec = sum(group.map(([member]) => rate("in", member)));
    const queue = fill >= 0.01 ? ` · queue ${Math.round(fill * 100)}%` : "";
    const [title, note] =
      group.length > 1 ? [`${group.length} more`, "in the table below"] : [id, receiver.state + queue];
    return node(figures.receiverTone(receiver, status), title, note, perSec, gauge);
  });
  const pipelineNodes = pipelines.map(([id, { processors }]) =>
    node("pipeline", id, processors.join(" → ") || "no processors", rate("into", id)),
  );
  const exporterNodes = exporters.map(([id, { state, events }]) => {
    const queued = events.queued > 0 ? ` · ${figures.compact(events.queued)} queued` : "";
    return node(figures.toneOf(state), id, state + queued, rate("out", id));
  });

  const inward = groups.flatMap((group, from) =>
    pipelines.flatMap(([pipeline, { receivers }], to) => {
      const members = group.filter(([id]) => receivers.includes(id));
      if (members.length === 0) return [];
      const perSec = sum(members.map(([id]) => rate("into", pipeline, id)));
      const tone = members.every(([, { state }]) => state === "failed") ? "bad" : perSec ? "good" : "idle";
      return edge(middle(from, groups.length), middle(to, pipelines.length), perSec, tone);
    }),
  );
  const outward = pipelines.flatMap(([pipeline, { exporters: its }], from) =>
    exporters.flatMap(([id, { state }], to) => {
      if (!its.includes(id)) return [];
      const [perSec, tone] = [rate("out", id, pipeline), figures.toneOf(state)];
      return edge(
        middle(from, pipelines.length),
        middle(to, exporters.length),
        perSec,
        tone === "good" && !perSec ? "idle" : tone,
      );
    }),
  );
  const lines = (edges: Tag[]): Tag =>
    h("svg", edges, {
      viewBox: `0 0 100 ${height}`,
      preserveAspectRatio: "none",
      height: `${height}`,
      "aria-hidden": "true",
    });

  return h(".graph", [
    [h("h3", "Receivers"), h("span"), h("h3", "Pipelines"), h("span"), h("h3", "Exporters")],
    [
      h(".column", receiverNodes),
      lines(inward),
      h(".column", pipelineNodes),
      lines(outward),
      h(".column", exporterNodes),
    ],
  ]);
}
