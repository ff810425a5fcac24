import { z } from 'zod';
import { deliverySchema, progressSchema, type Delivery, type Progress } from '../delivery.js';
import { ENVELOPE_HEADER } from './event.js';
import { stamp, unstamp, type OutgoingRecord, type StoredRecord, type Unreadable } from './format.js';

/**
 * A waiting delivery is several records of `pending`, in its endpoint's partition:
 *   <delivery key>/body          the payload and all else that never changes
 *   <delivery key>/state         its progress, written only by the partition's owner
 *   <delivery key>/note.<nonce>  progress reported by anyone else, which the owner folds in
 * State and notes are its marks.
 */
export type PendingRecord = { recordKey: string; deliveryKey: string } & (
  | { kind: 'body'; delivery: Delivery; progress: Progress; payload: Buffer }
  | { kind: 'mark'; progress: Progress }
  | { kind: 'body-removed' | 'mark-removed' }
);

export const parkedSchema = z.object({ delivery: deliverySchema, progress: progressSchema });

export const bodyKeyOf = (deliveryKey: string) => `${deliveryKey}/body`;
export const stateKeyOf = (deliveryKey: string) => `${deliveryKey}/state`;

export function encodeBody(delivery: Delivery, payload: Buffer, progress: Progress): OutgoingRecord {
  return {
    key: bodyKeyOf(delivery.key),
    value: payload,
    headers: { [ENVELOPE_HEADER]: stamp({ delivery, progress }) },
  };
}

export function encodeState(deliveryKey: string, progress: Progress): OutgoingRecord {
  return { key: stateKeyOf(deliveryKey), value: Buffer.from(stamp(progress)) };
}

export function encodeNote(deliveryKey: string, nonce: string, progress: Progress): OutgoingRecord {
  return { key: `${deliveryKey}/note.${nonce}`, value: Buffer.from(stamp(progress)) };
}

export function decodePending(record: StoredRecord): PendingRecord | Unreadable {
  const recordKey = record.key?.toString() ?? '';
  const [, deliveryKey, part] = /^([^/]+)\/(body|state|note\..+)$/.exec(recordKey) ?? [];
  if (record.value === null)
    return { recordKey, deliveryKey: deliveryKey ?? '', kind: part === 'body' ? 'body-removed' : 'mark-removed' };
  if (deliveryKey === undefined) return { unreadable: 'its key names no delivery' };
  if (part !== 'body') {
    const progress = unstamp('progress', record.value, progressSchema);
    return 'unreadable' in progress ? progress : { recordKey, deliveryKey, kind: 'mark', progress };
  }
  const parked = unstamp('parked', record.headers[ENVELOPE_HEADER], parkedSchema, `the "${ENVELOPE_HEADER}" header`);
  if ('unreadable' in parked) return parked;
  const { delivery, progress } = parked;
  if (delivery.key !== deliveryKey) return { unreadable: 'its key names another delivery than its header' };
  return { recordKey, deliveryKey, kind: 'body', delivery, progress, payload: record.value };
}
