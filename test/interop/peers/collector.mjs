import { mkdtemp, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { cachedBuild, run, startPeer } from "./support.mjs";

const SOURCE_DIR = fileURLToPath(new URL("collector", import.meta.url));
const BINARY = "otelcol";

/**
 * Builds the OpenTelemetry Collector unless the cache holds a build of the present sources. Needs `go` on PATH. A
 * first build takes minutes, so call this from a global setup and not from a test with a timeout.
 * @returns {Promise<string>} The path of the binary.
 */
export function installCollector() {
  return install(SOURCE_DIR);
}

/**
 * The same for a build with the receivers `kafka` and `file_log`, the processor `batch`, the exporters `kafka` and
 * `otlp_http`, and the extension `file_storage`. Only the Kafka benchmark needs it.
 * @returns {Promise<string>}
 */
export function installKafkaCollector() {
  return install(`${SOURCE_DIR}-kafka`);
}

/** @param {string} sourceDir */
async function install(sourceDir) {
  const dir = await cachedBuild(sourceDir, (outputDir) =>
    run("go", ["build", "-mod=readonly", "-buildvcs=false", "-ldflags=-s -w", "-o", join(outputDir, BINARY), "."], {
      cwd: sourceDir,
      env: { CGO_ENABLED: "0", GOWORK: "off" },
    }),
  );
  return join(dir, BINARY);
}

/**
 * Starts a Collector, installing it first if need be, and resolves once all of its components have started. Rejects
 * with its output if it does not start.
 *
 * The components are the receivers `otlp` and `file_log`, the processor `batch`, the exporters `otlp_grpc`,
 * `otlp_http` and `file`, and the extension `file_storage`.
 *
 * The Collector's own metrics are off, so it listens only where `config` says. Its log level is `info` unless `config`
 * asks for `debug`, and its log goes to standard error, because readiness is read from that log.
 * @param {Record<string, any>} config A Collector configuration, in the shape of its YAML file.
 * @returns {Promise<import("./support.mjs").Peer>}
 */
export async function startCollector(config) {
  const binary = await installCollector();
  const telemetry = config.service?.telemetry;
  const level = telemetry?.logs?.level === "debug" ? "debug" : "info";
  const logs = { ...telemetry?.logs, level, output_paths: ["stderr"] };
  // The Collector reads YAML, of which JSON is a subset.
  const text = JSON.stringify({
    ...config,
    service: { ...config.service, telemetry: { ...telemetry, logs, metrics: { level: "none" } } },
  });

  const scratchDir = await mkdtemp(join(tmpdir(), "bulkhead-otelcol-"));
  const configPath = join(scratchDir, "config.json");
  await writeFile(configPath, text);
  return startPeer({
    name: "The OpenTelemetry Collector",
    command: binary,
    args: [`--config=file:${configPath}`],
    env: { PEER_EXIT_WITH_PARENT: "1" },
    scratchDir,
    ready: /Everything is ready/,
    timeoutMs: 60_000,
  });
}
