/** The options of each destination, as lines of YAML. Those in comments are valid once the `# ` is taken off. */
const DESTINATIONS = Object.freeze({
  console: ["pretty: false                  # true indents each event"],
  otlphttp: [
    "endpoint: http://localhost:4318",
    '# headers: {authorization: "Bearer ${env:OTLP_TOKEN}"}',
    "# tls: {ca_file: ca.pem}",
  ],
  otlp: [
    "endpoint: localhost:4317",
    "tls: {insecure: true}          # remove this for TLS",
    '# headers: {authorization: "Bearer ${env:OTLP_TOKEN}"}',
  ],
  elasticsearch: [
    "hosts: [http://localhost:9200]",
    "# api_key: ${env:ES_API_KEY}",
    "# ssl: {certificate_authorities: [ca.pem]}",
  ],
  logstash: ['hosts: ["localhost:5044"]', "# ssl: {certificate_authorities: [ca.pem]}"],
  file: ["path: out                      # a directory", "filename: events"],
});

export type Destination = keyof typeof DESTINATIONS;

export interface StarterChoices {
  readonly form: "collector" | "filebeat";
  readonly to: Destination;
  readonly logs: readonly string[];
}

export function destinations(): string[] {
  return Object.keys(DESTINATIONS);
}

/** A commented config that runs as it is. */
export function starterConfig({ form, to, logs }: StarterChoices): string {
  // Quoted and escaped, since a glob is neither YAML nor a variable.
  const globs = logs.map((glob) => JSON.stringify(glob.replaceAll("$", "$$$$")));
  const input = [
    `paths: [${globs.join(", ")}]`,
    "# parsers:",
    "#   - ndjson: {}                                 # for lines of JSON",
    "#   - multiline: {pattern: '^\\s', match: after}  # for stack traces",
    "# processors:",
    "#   - drop_event: {when.contains.message: /healthz}",
  ];
  const options = DESTINATIONS[to].map((line) => (form === "filebeat" ? line.replace("${env:", "${") : line));
  const queue = "# queue.disk: {max_size: 1GB}    # keeps events on disk while the destination is down";
  const body =
    form === "filebeat"
      ? [
          "## What to read. Each input needs an id of its own, which names its saved positions.",
          ...["filebeat.inputs:", "  - type: filestream", "    id: app", ...indented(input, 4), "", queue, ""],
          "## Where events go.",
          ...[`output.${to}:`, ...indented(options, 2)],
        ]
      : [
          "## What to read. An id is a type or type/name, and each receiver has its own queue and saved positions.",
          ...["receivers:", "  filestream/app:", ...indented([...input, queue], 4), ""],
          "## Where events go.",
          ...["exporters:", `  ${to}:`, ...indented(options, 4), ""],
          "## Only what a pipeline lists runs.",
          ...["service:", "  pipelines:", "    logs:", "      receivers: [filestream/app]", `      exporters: [${to}]`],
        ];
  return [
    "## A Bulkhead config. `bulkhead components TYPE` lists the options of a receiver, processor or exporter.",
    "",
    "## Holds the saved positions, so that a restart sends nothing twice.",
    "path.data: data",
    "",
    "## Serves a status page and metrics at http://localhost:5066, which `bulkhead top` needs too.",
    "# http.enabled: true",
    "",
    ...body,
    "",
  ].join("\n");
}

function indented(lines: readonly string[], depth: number): string[] {
  return lines.map((line) => " ".repeat(depth) + line);
}
