import type { EndpointView } from '@hookstream/client';
import { endpointStateSchema } from '@hookstream/model';
import { answerOf } from '../remote/attempts.js';
import { remoteCommand } from '../remote/command.js';
import { LIST_FLAGS, printList } from '../remote/lists.js';
import { choice, endpointFlag, FILTER_FLAGS } from '../remote/shared-flags.js';
import { span } from '../remote/times.js';

export const lastFailureOf = (one: EndpointView) => answerOf({ error: one.lastError, statusCode: one.lastStatus });

export function stateSinceOf({ state, openedAt, failingSince }: EndpointView): string | undefined {
  return state === 'down' ? openedAt : state === 'failing' ? failingSince : undefined;
}

export const endpointsCommand = () =>
  remoteCommand({
    usage: 'endpoints',
    about: "list each endpoint's health and backlog, worst first",
    examples: ['endpoints --state down'],
    flags: {
      state: choice('--state <state>', 'only those that are', endpointStateSchema.options),
      tenant: FILTER_FLAGS.tenant,
      endpoint: endpointFlag,
      ...LIST_FLAGS,
    },
    run: ({ api, out, flags: { limit, all, ...filter } }) =>
      printList(
        out,
        { limit, all },
        {
          rows: (page) => api.endpoints.all({ ...filter, ...page }),
          none: 'No endpoint matches.',
          columns: {
            endpoint: (one) => one.endpoint,
            url: (one) => one.subscriptionId && one.url,
            tenant: (one) => one.tenant,
            state: (one) => {
              const since = stateSinceOf(one);
              return since ? `${one.state} ${span(Date.now() - Date.parse(since))}` : one.state;
            },
            success: ({ successRate }) => (successRate === undefined ? undefined : `${Math.round(100 * successRate)}%`),
            backlog: (one) => one.backlog,
            oldest: (one) => (one.backlog > 0 ? span(one.oldestWaitMs) : undefined),
            'waits for': (one) => one.waitsFor?.cause,
            dead: (one) => one.deadLetters,
            'last failure': lastFailureOf,
          },
          cut: ['last failure', 'url'],
        },
      ),
  });
