import type { MessageQuery, MessageSummary } from '@hookstream/client';
import { Inbox } from 'lucide-react';
import type { ReactNode } from 'react';
import { messagePath } from '../../hooks/url-filters.js';
import { useSession } from '../../session/session.js';
import { plural } from '../../text/format.js';
import { Status, StatusCode } from '../../ui/badge.js';
import { Curl } from '../../ui/code.js';
import { Empty } from '../../ui/states.js';
import { ExactTime } from '../../ui/time.js';
import { reachOf } from './reach.js';
import { SearchableTable, type FoundActions } from './searchable-table.js';
import { Subject } from './subject.js';

export function NoMessages({ children }: { children?: ReactNode }) {
  return (
    <Empty icon={Inbox} title="No messages yet">
      <p>Send one, and it shows up here.</p>
      <Curl path="/webhook" body={{ eventType: 'order.created', payload: { id: 42 } }} />
      {children}
    </Empty>
  );
}

/** The latest answer of the delivery that explains the message's status and, of several endpoints, how many have it. */
function Outcome({ message }: { message: MessageSummary }) {
  const { attempts = [], earlierAttempts = 0 } =
    message.deliveries.findLast((one) => one.status === message.status && !one.superseded) ?? {};
  const last = attempts.at(-1);
  const { all, reached } = reachOf(message);
  return (
    <>
      {last && <StatusCode code={last.statusCode} />}{' '}
      <span className="muted">{last ? plural(earlierAttempts + attempts.length, 'attempt') : '–'}</span>
      {all > 1 && (
        <small>
          Reached {reached} of {all}
        </small>
      )}
    </>
  );
}

interface Props {
  filter: MessageQuery;
  /** An id, a tag or text in the payload. */
  search?: string | undefined;
  everyMs?: number | undefined;
  empty: ReactNode;
  foundActions?: FoundActions<MessageSummary> | undefined;
}

export function MessageTable({ filter, ...rest }: Props) {
  const { isOperator } = useSession();
  return (
    <SearchableTable<MessageSummary>
      {...rest}
      source={{
        key: ['messages', filter],
        list: (api, more) => api.messages.list({ ...filter, ...more }),
        tag: filter.tag,
        keyOf: ({ ref }) => ref,
      }}
      columns={() => [
        { name: 'Status', look: 'narrow', cell: ({ status }) => <Status is={status} /> },
        { name: 'Message', look: 'main', cell: (one) => <Subject href={messagePath(one)} of={one} /> },
        { name: 'Id', look: 'main minor', cell: ({ id }) => <code className="muted clipped">{id}</code> },
        isOperator && { name: 'Tenant', look: 'minor', cell: ({ tenant }) => tenant },
        { name: 'Last answer', look: 'minor', cell: (one) => <Outcome message={one} /> },
        { name: 'Accepted', look: 'end', cell: ({ acceptedAt }) => <ExactTime at={acceptedAt} /> },
      ]}
    />
  );
}
