import { ScrollText } from 'lucide-react';
import { Link } from 'wouter';
import { useFilters, withQuery } from '../hooks/url-filters.js';
import { REFRESH_MS, usePagedQuery } from '../hooks/queries.js';
import { useSession } from '../session/session.js';
import { TextFilter } from '../ui/filters.js';
import { Card, Page } from '../ui/page.js';
import { Empty, NoMatch } from '../ui/states.js';
import { PagedTable } from '../ui/table.js';
import { ExactTime } from '../ui/time.js';

export function AuditPage() {
  const { isOperator } = useSession();
  const { filters, bind, isFiltered, clear } = useFilters(['action', 'resourceId', 'tenant']);
  const query = usePagedQuery(['audit', filters], (api, cursor) => api.audit.list({ ...filters, cursor }), REFRESH_MS);
  const none = (
    <Empty icon={ScrollText} title="Nothing has been changed yet">
      Each edit, replay and new key will be listed here.
    </Empty>
  );
  return (
    <Page title="Audit trail" about="Who changed what, and when.">
      <div className="row">
        <TextFilter
          label="Action"
          suggestions={[...new Set(query.data?.map(({ action }) => action))]}
          {...bind('action')}
        />
        <TextFilter label="Resource id" {...bind('resourceId')} />
        {isOperator && <TextFilter label="Tenant" {...bind('tenant')} />}
      </div>
      <Card>
        <PagedTable
          isStacked
          query={query}
          keyOf={({ id }) => id}
          empty={isFiltered ? <NoMatch onClear={clear} /> : none}
          columns={[
            {
              name: 'Action',
              look: 'main',
              cell: ({ action, fields }) => (
                <>
                  <strong>{action}</strong>
                  <small>{fields?.join(', ')}</small>
                </>
              ),
            },
            {
              name: 'Resource',
              look: 'main minor',
              cell: ({ resourceId, resourceName }) =>
                resourceId && (
                  <Link href={withQuery('/audit', { resourceId })}>
                    {resourceName} <code className="muted">{resourceId}</code>
                  </Link>
                ),
            },
            isOperator && { name: 'Tenant', look: 'minor', cell: ({ tenant }) => tenant },
            { name: 'By', cell: ({ actor }) => actor },
            { name: 'When', look: 'end', cell: ({ at }) => <ExactTime at={at} /> },
          ]}
        />
      </Card>
    </Page>
  );
}
