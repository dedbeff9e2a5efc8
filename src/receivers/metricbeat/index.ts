import { z } from "zod";
import { defineReceiver } from "../../component/receiver.js";

/** The body of a metricbeat.yml as one receiver. The host has read its modules, and stops and closes them. */
export const metricbeatReceiver = defineReceiver({
  type: "metricbeatreceiver",
  beat: "metricbeat",
  schema: z.strictObject({}),
  inputsAt: "metricbeat.modules",
  inputTypes: {
    key: "module",
    loaders: {
      kubernetes: async () => (await import("./kubernetes/module.js")).kubernetesModule,
      system: async () => (await import("./system/module.js")).systemModule,
      redis: async () => (await import("./redis/module.js")).redisModule,
    },
  },
  create: (_options, { inputs }) => ({
    async start() {
      for (const input of inputs) await input.start();
    },
    async run() {
      await Promise.all(inputs.map((input) => input.run()));
    },
  }),
});
