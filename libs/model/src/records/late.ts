import { deliverySchema, type Delivery } from '../delivery.js';
import { ENVELOPE_HEADER } from './event.js';
import { stamp, unstamp, type OutgoingRecord, type StoredRecord, type Unreadable } from './format.js';

const lateSchema = deliverySchema.pick({ message: true, sequence: true });
export type LateMessage = Pick<Delivery, 'message' | 'sequence'> & { payload: Buffer };

/** A record of `late`: the copy of a message that was delivered long after it was accepted. Its key is the record id. */
export function encodeLate({ message, sequence, payload }: LateMessage): OutgoingRecord {
  return { key: message.recordId, value: payload, headers: { [ENVELOPE_HEADER]: stamp({ message, sequence }) } };
}

export function decodeLate(record: StoredRecord): LateMessage | Unreadable {
  const late = unstamp('late', record.headers[ENVELOPE_HEADER], lateSchema, `the "${ENVELOPE_HEADER}" header`);
  return 'unreadable' in late ? late : { ...late, payload: record.value ?? Buffer.alloc(0) };
}
