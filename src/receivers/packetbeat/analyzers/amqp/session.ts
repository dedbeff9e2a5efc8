import type { AnalyzerContext, Connection, Stream, StreamSession } from "../../../../component/analyzer.js";
import { Lanes } from "../messaging/lanes.js";
import { type Command, CommandReader } from "./commands.js";
import { awaitsReply, transactionOf } from "./event.js";
import { METHODS } from "./methods.js";
import type { AmqpOptions } from "./options.js";

/** Pairs methods with their replies. Either side may ask, and each channel answers in order. */
export class AmqpSession implements StreamSession {
  readonly #connection: Connection;
  readonly #options: AmqpOptions;
  readonly #context: AnalyzerContext;
  readonly #waiting: Lanes<Command>;
  readonly #client: CommandReader;
  readonly #server: CommandReader;

  constructor(connection: Connection, options: AmqpOptions, context: AnalyzerContext) {
    this.#connection = connection;
    this.#options = options;
    this.#context = context;
    this.#waiting = new Lanes(connection, (request) => this.#report(request, undefined));
    this.#client = new CommandReader(connection, options, context, (command) => this.#command(command));
    this.#server = new CommandReader(connection, options, context, (command) => this.#command(command));
  }

  data(stream: Stream): void {
    (stream.fromClient ? this.#client : this.#server).read(stream);
  }

  gap(stream: Stream): boolean {
    (stream.fromClient ? this.#client : this.#server).flush(true);
    return false;
  }

  close(): void {
    this.#client.flush(false);
    this.#server.flush(false);
  }

  #command(command: Command): void {
    const { method, channel, fromClient } = command;
    if (method.answers !== undefined) {
      const request = this.#find(laneOf(channel, !fromClient), method.answers);
      if (request === undefined) this.#context.count("unmatched_responses");
      this.#report(request, command);
    } else if (awaitsReply(command)) {
      if (method.name.endsWith(".close")) this.#explain(command);
      this.#waiting.push(laneOf(channel, fromClient), command);
    } else {
      this.#report(command, undefined);
    }
  }

  /** A broker refuses a method by closing its channel, so the two make one event. */
  #explain({ fields, channel, fromClient }: Command): void {
    const cause = METHODS.get(Number(fields["class-id"]) * 65_536 + Number(fields["method-id"]));
    if (cause === undefined || Number(fields["reply-code"]) < 300) return;
    const request = this.#find(laneOf(channel, !fromClient), cause.name);
    fields.cause = { method: cause.name, ...request?.fields };
  }

  #find(lane: number, name: string): Command | undefined {
    return this.#waiting.find(
      lane,
      (request) => request.method.name === name,
      (request) => {
        this.#context.count("unmatched_requests");
        this.#report(request, undefined);
      },
    );
  }

  #report(request: Command | undefined, reply: Command | undefined): void {
    const transaction = transactionOf(request, reply, this.#options);
    if (transaction !== undefined) this.#connection.report(transaction);
  }
}

function laneOf(channel: number, fromClient: boolean): number {
  return 2 * channel + Number(fromClient);
}
