import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { defineReceiver, type ReceiverContext } from "../../component/receiver.js";
import type { Capture } from "./capture/capture.js";
import { FileCapture } from "./capture/file.js";
import { filterFor } from "./capture/filter.js";
import { LiveCapture } from "./capture/live.js";
import { Engine } from "./engine.js";
import { clash, flowsInput, protocolInput } from "./inputs.js";
import { type PacketbeatOptions, packetbeatOptions } from "./options.js";
import { Roster } from "./roster.js";

/** The body of a packetbeat.yml as one receiver. Its inputs are the protocols and the flows. */
export const packetbeatReceiver = defineReceiver({
  type: "packetbeatreceiver",
  beat: "packetbeat",
  inputsAt: "packetbeat.protocols",
  inputTypes: {
    key: "type",
    loaders: { flows: async () => flowsInput },
    ofAnalyzer: protocolInput,
    beside: ["flows"],
    clash,
  },
  schema: packetbeatOptions(),
  singlePass: ({ packetbeat }) => filesOf(packetbeat).length > 0,
  check({ packetbeat }, report) {
    const { interfaces, procs } = packetbeat;
    const at = ["packetbeat", "interfaces"];
    const files = filesOf(packetbeat);
    if (files.length > 1) report.error(at, "only one file can be read; use a receiver for each");
    for (const file of files) if (!existsSync(file)) report.warn(["packetbeat"], `there is no file ${resolve(file)}`);
    if (files.length > 0 && interfaces.some(({ bpf_filter }) => bpf_filter)) {
      report.warn([...at, "bpf_filter"], "is ignored: it does not apply to a file");
    }
    if (files.length === 0 && new Set(interfaces.map(({ device }) => device)).size < interfaces.length) {
      report.error(at, "names a device twice");
    }
    if (procs.enabled && process.platform !== "linux")
      report.warn(["packetbeat", "procs"], "is ignored: it needs Linux");
  },
  create(options, context) {
    let parts: { roster: Roster; engine: Engine; capture: Capture } | undefined;
    return {
      async start() {
        const roster = await Roster.of(context);
        for (const input of context.inputs) await input.start();
        roster.sealed = true;
        const capture = captureFor(options.packetbeat, roster, context);
        parts = { roster, engine: new Engine(options, roster, context), capture };
        await capture.start();
      },
      async run() {
        if (parts === undefined) return;
        const { roster, engine, capture } = parts;
        const reading = capture.run(engine).finally(() => engine.finish());
        roster.endsWith(reading);
        await Promise.all([reading, ...context.inputs.map((input) => input.run())]);
      },
      status: () => ({ ...parts?.capture.status(), ...parts?.engine.status() }),
      close: () => parts?.capture.close(),
    };
  },
});

type Settings = PacketbeatOptions["packetbeat"];

function filesOf({ file, interfaces }: Settings): string[] {
  return file === undefined ? interfaces.flatMap((one) => one.file ?? []) : [file];
}

function captureFor(settings: Settings, roster: Roster, context: ReceiverContext): Capture {
  const [file] = filesOf(settings);
  if (file !== undefined) return new FileCapture(resolve(file), context);
  if (context.once) throw new Error("--once needs a capture file, since a device has no end; name one with -I");
  const devices = settings.interfaces.map((options) => ({ options, filter: filterFor(options, roster) }));
  return new LiveCapture(devices, context);
}
