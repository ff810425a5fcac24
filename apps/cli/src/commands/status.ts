import { ApiError, type EndpointView, type NodeView, type StatusView } from '@hookstream/client';
import { remoteCommand } from '../remote/command.js';
import { CommandError, EXIT } from '../remote/errors.js';
import { relative, span, when } from '../remote/times.js';
import type { Output } from '../terminal/output.js';
import { count, counted } from '../terminal/table.js';
import { lastFailureOf, stateSinceOf } from './endpoints.js';

const MAX_ROWS = 10;
const MAX_REPLY_LENGTH = 300;

const waiting = (amount: number, noun: string, oldestMs: number) =>
  amount === 0 ? 'none' : `${count(amount)} ${noun}, the oldest for ${span(oldestMs)}`;

/** Not a table: a URL and a reply do not fit on a line beside each other, and are what the reader came for. */
function printFailingEndpoint(out: Output, one: EndpointView): void {
  const reply = one.lastResponse;
  const since = stateSinceOf(one);
  out.line();
  out.details({
    Endpoint: one.subscriptionId === undefined ? one.endpoint : `${one.endpoint}  ${one.url ?? ''}`,
    Tenant: one.tenant,
    State: since ? `${one.state} since ${when(since)}` : one.state,
    'Held until': when(one.holdUntil),
    'Last success': when(one.lastSuccessAt) ?? 'none on record',
    'Last failure': one.lastFailureAt && `${lastFailureOf(one)}, ${relative(one.lastFailureAt)}`,
    Reply: reply && reply.length > MAX_REPLY_LENGTH ? `${reply.slice(0, MAX_REPLY_LENGTH)}…` : reply,
    Backlog: one.backlog > 0 ? waiting(one.backlog, 'waiting', one.oldestWaitMs) : undefined,
    'Dead letters': one.deadLetters || undefined,
  });
}

function fullestBuffer({ buffers }: NodeView): string | undefined {
  const [fullest] = buffers.toSorted((one, other) => other.used / other.limit - one.used / one.limit);
  return (
    fullest && (fullest.used > 0 ? `${Math.round((100 * fullest.used) / fullest.limit)}% (${fullest.name})` : '0%')
  );
}

function printCluster(out: Output, status: StatusView): void {
  const { log, history, nodes } = status;
  const types = [...status.eventTypes, { name: '(ordered)', paused: false, ...status.ordered }];
  const oldestMs = Math.max(...types.map(({ oldestWaitMs }) => oldestWaitMs));
  // An index that is being rebuilt, or has failed, counts nothing of what it has not read.
  const none = history.state === 'ready' ? 'none' : 'unknown';
  // Several nodes can share a host.
  const nameOf = (id: string, host: string) =>
    nodes.some((other) => other.host === host && other.id !== id) ? id : host;
  out.details({
    Log: `${log.description}${log.reachable ? '' : ', NOT REACHABLE: the rest is as it was last read'}`,
    Lag: log.reachable ? waiting(status.lag, 'unread', oldestMs) : 'unknown',
    Backlog: status.backlog > 0 ? waiting(status.backlog, 'waiting', status.oldestWaitMs) : none,
    'Endpoints down': status.openBreakers || 'none',
    'Dead letters': status.deadLetters || none,
    History:
      history.state === 'ready'
        ? undefined
        : `rebuilding, ${counted(history.behind, 'record')} to go: counts are partial`,
  });
  for (const { kind, cause, node, host, since, unready } of status.problems) {
    out.line();
    out.details({
      Problem: `${kind}, since ${when(since)}`,
      Node: host && `${node ?? host}${unready ? ', not ready' : ''}`,
      Cause: cause,
    });
  }
  const behind = types.filter(({ lag, paused }) => lag > 0 || paused).sort((one, other) => other.lag - one.lag);
  if (behind.length > 0) {
    out.line();
    out.table(behind.slice(0, MAX_ROWS), {
      'event type': ({ name }) => name,
      lag: ({ lag }) => lag,
      oldest: ({ lag, oldestWaitMs }) => (lag > 0 ? span(oldestWaitMs) : undefined),
      status: ({ paused }) => (paused ? 'paused' : undefined),
    });
    if (behind.length > MAX_ROWS) out.line(`And ${count(behind.length - MAX_ROWS)} more, which --json lists.`);
  }
  if (nodes.length === 0) return;
  out.line();
  out.table(
    nodes,
    {
      node: ({ id }) => id,
      host: ({ host }) => host,
      roles: ({ roles }) => roles.join(','),
      started: ({ startedAt }) => relative(startedAt),
      buffers: fullestBuffer,
    },
    ['node', 'host'],
  );
  for (const { id, host, pushingBack } of nodes)
    for (const why of pushingBack) out.line(`${nameOf(id, host)} is pushing back: ${why}.`);
  if (!nodes.some(({ roles }) => roles.includes('worker'))) out.line('No node is a worker, so nothing is delivered.');
}

export const statusCommand = () =>
  remoteCommand({
    usage: 'status',
    about: 'show what is failing and since when, with the lag and the nodes',
    examples: ['status', 'status --json | jq .lag'],
    async run({ api, out }) {
      // The list needs the history index, and a node whose index has failed must still tell its problems.
      const listed = api.endpoints.list({ limit: 200 }).catch((error: unknown) => {
        if (error instanceof ApiError && error.code === 'UNAVAILABLE') return error;
        throw error;
      });
      const [status, page] = await Promise.all([api.status(), listed]);
      const endpoints =
        page instanceof ApiError
          ? undefined
          : page.data.filter(({ state, deadLetters }) => state !== 'healthy' || deadLetters > 0);
      out.result({ ...status, endpoints }, () => {
        printCluster(out, status);
        if (!endpoints) return;
        for (const endpoint of endpoints.slice(0, MAX_ROWS)) printFailingEndpoint(out, endpoint);
        if (endpoints.length > MAX_ROWS) out.note('More endpoints are in trouble: "hookstream endpoints" lists them.');
      });
      if (!status.log.reachable)
        throw new CommandError(`The log cannot be read: ${status.log.error}`, EXIT.unavailable);
      if (page instanceof ApiError)
        throw new CommandError(`This node cannot list the endpoints. ${page.message}`, EXIT.unavailable);
    },
  });
