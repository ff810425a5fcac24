import { z } from 'zod';
import { deadReasonSchema, deliverySchema } from '../delivery.js';
import { shortHash } from '../ids.js';
import { positionSchema, stamp, unstamp, type OutgoingRecord, type StoredRecord, type Unreadable } from './format.js';

export const REPLAY_HEADER = 'hookstream-replay';

export const deadLetterSchema = z.object({
  id: z.string(),
  eventType: z.string(),
  at: z.number(),
  reason: deadReasonSchema,
  attempts: z.int(),
  lastStatus: z.int().optional(),
  lastError: z.string().optional(),
  /** Masked. */
  url: z.string().optional(),
  /** Absent when the record was unreadable. For a conflicting repeat with no URL, its endpoint is empty. */
  delivery: deliverySchema.optional(),
  /** For an unreadable record: where it was, with its key and headers in base64. */
  origin: positionSchema
    .extend({ key: z.string().optional(), headers: z.record(z.string(), z.string()).optional() })
    .optional(),
});
export type DeadLetter = z.infer<typeof deadLetterSchema>;

/** Derived, so that writing a dead letter twice makes one. */
export function deadLetterIdOf(deliveryKey: string): string {
  return `dl_${shortHash(deliveryKey, 24)}`;
}

/** `kcat` and `rpk` print headers raw, and an error may quote a subscriber. */
const oneLine = (text = '') => text.replace(/\p{Cc}+/gu, ' ');

export function encodeDeadLetter(letter: DeadLetter, payload: Buffer): OutgoingRecord {
  const { delivery } = letter;
  const headers: Record<string, string> = {
    'hookstream-id': oneLine(delivery?.message.id ?? letter.id),
    'hookstream-event-type': letter.eventType,
    'hookstream-url': oneLine(letter.url),
    'hookstream-reason': letter.reason,
    'hookstream-attempts': String(letter.attempts),
    'hookstream-last-status': String(letter.lastStatus ?? ''),
    'hookstream-last-error': oneLine(letter.lastError),
  };
  if (delivery?.subscriptionId !== undefined) headers['hookstream-subscription-id'] = delivery.subscriptionId;
  if (delivery?.message.tenant !== undefined) headers['hookstream-tenant'] = oneLine(delivery.message.tenant);
  headers[REPLAY_HEADER] = stamp(letter);
  return { key: letter.id, value: payload, headers };
}

export function decodeDeadLetter(record: StoredRecord): { letter: DeadLetter; payload: Buffer } | Unreadable {
  const letter = unstamp(record.headers[REPLAY_HEADER], deadLetterSchema, `the "${REPLAY_HEADER}" header`);
  return 'unreadable' in letter ? letter : { letter, payload: record.value ?? Buffer.alloc(0) };
}
