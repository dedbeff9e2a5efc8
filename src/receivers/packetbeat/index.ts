import { resolve } from "node:path";
import { defineReceiver } from "../../component/receiver.js";
import { FileCapture } from "./capture/file.js";
import { Engine } from "./engine.js";
import { flowsInput, protocolInput } from "./inputs.js";
import { packetbeatOptions } from "./options.js";
import { Roster } from "./roster.js";

export const packetbeatReceiver = defineReceiver({
  type: "packetbeatreceiver",
  beat: "packetbeat",
  inputsAt: "packetbeat.protocols",
  inputTypes: { key: "type", loaders: { flows: async () => flowsInput }, ofAnalyzer: protocolInput, beside: ["flows"] },
  schema: packetbeatOptions(),
  create(options, context) {
    const capture = new FileCapture(resolve(options.packetbeat.interfaces[0]?.file ?? ""), context);
    let roster: Roster;
    let engine: Engine | undefined;
    const read = async (running: Engine): Promise<void> => {
      try {
        await capture.run(running);
      } finally {
        await running.finish();
      }
    };
    return {
      async start() {
        roster = await Roster.of(context);
        for (const input of context.inputs) await input.start();
        engine = new Engine(options, roster, context);
        await capture.start();
      },
      async run() {
        const reading = read(engine as Engine);
        roster.endsWith(reading);
        await Promise.all([reading, ...context.inputs.map((input) => input.run())]);
      },
      status: () => ({ ...capture.status(), ...engine?.status() }),
      close: () => capture.close(),
    };
  },
});
