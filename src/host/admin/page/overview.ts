import type { HostStatus } from "../../status.js";
import type { Content, Dom, Tag } from "./dom.js";
import type { Figures, Tone } from "./figures.js";

interface Finding {
  readonly tone: Tone;
  readonly title: string;
  readonly detail?: string | undefined;
}

/** The top of the page: what is wrong, if anything is, and the totals. Runs in the browser. */
export function drawOverview({ h }: Dom, figures: Figures, status: HostStatus): { tone: Tone; content: Content } {
  const MOST_FINDINGS = 4;
  const { events, reloads, opamp } = status;
  const receivers = Object.entries(status.receivers);

  const findings: Finding[] = [];
  if (status.state !== "running") findings.push({ tone: "warn", title: `The collector is ${status.state}` });
  for (const [id, { state, last_error }] of Object.entries(status.exporters)) {
    const tone = figures.toneOf(state);
    if (tone === "warn" || tone === "bad")
      findings.push({ tone, title: `${id} is ${state}`, detail: last_error?.message });
  }
  for (const [id, { state, error }] of receivers) {
    if (state === "failed") findings.push({ tone: "bad", title: `${id} has failed`, detail: error });
    else if (error !== undefined) findings.push({ tone: "warn", title: `A part of ${id} has failed`, detail: error });
  }
  const warn = (title: string, detail: string | undefined): void => void findings.push({ tone: "warn", title, detail });
  const refusal = opamp?.offered?.status === "failed" ? opamp.last_refusal?.message : undefined;
  if (refusal) warn("The remote config does not run", refusal);
  if (reloads.error && reloads.error !== refusal) warn("The last reload was refused", reloads.error);
  if (opamp?.state === "disconnected") warn("The OpAMP server is out of reach", opamp.error);
  if (opamp?.state_error) warn("The OpAMP state cannot be saved", opamp.state_error);
  findings.sort((a, b) => Number(b.tone === "bad") - Number(a.tone === "bad"));
  const tone = findings[0]?.tone ?? "good";
  if (findings.length > MOST_FINDINGS) {
    const more = findings.splice(MOST_FINDINGS - 1);
    findings.push({
      tone: more[0]?.tone ?? "warn",
      title: `${more.length} more problems`,
      detail: more
        .map(({ title }) => title)
        .slice(0, 5)
        .join("; "),
    });
  }

  function notice({ tone, title, detail }: Finding, extra?: Content): Tag {
    return h(`.notice.${tone}`, [h("i.dot"), h(".words", [h("b", title), detail && h("span", detail), extra])]);
  }

  function upgrade(): Content {
    const details = status.upgrade_details as
      | { target_version?: string; state?: string; metadata?: Record<string, unknown> }
      | undefined;
    if (!details) return undefined;
    const step = (state: unknown): string => String(state).replace(/^UPG_/, "").toLowerCase();
    const {
      download_percent: percent,
      error_msg: error,
      failed_state: failed,
      scheduled_at: at,
    } = details.metadata ?? {};
    const state = step(details.state);
    const progress = typeof percent === "number" && state === "downloading" ? percent : undefined;
    const notes = [
      failed && `while ${step(failed)}`,
      at && `at ${at}`,
      progress !== undefined && `${progress.toFixed(0)}%`,
    ];
    const title = [`Upgrade to ${details.target_version}: ${state}`, ...notes.filter(Boolean)].join(" ");
    const bar = progress !== undefined && h(".meter", h("i", [], { style: `width:${progress}%` }));
    return notice(
      {
        tone: state === "failed" || state === "rollback" ? "bad" : "idle",
        title,
        detail: error ? String(error) : undefined,
      },
      bar,
    );
  }

  function fleet(): Content {
    if (!opamp) return undefined;
    const { config, last_contact } = opamp;
    const name = config?.revision === undefined ? config?.hash.slice(0, 12) : `revision ${config.revision}`;
    const facts = [
      config ? `Runs remote config ${name}` : "Runs the local config alone",
      last_contact ? `last contact ${figures.ago(status, last_contact)}` : "no contact yet",
      opamp.instance_uid,
    ];
    return notice({ tone: "idle", title: `Managed by ${opamp.endpoint}`, detail: facts.join(" · ") });
  }

  function sparkline(values: number[]): Content {
    if (values.length < 2) return undefined;
    const top = Math.max(...values, 1);
    const points = values.map(
      (value, index) => `${((index * 100) / (values.length - 1)).toFixed(1)} ${(29 - (value / top) * 26).toFixed(1)}`,
    );
    const line = `M${points.join("L")}`;
    const paths = [h("path.area", [], { d: `${line}V30H0Z` }), h("path.line", [], { d: line })];
    return h("svg.spark", paths, { viewBox: "0 0 100 30", preserveAspectRatio: "none", "aria-hidden": "true" });
  }

  const tile = (label: string, value: string, below: Content): Tag =>
    h(".card.tile", [h("h3", label), h("strong", value), below]);
  const fill = receivers.reduce((most, [, { queue_fill }]) => Math.max(most, queue_fill), 0);
  const behind = receivers.reduce((sum, [, { bytes_behind = 0 }]) => sum + bytes_behind, 0);
  const lagging = receivers.filter(([, { bytes_behind }]) => bytes_behind).length;
  const parts = ["filtered", "delivered", "rejected", "queued"] as const;
  const term = (name: "in" | (typeof parts)[number]): Tag =>
    h(`span.term.${name}`, [h("b", figures.count(events[name])), ` ${name}`]);

  const content = [
    h(".notices", [findings.map((finding) => notice(finding)), upgrade(), fleet()]),
    h(".tiles", [
      tile("Coming in", figures.perSecond(figures.rate("in")), sparkline(figures.rates("in"))),
      tile("Delivered", figures.perSecond(figures.rate("out")), sparkline(figures.rates("out"))),
      tile("Queued", figures.count(events.queued), h("small", `fullest queue at ${Math.round(fill * 100)}%`)),
      tile(
        "Behind in files",
        figures.bytes(behind),
        h("small", lagging ? `in ${lagging} of ${receivers.length} receivers` : "all caught up"),
      ),
    ]),
    h("section.card.balance", [
      h(
        ".sum",
        [term("in"), parts.map((name, index) => h("span", [h("span.sign", index === 0 ? "=" : "+"), term(name)]))],
        {
          title: "An event counts once for each exporter that it is meant for.",
        },
      ),
      h(
        ".stack",
        parts.map((name) => events[name] > 0 && h(`i.${name}`, [], { style: `flex-grow:${events[name]}` })),
      ),
    ]),
  ];
  return { tone, content };
}
