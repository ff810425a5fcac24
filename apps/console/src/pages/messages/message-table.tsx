import type { MessageSummary } from '@hookstream/client';
import type { UseInfiniteQueryResult } from '@tanstack/react-query';
import { Inbox } from 'lucide-react';
import type { ReactNode } from 'react';
import { Link } from 'wouter';
import { messagePath } from '../../data/address.js';
import { useSession } from '../../session/session.js';
import { plural } from '../../text/format.js';
import { Status, StatusCode } from '../../ui/badge.js';
import { Curl } from '../../ui/code.js';
import { Empty } from '../../ui/states.js';
import { PagedTable } from '../../ui/table.js';
import { ExactTime } from '../../ui/time.js';

export function NoMessages({ children }: { children?: ReactNode }) {
  const { isPortal } = useSession();
  return (
    <Empty icon={Inbox} title="No messages yet">
      <p>
        {isPortal
          ? 'Each event sent to you will be listed here, with what your server answered.'
          : 'Send one, and it shows up here.'}
      </p>
      {!isPortal && <Curl path="/webhook" body={{ eventType: 'order.created', payload: { id: 42 } }} />}
      {children}
    </Empty>
  );
}

/** The latest answer of the delivery that explains the message's status. */
function Outcome({ message: { deliveries, status } }: { message: MessageSummary }) {
  const last = deliveries.findLast((one) => one.status === status)?.attempts.at(-1);
  const attempts = deliveries.reduce((sum, one) => sum + one.attempts.length, 0);
  return last ? (
    <>
      <StatusCode code={last.statusCode} /> <span className="muted">{plural(attempts, 'attempt')}</span>
    </>
  ) : (
    <span className="muted">–</span>
  );
}

// One id may be sent again after the idempotency window, or to several URLs at once.
const keyOf = ({ webhookId, acceptedAt, deliveries }: MessageSummary) =>
  `${webhookId} ${acceptedAt} ${deliveries[0]?.url}`;

export function MessageTable({
  query,
  empty,
  isBrief,
}: {
  query: UseInfiniteQueryResult<MessageSummary[]>;
  empty: ReactNode;
  isBrief?: boolean;
}) {
  const { isOperator } = useSession();
  return (
    <PagedTable
      query={query}
      keyOf={keyOf}
      empty={empty}
      columns={[
        { name: 'Status', look: 'narrow', cell: ({ status }) => <Status is={status} /> },
        {
          name: 'Event type',
          look: 'main',
          cell: (one) => (
            <Link className="row-link" href={messagePath(one)}>
              {one.eventType}
            </Link>
          ),
        },
        !isBrief && { name: 'Id', look: 'main minor', cell: ({ id }) => <code className="muted clipped">{id}</code> },
        !isBrief && isOperator && { name: 'Tenant', look: 'minor', cell: ({ tenant }) => tenant },
        { name: 'Last answer', look: 'minor', cell: (one) => <Outcome message={one} /> },
        { name: 'Accepted', look: 'end', cell: ({ acceptedAt }) => <ExactTime at={acceptedAt} /> },
      ]}
    />
  );
}
