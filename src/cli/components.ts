import type { ComponentSummary } from "../index.js";

const COMMON: Readonly<Record<string, string>> = Object.freeze({
  receiver: "Every receiver also takes id, enabled, tags, fields, processors, queue, scheduling, thread and more.",
  processor: "Every processor also takes when.",
  analyzer: "Every analyzer also takes ports, send_request, send_response, transaction_timeout and more.",
  exporter: "Every exporter also takes retry_on_failure, sending_queue, when_full and more.",
});

/** A line for each component, under a heading for each kind. */
export function overview(components: readonly ComponentSummary[]): string[] {
  const width = Math.max(...components.map((component) => namesOf(component).length));
  return components.flatMap((component, index) => {
    const { kind, summary } = component;
    const heading = [...(index === 0 ? [] : [""]), `${kind.charAt(0).toUpperCase()}${kind.slice(1)}s`];
    const line = `  ${namesOf(component).padEnd(width)}  ${summary}`.trimEnd();
    return components[index - 1]?.kind === kind ? [line] : [...heading, line];
  });
}

/** One component with its options. */
export function details(component: ComponentSummary): string[] {
  const { kind, summary, options } = component;
  const lines = options.flatMap(({ name, required, default: fallback, description }) => {
    const note = fallback === undefined ? (required ? " (required)" : "") : ` (default: ${fallback})`;
    const text = description.replace(/\[([^\]]+)\]\(([\w-]+\.md)[^)]*\)/g, "$1 (docs/$2)");
    return [`  ${name}${note}`, ...(text === "" ? [] : [`      ${text}`])];
  });
  const title = `${namesOf(component)} (${kind})${summary === "" ? "" : `: ${summary}`}`;
  return [title, ...lines, ...(COMMON[kind] === undefined ? [] : [`  ${COMMON[kind]}`])];
}

function namesOf({ type, aliases }: ComponentSummary): string {
  return [type, ...aliases].join(", ");
}
