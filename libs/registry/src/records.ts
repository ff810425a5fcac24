import { z } from 'zod';
import type { NewRecord } from '@hookstream/log';
import { stamp, unstamp, type StoredRecord, type Unreadable } from '@hookstream/model';

/** Who did what. It names the fields that changed, and never their values. */
export const auditEntrySchema = z.object({
  id: z.string(),
  at: z.number(),
  /** The name of the API key, or of the part of Hookstream, that made the change. */
  actor: z.string(),
  /** The key's id: names need not be unique. */
  actorId: z.string().optional(),
  /** Such as `subscription.updated`. */
  action: z.string(),
  resourceId: z.string().optional(),
  resourceName: z.string().optional(),
  tenant: z.string().optional(),
  /** It is about something that its tenant must not see. */
  internal: z.boolean().optional(),
  fields: z.array(z.string()).optional(),
});
export type AuditEntry = z.infer<typeof auditEntrySchema>;
export type Change = Omit<AuditEntry, 'id' | 'at'>;

/** One version of a resource. With neither `value` nor `sealed`, it is the version that deletes it. */
const versionSchema = z.object({
  kind: z.string(),
  id: z.string(),
  version: z.int(),
  /** The data version of its value, which may be sealed and so is upgraded later. */
  v: z.int(),
  value: z.unknown().optional(),
  sealed: z.string().optional(),
  /** Written with the change, so that neither can exist without the other. */
  audit: auditEntrySchema.optional(),
});
export type Version = z.infer<typeof versionSchema>;

const recordSchema = z.union([versionSchema, z.object({ audit: auditEntrySchema })]);

/** Compaction keeps the last write of a key, so rival writes of one version must not share one. */
export function encodeVersion(version: Omit<Version, 'v'>, nonce: string): NewRecord & { key: string } {
  const key = `${version.kind}/${version.id}/${version.version}/${nonce}`;
  return { partition: 0, key, value: Buffer.from(stamp(version)) };
}

export const AUDIT_KEY_PREFIX = 'audit/';

export function encodeAudit(audit: AuditEntry): NewRecord {
  return { partition: 0, key: AUDIT_KEY_PREFIX + audit.id, value: Buffer.from(stamp({ audit })) };
}

export function tombstone(key: string): NewRecord {
  return { partition: 0, key, value: null };
}

export function decodeRegistry(record: StoredRecord): z.infer<typeof recordSchema> | Unreadable {
  return unstamp('registry', record.value, recordSchema);
}
