import { parse } from "tldts";
import type { CommonAnalyzerOptions, Connection, Transaction } from "../../../../component/analyzer.js";
import type { Fields } from "../../../../component/value.js";
import type { DnsMessage, Question } from "./message.js";
import { opcodeName, responseCodeName } from "./names.js";

const LOOKUP = Object.freeze({ allowPrivateDomains: true, extractHostname: false, validateHostname: false });
const FLAGS: readonly (readonly [bit: number, short: string, long: string])[] = [
  [0x400, "AA", "authoritative"],
  [0x200, "TC", "truncated_response"],
  [0x100, "RD", "recursion_desired"],
  [0x080, "RA", "recursion_available"],
  [0x020, "AD", "authentic_data"],
  [0x010, "CD", "checking_disabled"],
];

export interface DnsOptions extends CommonAnalyzerOptions {
  readonly include_authorities: boolean;
  readonly include_additionals: boolean;
}

export function transactionOf(
  request: DnsMessage | undefined,
  response: DnsMessage | undefined,
  { client, server }: Connection,
  options: DnsOptions,
): Transaction {
  const last = (response ?? request) as DnsMessage;
  const question = request?.question ?? last.question;
  const method = opcodeName((last.flags >> 11) & 15);
  const notes: string[] = [];
  if (response === undefined) notes.push("No response to this query was received");
  if (request === undefined) notes.push("Response: received without an associated Query");
  if (last.partial || last.answerCount > last.answers.length) notes.push("Some records are missing");
  const addresses = last.answers.flatMap(({ type, data }) =>
    (type === "A" || type === "AAAA") && typeof data === "string" && !data.startsWith("\\") ? data : [],
  );
  const listed = (records: Fields[], wanted = true): Fields[] | undefined =>
    wanted && records.length > 0 ? records : undefined;
  const set = FLAGS.filter(([bit]) => last.flags & bit).map(([, short]) => short);
  const dns: Fields = {
    type: response === undefined ? "query" : "answer",
    id: last.id,
    op_code: method,
    response_code: response && responseCodeName(response.responseCode),
    flags: Object.fromEntries(FLAGS.map(([bit, , long]) => [long, (last.flags & bit) !== 0])),
    header_flags: last.opt?.do ? [...set, "DO"] : set,
    question: question && questionFields(question),
    opt: last.opt,
    answers_count: last.answerCount,
    answers: listed(last.answers),
    resolved_ip: addresses.length > 0 ? addresses : undefined,
    authorities_count: last.authorities.length,
    authorities: listed(last.authorities, options.include_authorities),
    additionals_count: last.additionals.length,
    additionals: listed(last.additionals, options.include_additionals),
  };
  const swapped = last.fromClient === (last === response);
  const ends = swapped ? [server.ip, client.ip] : [client.ip, server.ip];
  const fields: Fields = {
    method,
    query: question && questionText(question),
    resource: question?.name,
    dns,
    request: options.send_request ? request && messageText(request) : undefined,
    response: options.send_response ? response && messageText(response) : undefined,
    related: { ip: [...new Set([...ends, ...addresses])] },
  };
  const status = request !== undefined && response?.responseCode === 0 ? "OK" : "Error";
  return { request, response, status, notes, swapped, fields };
}

function questionFields(question: Question): Fields {
  const { domain, publicSuffix, subdomain } = parse(question.name.toLowerCase(), LOOKUP);
  return {
    ...question,
    registered_domain: domain || undefined,
    etld_plus_one: domain || undefined,
    top_level_domain: publicSuffix || undefined,
    subdomain: subdomain || undefined,
  };
}

function questionText({ name, type, class: group }: Question): string {
  return `class ${group}, type ${type}, ${name}`;
}

function messageText({ id, flags, responseCode, question, answers, authorities, additionals }: DnsMessage): string {
  const set = FLAGS.filter(([bit]) => flags & bit).map(([, short]) => short.toLowerCase());
  const parts = [`ID ${id}`, `QR ${flags >> 15 ? "response" : "query"}`, `OPCODE ${opcodeName((flags >> 11) & 15)}`];
  parts.push(`FLAGS ${set.join(" ")}`, `RCODE ${responseCodeName(responseCode)}`);
  if (question !== undefined) parts.push(`QUESTION ${questionText(question)}`);
  for (const [title, records] of Object.entries({ ANSWER: answers, AUTHORITY: authorities, ADDITIONAL: additionals })) {
    const texts = records.map((record) =>
      Object.entries(record)
        .map(([key, value]) => `${key} ${value}`)
        .join(", "),
    );
    if (texts.length > 0) parts.push(`${title} ${texts.join("; ")}`);
  }
  return parts.join("; ");
}
