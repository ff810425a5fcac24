import { z } from 'zod';
import { nodeLoadSchema } from '../api/status.js';
import { sourceReportSchema } from '../source.js';
import { tenantReportSchema } from '../tenant.js';
import { stamp, unstamp, type OutgoingRecord, type StoredRecord, type Unreadable } from './format.js';
import { DATA_VERSION } from './upgrade.js';

const problemSchema = z.object({
  kind: z.string(),
  subject: z.string().optional(),
  cause: z.string(),
  unready: z.boolean().optional(),
  since: z.number(),
});

const heartbeatSchema = z.object({
  id: z.string(),
  host: z.string(),
  version: z.string(),
  roles: z.array(z.string()),
  startedAt: z.number(),
  at: z.number(),
  ...nodeLoadSchema.shape,
  sources: z.array(sourceReportSchema).optional(),
  tenants: z.array(tenantReportSchema).optional(),
  problems: z.array(problemSchema).optional(),
  dataVersion: z.int(),
  /** The node's last word, so that it is not listed until its silence is noticed. */
  stopped: z.boolean().optional(),
});
export type Heartbeat = z.infer<typeof heartbeatSchema>;

export function encodeHeartbeat(heartbeat: Omit<Heartbeat, 'dataVersion'>): OutgoingRecord {
  return { key: heartbeat.id, value: Buffer.from(stamp({ ...heartbeat, dataVersion: DATA_VERSION })) };
}

export function decodeHeartbeat(record: StoredRecord): Heartbeat | Unreadable {
  return unstamp('heartbeat', record.value, heartbeatSchema);
}
