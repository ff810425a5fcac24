import { Recent } from '@hookstream/model';
import { ByTenant } from './by-tenant.js';
import type { AuditEntry } from './records.js';

const MAX_AUDIT_ENTRIES = 50_000;

/** Each key that acts on a tenant counts apart, so a tenant's edits cannot push out what an operator did to it. */
const authorOf = ({ tenant, actor, actorId }: AuditEntry) =>
  tenant === undefined ? undefined : `${tenant}\n${actor}\n${actorId ?? ''}`;

/** The newest entries of the audit trail. */
export class AuditTrail extends Recent<AuditEntry> {
  readonly byTenant = new ByTenant<AuditEntry>(({ tenant }) => tenant);

  constructor() {
    super(MAX_AUDIT_ENTRIES, authorOf);
  }

  override add(id: string, entry: AuditEntry): string | undefined {
    this.byTenant.replace(id, entry, this.get(id));
    return super.add(id, entry);
  }

  override delete(id: string): void {
    this.byTenant.replace(id, undefined, this.get(id));
    super.delete(id);
  }
}
