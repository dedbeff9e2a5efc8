import type {
  AnalyzerContext,
  CommonAnalyzerOptions,
  Connection,
  Correlator,
  Message,
  Stream,
  StreamSession,
} from "../../../../component/analyzer.js";
import { passOver, startsTls } from "../database/frames.js";
import { HIDDEN, notesOn } from "../database/notes.js";
import { withoutQuotes } from "../database/sql.js";
import { type RespMessage, RespReader } from "./resp.js";
import { hideCredentials, revealsCredentials } from "./secrets.js";

const SUBSCRIPTION = /^([ps]?)(un)?subscribe$/i;
const PUBLISHED = /^[ps]?message$/;
const MONITORED = /^\d+\.\d+ \[/;
/** In mid-stream any line could pass for an inline command, the end of a password too. So only these do. */
const COMMAND_START = /^(?:\*\d+\r\n\$|(?:ping|info|echo|get|set|del|incr|exists|select|auth|quit)[ \r\n])/i;
const PARTIAL_START = /^\*\d*\r?\n?$/;

interface Command extends Message {
  readonly method: string;
  readonly words: readonly string[];
  readonly cut: boolean;
  readonly lost: boolean;
  readonly secret: boolean;
}

export class RedisSession implements StreamSession {
  readonly #connection: Connection;
  readonly #options: CommonAnalyzerOptions;
  readonly #context: AnalyzerContext;
  readonly #commands: RespReader;
  readonly #replies: RespReader;
  readonly #pending: Correlator<Command, RespMessage>;
  #inStep: boolean;
  #replyMode = "ON";
  #monitoring = false;
  /** How many channels, patterns and shard channels are subscribed to, by the commands' prefix. */
  readonly #subscribed: Record<string, number> = { "": 0, p: 0, s: 0 };
  /** The confirmations so far of the oldest command, which gets one for each channel. */
  #confirmed: { count: number; reply: RespMessage } | undefined;

  constructor(connection: Connection, options: CommonAnalyzerOptions, context: AnalyzerContext) {
    this.#connection = connection;
    this.#options = options;
    this.#context = context;
    this.#commands = new RespReader(connection);
    this.#replies = new RespReader(connection);
    this.#inStep = connection.fromStart;
    this.#pending = connection.correlator({ done: (command, reply) => command && this.#report(command, reply) });
  }

  data(stream: Stream): void {
    if (!this.#inStep && !this.#findStart(stream)) return;
    if (stream.fromClient && stream.position === 0 && startsTls(stream)) {
      this.#giveUp("encrypted_connections");
      return;
    }
    const reader = stream.fromClient ? this.#commands : this.#replies;
    for (let message = reader.next(stream); message !== undefined; message = reader.next(stream)) {
      if (!stream.fromClient) this.#reply(message);
      else if (!this.#command(message)) return;
    }
  }

  #findStart(stream: Stream): boolean {
    const start = stream.fromClient ? stream.text(0, Math.min(stream.length, 16), "latin1") : "";
    this.#inStep = COMMAND_START.test(start);
    if (!this.#inStep && !(start.length < 16 && PARTIAL_START.test(start))) passOver(stream);
    return this.#inStep;
  }

  #giveUp(counter: string): void {
    this.#context.count(counter);
    this.#connection.ignore();
  }

  /** Returns whether the connection goes on with commands. */
  #command({ time, size, retained, items: words, cut, lost }: RespMessage): boolean {
    const method = words[0]?.toUpperCase();
    if (method === undefined) return true;
    const command = { time, size, retained, method, words, cut, lost, secret: hideCredentials(method, words) };
    if (method === "SYNC" || method === "PSYNC") {
      this.#report(command, undefined, false);
      this.#giveUp("replication_connections");
      return false;
    }
    if (this.#isAnswered(command)) this.#pending.request(command);
    else this.#report(command, undefined, false);
    return true;
  }

  #isAnswered({ method, words }: Command): boolean {
    const before = this.#replyMode;
    if (before === "SKIP" || method === "RESET") this.#replyMode = "ON";
    const mode = method === "CLIENT" && words[1]?.toUpperCase() === "REPLY" ? words[2]?.toUpperCase() : undefined;
    if (mode === "ON" || mode === "OFF" || (mode === "SKIP" && before !== "OFF")) {
      this.#replyMode = mode;
      return mode === "ON";
    }
    return before !== "SKIP" && this.#replyMode === "ON";
  }

  #reply(reply: RespMessage): void {
    const command = this.#pending.peek();
    const { type, items, text } = reply;
    const kind = items[0] ?? "";
    const subscribed = this.#subscribed;
    const listening = type === "*" && (subscribed[""] || subscribed.p || subscribed.s);
    if ((type === ">" || type === "*") && SUBSCRIPTION.test(kind)) {
      const asked = command?.method === kind.toUpperCase();
      if (asked || listening || type === ">") {
        this.#confirm(reply, asked ? command : undefined);
        return;
      }
    }
    // A subscriber whose subscription the capture lacks gives itself away by sending nothing but PING.
    const unasked = type === "*" && (command === undefined || command.method === "PING");
    if (
      type === ">" ||
      ((listening || unasked) && PUBLISHED.test(kind)) ||
      (this.#monitoring && MONITORED.test(text))
    ) {
      this.#context.count("pushes");
      return;
    }
    if (type === "+" && command?.method === "MONITOR") this.#monitoring = true;
    if (type === "+" && command?.method === "RESET") {
      this.#monitoring = false;
      subscribed[""] = subscribed.p = subscribed.s = 0;
    }
    this.#confirmed = undefined;
    this.#pending.response(reply);
  }

  #confirm(reply: RespMessage, command: Command | undefined): void {
    const prefix = (SUBSCRIPTION.exec(reply.items[0] as string)?.[1] ?? "").toLowerCase();
    // Channels and patterns are counted together.
    const others = prefix === "s" ? 0 : (this.#subscribed[prefix === "p" ? "" : "p"] as number);
    const left = Math.max(0, (Number(reply.items[2]) || 0) - others);
    this.#subscribed[prefix] = left;
    if (command === undefined) {
      this.#context.count("pushes");
      return;
    }
    const before = this.#confirmed;
    const count = (before?.count ?? 0) + 1;
    const whole = before ? { ...reply, time: before.reply.time, size: before.reply.size + reply.size } : reply;
    const last = command.words.length > 1 ? count >= command.words.length - 1 : left === 0;
    this.#confirmed = last ? undefined : { count, reply: whole };
    if (last) this.#pending.response(whole);
  }

  #report(command: Command, reply: RespMessage | undefined, answered = true): void {
    const { method, words } = command;
    const query = words.join(" ") + (command.cut ? "..." : "");
    const refused = reply?.type === "-" || reply?.type === "!";
    const failed = refused || (answered && reply === undefined);
    let text = reply?.text;
    if (text !== undefined && refused && command.secret) text = withoutQuotes(text);
    else if (text !== undefined && !refused && revealsCredentials(method, words, text)) text = HIDDEN;
    this.#connection.report({
      request: command,
      response: reply,
      status: failed ? "Error" : "OK",
      notes: notesOn(command, reply, answered),
      fields: {
        method,
        resource: method === "AUTH" ? undefined : words[1],
        query,
        redis: reply && (refused ? { error: text } : { return_value: text }),
        request: this.#options.send_request ? query : undefined,
        response: this.#options.send_response ? text : undefined,
        event: { action: `redis.${method.toLowerCase()}`, outcome: refused ? "failure" : undefined },
      },
    });
  }
}
