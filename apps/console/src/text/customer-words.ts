import { ApiError, type DeadReason } from '@hookstream/client';

/** What the portal says for the API's statuses and kinds of operation, where a customer would not know them. */
export const CUSTOMER_WORDS: Partial<Record<string, string>> = {
  dead: 'Failed',
  open: 'Failed',
  pending: 'Waiting',
  unrouted: 'Not sent',
  held: 'Slowed down',
  replayed: 'Sent again',
  discarded: 'Dismissed',
  replay: 'Sending again',
  discard: 'Dismissing',
  backfill: 'Sending past events',
};

export const FAILURE_CAUSES: Record<DeadReason, string> = {
  exhausted: 'Every attempt failed.',
  gone: 'Your server answered 410 Gone.',
  refused: 'Your server answered with a status that is not retried.',
  expired: 'Your server was down for as long as retries last.',
  disabled: 'The endpoint was disabled.',
  blocked_address: 'The URL leads to a private address, which cannot be reached from here.',
  id_conflict: 'Its id had been used for another event.',
  rejected: 'No request could be made for it.',
  overflow: 'Too many of your deliveries were waiting.',
  unreadable: 'The event could not be read.',
};

/** Where the server's own account is about its insides, which a customer can do nothing about. */
const WHOLE_ERRORS: Partial<Record<ApiError['code'], string>> = {
  NO_ANSWER: 'The server did not answer. Check your connection, and try again.',
  UNAVAILABLE: 'The service is not available just now. Try again in a moment.',
  RATE_LIMITED: 'There have been too many requests. Try again in a moment.',
};

/** In order: advice for the operator goes first, and then each word is exchanged. */
const PHRASES: [RegExp, string][] = [
  [/ask for a higher limits\.\w+/g, 'ask support for a higher limit'],
  [/\blimits\.\w+/g, 'limit'],
  [/history reached HOOKSTREAM_\w+, and is/g, 'history is'],
  [/[:;.] [^:;.]*(?:HOOKSTREAM_\w+|\/v1\/)[^.]*/g, ''],
  [/rotate with an overlapMs of 0/g, 'rotate with no overlap'],
  [/the log no longer holds its payload/g, 'its payload is no longer kept'],
  [/\bstatus is dead\b/g, 'status is failed'],
];

const WORDS: Record<string, string> = {
  'a subscription': 'an endpoint',
  'a message': 'an event',
  'a tenant': 'an account',
  'dead letters': 'failed deliveries',
  'dead letter': 'failed delivery',
  subscriptions: 'endpoints',
  subscription: 'endpoint',
  messages: 'events',
  message: 'event',
  tenant: 'account',
  replayed: 'sent again',
  replay: 'resend',
  discarded: 'dismissed',
  discard: 'dismiss',
  backfill: 'sending of past events',
  operations: 'bulk actions',
  unrouted: 'not sent',
  hookstream: 'the service',
};

/** A quotation is matched first and kept, and a word inside a URL or a name is no match: those are the customer's own. */
const WORD = new RegExp(`"[^"]*"|“[^”]*”|(?<![\\w./-])(?:${Object.keys(WORDS).join('|')})(?![\\w/-]|\\.\\w)`, 'gi');

/** A sentence of the server's, in the portal's words. */
export function inCustomerWords(text: string): string {
  const plain = PHRASES.reduce((now, [phrase, better]) => now.replace(phrase, better), text);
  return plain.replace(WORD, (found) => {
    const word = WORDS[found.toLowerCase()] ?? found;
    return /^[A-Z]/.test(found) ? word.charAt(0).toUpperCase() + word.slice(1) : word;
  });
}

export function rewordForCustomer(error: Error): void {
  if (!(error instanceof ApiError)) return;
  error.message = WHOLE_ERRORS[error.code] ?? inCustomerWords(error.message);
  for (const detail of error.details) detail.message = inCustomerWords(detail.message);
}
