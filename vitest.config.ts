import { readFileSync } from "node:fs";
import { globSync } from "tinyglobby";
import { defineConfig } from "vitest/config";

const common = {
  globalSetup: ["test/support/build.ts"],
  // No test may reach a real metadata service, Docker engine or cluster.
  env: {
    AWS_EC2_METADATA_DISABLED: "true",
    BULKHEAD_CLOUD_METADATA_URL: "off",
    DOCKER_HOST: "unix:///nonexistent/docker.sock",
    KUBECONFIG: "",
    KUBERNETES_SERVICE_HOST: "",
    NODE_NAME: "",
  },
};

const quick = globSync("test/**/*.test.ts", { cwd: import.meta.dirname, ignore: ["test/interop", "test/chaos"] });
const mocking = quick.filter((file) =>
  /\bvi\.(mock|doMock)\(/.test(readFileSync(new URL(file, import.meta.url), "utf8")),
);

export default defineConfig({
  test: {
    // End-to-end tests mostly wait, so more workers than cores shortens the run.
    maxWorkers: 3,
    projects: [
      {
        test: {
          ...common,
          name: "main",
          include: quick.filter((file) => !mocking.includes(file)),
          // The source has no module-level state, so it is loaded once for each worker, which saves a third of the run.
          isolate: false,
          unstubEnvs: true,
          restoreMocks: true,
          testTimeout: 60_000,
        },
      },
      { test: { ...common, name: "main-mocking", include: mocking, testTimeout: 60_000 } },
      {
        test: {
          ...common,
          name: "interop",
          include: ["test/interop/**/*.test.ts", "test/chaos/*.test.ts"],
          env: { ...common.env, CHAOS_EVENTS: "30000", CHAOS_KILLS: "15", CHAOS_SEED: "1" },
          fileParallelism: false,
          testTimeout: 300_000,
          // The first run builds the peers.
          hookTimeout: 1_800_000,
        },
      },
      {
        test: {
          ...common,
          name: "chaos",
          include: ["test/chaos/*.test.ts"],
          testTimeout: 3_600_000,
          hookTimeout: 1_800_000,
        },
      },
    ],
  },
});
