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

export default defineConfig({
  test: {
    // End-to-end tests mostly wait, so more workers than cores shortens the run.
    maxWorkers: 3,
    projects: [
      {
        test: {
          ...common,
          name: "main",
          include: ["test/**/*.test.ts"],
          exclude: ["test/interop/**", "test/chaos/**"],
          testTimeout: 60_000,
        },
      },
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
