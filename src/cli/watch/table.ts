import type { HostStatus } from "./client.js";

type Receiver = HostStatus["receivers"][string];
type Route = Receiver["routes"][number];
type Colour = "bold" | "dim" | "red" | "green" | "yellow";
type Cell = readonly [text: string, colour?: Colour | undefined];

interface Row {
  readonly id: string;
  readonly receiver: Receiver;
  readonly route: Route;
  readonly first: boolean;
  readonly inRate: number | undefined;
  readonly outRate: number | undefined;
}

interface Column {
  readonly title: string;
  /** Where the terminal is narrow, the lowest goes first. */
  readonly need: number;
  readonly text?: boolean;
  cell(row: Row): Cell;
}

export interface Screen {
  readonly width: number;
  readonly colours: boolean;
}

const CODES = Object.freeze({ bold: 1, dim: 2, red: 31, green: 32, yellow: 33 });
const GAP = 2;
/** A name is cut to this before a column is left out. */
const LEAST_NAME = 18;
const WIDE =
  /[\u1100-\u115f\u2e80-\ua4cf\uac00-\ud7a3\uf900-\ufaff\ufe30-\ufe6f\uff00-\uff60\uffe0-\uffe6\u{20000}-\u{3fffd}\p{Emoji_Presentation}]/u;

/** The lines of `top`. Rates are those since `before`. */
export function drawStatus(now: HostStatus, before: HostStatus | undefined, screen: Screen) {
  const line = (...cells: Cell[]): string => joined(cells, screen);
  const { events } = now;
  const seconds = before ? (now.uptime_ms - before.uptime_ms) / 1000 : 0;
  const rate = (count: number, earlier: number | undefined): number | undefined =>
    earlier === undefined || seconds <= 0 ? undefined : Math.max(0, count - earlier) / seconds;
  const rows = Object.entries(now.receivers)
    .sort(([, a], [, b]) => troubleOf(b, now) - troubleOf(a, now))
    .flatMap(([id, receiver]) =>
      receiver.routes.map((route, index): Row => {
        const old = before?.receivers[id]?.routes?.find(
          ({ pipeline, exporter }) => pipeline === route.pipeline && exporter === route.exporter,
        );
        const [inRate, outRate] = [
          rate(route.events.received, old?.events.received),
          rate(route.events.delivered, old?.events.delivered),
        ];
        return { id, receiver, route, first: index === 0, inRate, outRate };
      }),
    );
  const [heading = "", ...body] = table(columnsFor(now), rows, screen);
  const exporters = Object.entries(now.exporters).map(([id, { state, last_error }]) =>
    line(
      [`${id} `, "bold"],
      [state, colourOf(state)],
      [last_error && state !== "healthy" ? `: ${last_error.message}` : ""],
    ),
  );
  const failures = Object.entries(now.receivers).flatMap(([id, { error }]) =>
    error === undefined ? [] : [line([`${id} `, "bold"], ["failed", "red"], [`: ${error}`])],
  );
  const refused = now.reloads.error
    ? [line(["reload ", "bold"], ["refused", "yellow"], [`: ${now.reloads.error}`])]
    : [];
  const terms = (["filtered", "delivered", "rejected", "queued"] as const).map(
    (name) => `${events[name].toLocaleString("en")} ${name}`,
  );
  const head = [
    line(
      [`Bulkhead ${now.version}`, "bold"],
      [` on ${now.hostname}, `],
      [now.state, colourOf(now.state)],
      [`, up ${uptime(now.uptime_ms)}`],
    ),
    line([`${events.in.toLocaleString("en")} in = ${terms.join(" + ")}`]),
    "",
    heading,
  ];
  return { head, body, foot: ["", ...exporters, ...failures, ...refused] };
}

/** Receivers that have failed come first, then those that wait for a destination that is down. */
function troubleOf({ error, routes }: Receiver, { exporters }: HostStatus): number {
  const down = (exporter: string): boolean => ["retrying", "unhealthy"].includes(exporters[exporter]?.state ?? "");
  return error !== undefined ? 2 : Number(routes.some(({ exporter, events }) => events.queued > 0 && down(exporter)));
}

