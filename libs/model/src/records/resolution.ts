import { z } from 'zod';
import { stamp, unstamp, type OutgoingRecord, type StoredRecord, type Unreadable } from './format.js';

/** Dead letters that were dealt with. Without this, a rebuilt index would open them again. */
const resolutionSchema = z.object({
  ids: z.array(z.string()),
  /** `delivered`: another delivery has brought the message to the letter's endpoint. */
  state: z.enum(['replayed', 'discarded', 'delivered']),
  at: z.number(),
  operationId: z.string().optional(),
});
export type Resolution = z.infer<typeof resolutionSchema>;

export function encodeResolution(resolution: Resolution): OutgoingRecord {
  return { key: null, value: Buffer.from(stamp(resolution)) };
}

export function decodeResolution(record: StoredRecord): Resolution | Unreadable {
  return unstamp('resolution', record.value, resolutionSchema);
}
