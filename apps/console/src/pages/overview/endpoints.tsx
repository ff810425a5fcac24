import type { EndpointView } from '@hookstream/client';
import { Link } from 'wouter';
import { withQuery } from '../../hooks/url-filters.js';
import { REFRESH_MS, usePagedQuery } from '../../hooks/queries.js';
import { count, percent } from '../../text/format.js';
import { withoutHtml } from '../../text/html.js';
import { Status } from '../../ui/badge.js';
import { Card } from '../../ui/page.js';
import { Empty } from '../../ui/states.js';
import { PagedTable } from '../../ui/table.js';
import { Time } from '../../ui/time.js';
import { WaitsFor } from '../messages/waits-for.js';

/** What a subscriber last said, on one line. */
export function failureText({
  lastStatus,
  lastError,
  lastResponse,
}: Pick<EndpointView, 'lastStatus' | 'lastError' | 'lastResponse'>): string {
  const words = (withoutHtml(lastResponse ?? '') || lastError)?.slice(0, 200);
  return [words?.includes(String(lastStatus)) ? undefined : lastStatus, words].filter(Boolean).join(' ');
}

function pathOf({ subscriptionId, endpoint, state, deadLetters }: EndpointView): string | undefined {
  if (subscriptionId !== undefined && state !== 'deleted') return `/subscriptions/${subscriptionId}`;
  return deadLetters > 0 ? withQuery('/dead-letters', { endpoint }) : undefined;
}

function Name({ of }: { of: EndpointView }) {
  const [path, name] = [pathOf(of), of.url ?? of.endpoint];
  return (
    <>
      {path ? (
        <Link className="row-link" href={path}>
          {name}
        </Link>
      ) : (
        <strong>{name}</strong>
      )}
      {of.state !== 'healthy' && (
        <small className="clipped">
          {of.state === 'paused' && of.waitsFor ? <WaitsFor wait={of.waitsFor} /> : failureText(of)}
        </small>
      )}
    </>
  );
}

export function Endpoints({ tenant: only }: { tenant?: string }) {
  const query = usePagedQuery(
    ['endpoints', only],
    (api, cursor) => api.endpoints.list({ tenant: only, limit: 8, cursor }),
    REFRESH_MS,
  );
  return (
    <Card
      title={
        <>
          Endpoints <small>worst first</small>
        </>
      }
    >
      <PagedTable
        query={query}
        keyOf={({ endpoint }) => endpoint}
        empty={<Empty title="Nothing has been sent anywhere yet" />}
        columns={[
          { name: 'State', look: 'narrow', cell: ({ state }) => <Status is={state} /> },
          { name: 'Endpoint', look: 'main', cell: (one) => <Name of={one} /> },
          only === undefined && { name: 'Tenant', look: 'minor', cell: ({ tenant }) => tenant },
          {
            name: 'Success',
            look: 'minor end',
            cell: ({ successRate }) => successRate !== undefined && percent(successRate, 1),
          },
          { name: 'Waiting', look: 'minor end', cell: ({ backlog }) => count(backlog) },
          {
            name: 'Dead',
            look: 'end',
            cell: ({ endpoint, deadLetters }) =>
              deadLetters === 0 ? (
                0
              ) : (
                <Link href={withQuery('/dead-letters', { endpoint })}>
                  <b className="problem">{count(deadLetters)}</b>
                </Link>
              ),
          },
          { name: 'Last success', look: 'minor end', cell: ({ lastSuccessAt }) => <Time at={lastSuccessAt} /> },
        ]}
      />
    </Card>
  );
}