function columnsFor({ pipelines }: HostStatus): Column[] {
  const count = (name: keyof Route["events"], need: number, colour?: Colour): Column => ({
    title: name.toUpperCase(),
    need,
    cell: ({ route: { events } }) => [compact(events[name]), events[name] === 0 ? "dim" : colour],
  });
  const perSecond = (rate: number | undefined): Cell => (rate ? [compact(rate)] : [rate === 0 ? "0" : "-", "dim"]);
  const fill = ({ route: { queue } }: Row): Cell => [
    queue ? `${Math.round(queue.fill * 100)}%` : "-",
    queue && queue.fill >= 0.9 ? "yellow" : undefined,
  ];
  const pipeline: Column = { title: "PIPELINE", need: 1, text: true, cell: ({ route }) => [route.pipeline] };
  return [
    { title: "RECEIVER", need: 20, text: true, cell: ({ id, first }) => [id, first ? undefined : "dim"] },
    {
      title: "STATE",
      need: 9,
      text: true,
      cell: ({ receiver: { state }, first }) => [first ? state : "", colourOf(state)],
    },
    ...(Object.keys(pipelines).length > 1 ? [pipeline] : []),
    { title: "EXPORTER", need: 10, text: true, cell: ({ route }) => [route.exporter] },
    { title: "IN/S", need: 12, cell: ({ inRate }) => perSecond(inRate) },
    { title: "OUT/S", need: 13, cell: ({ outRate }) => perSecond(outRate) },
    count("in", 4),
    count("filtered", 2),
    count("delivered", 5),
    count("rejected", 7, "red"),
    count("queued", 11),
    count("retried", 3, "yellow"),
    { title: "FILL", need: 8, cell: fill },
    {
      title: "BEHIND",
      need: 6,
      cell: ({ receiver: { bytes_behind: bytes }, first }) => [
        first && bytes !== undefined ? `${compact(bytes)}B` : "",
      ],
    },
  ];
}

function table(all: Column[], rows: readonly Row[], screen: Screen): string[] {
  const columns = all.map((column) => {
    const cells: Cell[] = [[column.title, "bold"], ...rows.map(column.cell)];
    return { ...column, cells, width: cells.reduce((most, [text]) => Math.max(most, widthOf(safe(text))), 0) };
  });
  const excess = (): number => columns.reduce((sum, { width }) => sum + width + GAP, -GAP) - screen.width;
  const spare = (): number =>
    columns.reduce((sum, { width, text }) => sum + (text ? Math.max(0, width - LEAST_NAME) : 0), 0);
  while (excess() > spare() && columns.length > 1) {
    columns.splice(columns.indexOf(columns.reduce((a, b) => (b.need < a.need ? b : a))), 1);
  }
  while (excess() > 0 && spare() > 0) columns.reduce((a, b) => (b.text && b.width > a.width ? b : a)).width--;
  return Array.from({ length: rows.length + 1 }, (_, row) => {
    const cells = columns.flatMap(({ cells, width, text }, index): Cell[] => {
      const [content, colour] = cells[row] as Cell;
      const shown = cut(safe(content), width);
      const padding = " ".repeat(width - widthOf(shown));
      return [[" ".repeat(index === 0 ? 0 : GAP)], [text ? shown + padding : padding + shown, colour]];
    });
    return joined(cells, screen).trimEnd();
  });
}

export function joined(cells: readonly Cell[], { width, colours }: Screen): string {
  let [line, left] = ["", width];
  for (const [text, colour] of cells) {
    const shown = cut(safe(text), left);
    left -= widthOf(shown);
    line += colours && colour && shown !== "" ? `\x1b[${CODES[colour]}m${shown}\x1b[0m` : shown;
  }
  return line;
}

/** Names and errors come from files and servers, and must neither steer the terminal nor reverse the line. */
function safe(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, "\ufffd");
}

function widthOf(text: string): number {
  let width = 0;
  for (const character of text)
    width += character < "\x7f" ? 1 : WIDE.test(character) ? 2 : /\p{M}/u.test(character) ? 0 : 1;
  return width;
}

function cut(text: string, width: number): string {
  if (widthOf(text) <= width) return text;
  let [kept, left] = ["", width - 1];
  for (const character of text) {
    left -= widthOf(character);
    if (left < 0) break;
    kept += character;
  }
  return width > 0 ? `${kept}…` : "";
}

function compact(value: number): string {
  if (value < 9999.5) return value.toFixed(value < 10 && !Number.isInteger(value) ? 1 : 0);
  const power = Math.min(4, Math.floor(Math.log10(value / 0.9995) / 3));
  return `${(value / 1000 ** power).toPrecision(3)}${" kMGT"[power]}`;
}

function uptime(ms: number): string {
  const [days, clock] = [Math.floor(ms / 86_400_000), new Date(ms).toISOString().slice(11, 19)];
  return days > 0 ? `${days}d ${clock}` : clock;
}

function colourOf(state: string): Colour {
  if (state === "running" || state === "healthy") return "green";
  if (state === "failed" || state === "unhealthy") return "red";
  return state === "retrying" || state === "rejecting" ? "yellow" : "dim";
}
