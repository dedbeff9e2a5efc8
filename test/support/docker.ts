import { createHash } from "node:crypto";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { createServer as createTlsServer, type ServerOptions } from "node:https";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { tempDirectory } from "./files.js";

export interface ContainerSketch {
  name: string;
  /** `dockerId(name)` unless set. */
  id?: string;
  image?: string;
  labels?: Record<string, string>;
  ip?: string;
  ports?: number[];
}

type Container = Required<ContainerSketch> & { running: boolean };

export const dockerId = (name: string) => createHash("sha256").update(name).digest("hex");

/**
 * A Docker engine's list, inspect and events routes until the test ends, on a temporary Unix socket or, with `tcp` or
 * `tls`, on loopback. `host` is its address as a config has it.
 */
export async function startDocker(settings: { socket?: string; tcp?: boolean; tls?: ServerOptions } = {}) {
  const containers = new Map<string, Container>();
  const streams = new Set<{ response: ServerResponse; filters: Record<string, string[]>; silent: boolean }>();
  let history: { time: bigint; action: string; line: string }[] = [];
  let clock = 0n;
  let held: Promise<void> | undefined;

  const find = (name: string) => {
    const found = containers.get(name) ?? [...containers.values()].find((container) => container.name === name);
    if (found === undefined) throw new Error(`no container ${name}`);
    return found;
  };
  const wants = (filters: Record<string, string[]>, action: string) =>
    (filters.type?.includes("container") ?? true) && (filters.event?.includes(action) ?? true);

  function emit(action: string, { id, name, image, labels }: Container, more = {}) {
    const now = BigInt(Date.now()) * 1_000_000n;
    clock = now > clock ? now : clock + 1n;
    const Actor = { ID: id, Attributes: { ...labels, image, name, ...more } };
    const event = JSON.stringify({ Type: "container", Action: action, Actor, time: Number(clock / 1_000_000_000n) });
    const line = `${event.slice(0, -1)},"timeNano":${clock}}\n`;
    // The engine remembers this many.
    history = [...history.slice(-255), { time: clock, action, line }];
    for (const { response, filters, silent } of streams) if (!silent && wants(filters, action)) response.write(line);
  }

  async function handle(request: IncomingMessage, response: ServerResponse) {
    const url = new URL(request.url ?? "", "http://docker");
    const path = url.pathname.replace(/^\/v1\.\d+/, "");
    const reply = (status: number, body: unknown) =>
      void response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(body));
    engine.requests.push(path);
    await held;
    if (response.destroyed) return;
    if (engine.failWith !== undefined) return reply(engine.failWith, { message: "injected fault" });
    if (path === "/events") {
      const filters = JSON.parse(url.searchParams.get("filters") ?? "{}");
      response.writeHead(200, { "content-type": "application/json" }).flushHeaders();
      const [seconds, nanos = ""] = url.searchParams.get("since")?.split(".") ?? [];
      if (seconds !== undefined) {
        const since = BigInt(seconds + nanos.padEnd(9, "0"));
        for (const { time, action, line } of history) if (time >= since && wants(filters, action)) response.write(line);
      }
      const stream = { response, filters, silent: false };
      streams.add(stream);
      return void response.on("close", () => streams.delete(stream));
    }
    const networks = ({ ip, running }: Container) => ({ bridge: { IPAddress: running ? ip : "" } });
    if (path === "/containers/json") {
      const all = ["1", "true"].includes(url.searchParams.get("all") ?? "");
      const summary = (container: Container) => ({
        Id: container.id,
        Names: [`/${container.name}`],
        Image: container.image,
        Labels: container.labels,
        State: container.running ? "running" : "exited",
        Ports: container.running ? container.ports.map((PrivatePort) => ({ PrivatePort, Type: "tcp" })) : [],
        HostConfig: { NetworkMode: "bridge" },
        NetworkSettings: { Networks: networks(container) },
      });
      return reply(200, [...containers.values()].filter(({ running }) => all || running).map(summary));
    }
    const container = containers.get(/^\/containers\/(\w+)\/json$/.exec(path)?.[1] ?? "");
    if (container === undefined) return reply(404, { message: "No such container" });
    const ExposedPorts = Object.fromEntries(container.ports.map((port) => [`${port}/tcp`, {}]));
    reply(200, {
      Id: container.id,
      Name: `/${container.name}`,
      State: { Running: container.running, Status: container.running ? "running" : "exited" },
      Config: { Image: container.image, Labels: container.labels, ExposedPorts },
      HostConfig: { NetworkMode: "bridge" },
      NetworkSettings: { Networks: networks(container) },
    });
  }

  const server = settings.tls ? createTlsServer(settings.tls, handle) : createServer(handle);
  const socket = settings.tcp || settings.tls ? undefined : (settings.socket ?? join(tempDirectory(), "docker.sock"));
  await new Promise<void>((resolve, reject) => {
    server.once("error", reject).listen(socket ? { path: socket } : { port: 0, host: "127.0.0.1" }, resolve);
  });

  const engine = {
    host: socket ? `unix://${socket}` : `tcp://127.0.0.1:${(server.address() as AddressInfo).port}`,
    /** The path of each request so far. */
    requests: [] as string[],
    /** While set, every request is answered with this status. */
    failWith: undefined as number | undefined,
    openStreams: () => streams.size,
    /** Creates and starts a container, and returns its id. The other methods take its id or name. */
    run({
      name,
      id = dockerId(name),
      image = `${name}:1`,
      labels = {},
      ip = "127.0.0.1",
      ports = [],
    }: ContainerSketch) {
      containers.set(id, { name, id, image, labels, ip, ports, running: false });
      emit("create", find(id));
      engine.start(id);
      return id;
    },
    start: (name: string) => emit("start", Object.assign(find(name), { running: true })),
    stop(name: string) {
      emit("die", Object.assign(find(name), { running: false }), { exitCode: "0", execDuration: "1" });
      emit("stop", find(name));
    },
    /** Stops it first if it runs. */
    remove(name: string) {
      const container = find(name);
      if (container.running) engine.stop(name);
      containers.delete(container.id);
      emit("destroy", container);
    },
    rename: (from: string, name: string) =>
      emit("rename", Object.assign(find(from), { name }), { oldName: `/${from}` }),
    /** Leaves new requests unanswered until the returned function is called. */
    hold() {
      let release = () => {};
      held = new Promise<void>((resolve) => {
        release = resolve;
      });
      onTestFinished(() => release());
      return () => release();
    },
    dropStreams() {
      for (const { response } of streams) response.destroy();
      streams.clear();
    },
    /** The open streams stay open and never send another byte. */
    silenceStreams() {
      for (const stream of streams) stream.silent = true;
    },
    /** As a restart of the engine does. */
    forgetEvents() {
      history = [];
    },
    close: () =>
      new Promise<void>((resolve) => {
        server.close(() => resolve());
        server.closeAllConnections();
      }),
  };
  onTestFinished(engine.close);
  return engine;
}
