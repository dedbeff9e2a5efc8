/** What stands in for a secret. */
export const HIDDEN = "xxxxx";
export const UNMATCHED_REQUEST = "Unmatched request";
export const UNMATCHED_RESPONSE = "Unmatched response";

interface Damaged {
  /** The capture lacks a part of it. */
  readonly lost?: boolean | undefined;
}

/** What an event says about a missing response and about gaps. */
export function notesOn(request: Damaged | undefined, response: Damaged | undefined, answered = true): string[] {
  const notes: string[] = [];
  if (request === undefined) notes.push(UNMATCHED_RESPONSE);
  else if (request.lost) notes.push("Packet loss while capturing the request");
  if (response === undefined && answered) notes.push(UNMATCHED_REQUEST);
  else if (response?.lost) notes.push("Packet loss while capturing the response");
  return notes;
}
