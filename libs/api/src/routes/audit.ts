import { auditQuerySchema, auditViewSchema, pageSchema, timeText } from '@hookstream/model';
import type { AuditEntry, Registry } from '@hookstream/registry';
import { canSee, type Caller } from '../access/caller.js';
import { pageOf } from '../paging.js';
import { route, type Route } from '../route.js';

const FILTERS = ['action', 'resourceId', 'tenant'] as const;

/** A tenant is shown nothing of sources, of what is internal, or of an earlier tenant with its id. */
function shownTo(caller: Caller): (entry: AuditEntry) => boolean {
  if (caller.tenant === undefined) return () => true;
  const hidden = new Set<string | undefined>(caller.hidden?.subscriptions);
  const deletedAt = caller.hidden?.cutoffs?.tenant ?? -Infinity;
  return (entry) =>
    canSee(caller, entry) &&
    !hidden.has(entry.resourceId) &&
    !entry.action.startsWith('source.') &&
    entry.at > deletedAt &&
    entry.action !== 'tenant.deleted';
}

export function auditRoutes(registry: Pick<Registry, 'auditTrail' | 'sync'>): Route[] {
  return [
    route({
      method: 'get',
      path: '/v1/audit',
      name: 'listAudit',
      summary: 'List who changed what, and when',
      scope: 'read',
      tenantKeys: true,
      query: auditQuerySchema,
      response: pageSchema(auditViewSchema),
      async handle({ caller, query }) {
        await registry.sync();
        const isShown = shownTo(caller);
        const isWanted = (entry: AuditEntry) =>
          isShown(entry) && FILTERS.every((field) => query[field] === undefined || query[field] === entry[field]);
        return pageOf([...registry.auditTrail(caller.tenant ?? query.tenant)].filter(isWanted), query, {
          keyOf: ({ id }) => id,
          view: (entry) => ({ ...entry, at: timeText(entry.at) }),
        });
      },
    }),
  ];
}
