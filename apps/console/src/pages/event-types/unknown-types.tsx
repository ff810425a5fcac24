import type { SubscriptionView } from '@hookstream/client';
import { useAction } from '../../hooks/mutations.js';
import { useKnownTypes } from '../../hooks/queries.js';
import { useSession } from '../../session/session.js';
import { unknownTypes } from '../../text/event-patterns.js';
import { Status } from '../../ui/badge.js';
import { Notice } from '../../ui/states.js';

function useUnknownTypes(patterns: readonly string[]) {
  return unknownTypes(patterns, useKnownTypes().data?.map(({ name }) => name) ?? []);
}

const MAX_WARNINGS = 5;

export const replaced = (patterns: string[], wrong: string, right: string) => [
  ...new Set(patterns.map((pattern) => (pattern === wrong ? right : pattern))),
];

interface Props {
  patterns: string[];
  onReplace?: (wrong: string, right: string) => void;
}

/** A warning and no refusal, since a type may be subscribed to before its first message. */
export function UnknownTypes({ patterns, onReplace }: Props) {
  return useUnknownTypes(patterns)
    .slice(0, MAX_WARNINGS)
    .map(({ pattern, likely }) => (
      <Notice key={pattern} tone="warn">
        No event type matches <code>{pattern}</code>, so nothing is sent for it.{' '}
        {likely !== undefined && (
          <>
            Did you mean <code>{likely}</code>?{' '}
            {onReplace && (
              <button type="button" className="link-button" onClick={() => onReplace(pattern, likely)}>
                Use {likely}
              </button>
            )}
          </>
        )}
      </Notice>
    ));
}

export function SavedUnknownTypes({ subscription: { id, eventTypes, etag } }: { subscription: SubscriptionView }) {
  const { canWrite } = useSession();
  const save = useAction(
    (api, patterns: string[]) => api.with({ ifMatch: etag }).subscriptions.update(id, { eventTypes: patterns }),
    'Saved',
  );
  const replace = (wrong: string, right: string) => save.mutate(replaced(eventTypes, wrong, right));
  return <UnknownTypes patterns={eventTypes} onReplace={canWrite ? replace : undefined} />;
}

/** One that waits for a type that does not exist never fails, and is not healthy for that. */
export function SubscriptionStatus({ subscription, state }: { subscription: SubscriptionView; state?: string }) {
  const { status, eventTypes } = subscription;
  const hasUnknown = useUnknownTypes(eventTypes).length > 0;
  const shown = (status === 'active' && state) || status;
  if (hasUnknown && ['active', 'healthy'].includes(shown)) return <span className="badge warn">Unknown type</span>;
  return <Status is={shown} />;
}
