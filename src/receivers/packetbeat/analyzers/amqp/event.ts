import type { Transaction } from "../../../../component/analyzer.js";
import type { Fields } from "../../../../component/value.js";
import { notesOn } from "../database/notes.js";
import { textOf } from "../messaging/text.js";
import type { Command } from "./commands.js";
import type { AmqpOptions } from "./options.js";

const REFUSALS: readonly string[] = ["basic.return", "basic.reject"];
/** The arguments that say what a method is about. */
const SUBJECTS: readonly string[] = ["queue", "exchange", "destination", "source"];

function isFailure({ method, fields }: Command): boolean {
  return REFUSALS.includes(method.name) || Number(fields["reply-code"]) >= 300;
}

/** Clients often leave a close with an error unanswered. */
export function awaitsReply(command: Command): boolean {
  return command.method.synchronous && command.fields["no-wait"] !== true && !isFailure(command);
}

/** Nothing, if the options hide it. */
export function transactionOf(
  request: Command | undefined,
  reply: Command | undefined,
  options: AmqpOptions,
): Transaction | undefined {
  const first = (request ?? reply) as Command;
  const failed = isFailure(first);
  if (first.method.housekeeping && options.hide_connection_information && !failed) return undefined;
  const method =
    reply?.method.name === "basic.get-empty" ? reply.method.name : (first.method.answers ?? first.method.name);
  const notes = [...notesOn(request, reply, awaitsReply(first)), ...(request?.notes ?? []), ...(reply?.notes ?? [])];
  const fields: Fields = {
    method,
    event: { action: `amqp.${method}` },
    amqp: { channel: first.channel, ...request?.fields, ...reply?.fields },
  };
  // A delivery is a push, but its body is what the client came for.
  const pushed = request?.method.hasContent && !request.fromClient ? request : undefined;
  if (options.send_request && request !== undefined) {
    fields.request = request.method.hasContent && pushed === undefined ? bodyOf(request) : summaryOf(request);
  }
  const answer = reply ?? pushed;
  if (options.send_response && answer !== undefined) {
    fields.response = answer.method.hasContent ? bodyOf(answer) : answer.method.name;
  }
  const unmatched = request === undefined || (reply === undefined && awaitsReply(request));
  const fromServer = first.fromClient === (request === undefined);
  return { request, response: reply, status: failed || unmatched ? "Error" : "OK", notes, fromServer, fields };
}

function summaryOf({ method, fields }: Command): string {
  return [method.name, ...SUBJECTS.map((name) => fields[name]).filter(Boolean)].join(" ");
}

function bodyOf({ body, bodySize = 0 }: Command): string {
  const bytes = Buffer.from(body, "latin1");
  const cut = bytes.length < bodySize;
  const text = textOf(bytes, cut) ?? bytes.toString("hex").replace(/..(?!$)/g, "$& ");
  return cut ? `${text} [...]` : text;
}
