import { messageSchema, orderScopeOf, type Message } from '../message.js';
import { stamp, unstamp, type StoredRecord, type Unreadable } from './format.js';

/** One header holds all of a message but its payload, because kafkajs pays for each header. */
export const ENVELOPE_HEADER = 'hookstream';

/** A record of `events.<type>` or `ordered`. Its key brings repeats, or one key's messages, to one partition. */
export function encodeEvent(message: Message, payload: Buffer) {
  return { key: orderScopeOf(message) ?? message.id, value: payload, headers: { [ENVELOPE_HEADER]: stamp(message) } };
}

export function decodeEvent(record: StoredRecord): { message: Message; payload: Buffer } | Unreadable {
  const message = unstamp(record.headers[ENVELOPE_HEADER], messageSchema, `the "${ENVELOPE_HEADER}" header`);
  if ('unreadable' in message) return message;
  if (message.url !== undefined && !URL.canParse(message.url)) return { unreadable: 'its URL is not valid' };
  return { message, payload: record.value ?? Buffer.alloc(0) };
}
