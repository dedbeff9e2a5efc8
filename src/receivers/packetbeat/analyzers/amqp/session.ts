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
  /** The methods that wait for a reply, by channel. */
  readonly #ofClient: Lanes<Command>;
  readonly #ofServer: Lanes<Command>;
  readonly #client: CommandReader;
  readonly #server: CommandReader;

  constructor(connection: Connection, options: AmqpOptions, context: AnalyzerContext) {
    this.#connection = connection;
    this.#options = options;
    this.#context = context;
    this.#ofClient = new Lanes(connection, (request) => this.#report(request, undefined));
    this.#ofServer = new Lanes(connection, (request) => this.#report(request, undefined));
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
      this.#reply(command, method.answers);
    } else if (awaitsReply(command)) {
      this.#waiting(fromClient).push(channel, command);
    } else {
      if (method.name.endsWith(".close")) this.#explain(command);
      this.#report(command, undefined);
    }
  }

  #reply(reply: Command, name: string): void {
    const request = this.#waiting(!reply.fromClient).find(
      reply.channel,
      ({ method }) => method.name === name,
      (passed) => this.#unanswered(passed),
    );
    if (request === undefined) {
      // A close with an error was reported without waiting.
      if (name.endsWith(".close")) return;
      this.#context.count("unmatched_responses");
    }
    this.#report(request, reply);
  }

  /** A broker refuses a method by closing its channel or the connection, so the two make one event. */
  #explain({ method, fields, channel, fromClient }: Command): void {
    const lanes = this.#waiting(!fromClient);
    const ended: Command[] = [];
    for (const lane of method.name === "connection.close" ? lanes.busy : [channel]) {
      for (let request = lanes.shift(lane); request !== undefined; request = lanes.shift(lane)) ended.push(request);
    }
    const cause = METHODS.get(Number(fields["class-id"]) * 65_536 + Number(fields["method-id"]));
    const suspects = ended.filter((request) => request.method === cause);
    // Which of several channels made the broker close the connection is not said.
    const refused = suspects.every((request) => request.channel === suspects[0]?.channel) ? suspects[0] : undefined;
    if (cause !== undefined) fields.cause = { method: cause.name, ...refused?.fields };
    for (const request of ended) if (request !== refused) this.#unanswered(request);
  }

  #waiting(fromClient: boolean): Lanes<Command> {
    return fromClient ? this.#ofClient : this.#ofServer;
  }

  #unanswered(request: Command): void {
    this.#context.count("unmatched_requests");
    this.#report(request, undefined);
  }

  #report(request: Command | undefined, reply: Command | undefined): void {
    const transaction = transactionOf(request, reply, this.#options);
    if (transaction !== undefined) this.#connection.report(transaction);
  }
}
