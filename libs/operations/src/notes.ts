import type { FoundMessage } from '@hookstream/history';
import type { NewRecord } from '@hookstream/log';
import { encodeNote, partitionOf } from '@hookstream/model';
import type { OperationDeps } from './deps.js';

/** Ends each pending delivery. One whose first request is under way is not parked yet: its note waits for it. */
export function cancelNotes(
  { registry, nextId }: OperationDeps,
  found: FoundMessage,
  isChosen: (key: string, endpoint: string) => boolean,
): NewRecord[] {
  return found.summary.deliveries.flatMap(({ status, endpoint }, place) => {
    const key = found.keys[place];
    if (found.waiting.some((row) => row.key === key && row.ended !== null)) return [];
    if (key === undefined || status !== 'pending' || !isChosen(key, endpoint)) return [];
    const partition = partitionOf(endpoint, registry.topics.pending.partitions);
    return { ...encodeNote(key, nextId(), { attempts: 0, dueAt: 0, end: 'cancelled' }), partition };
  });
}

/** Makes waiting deliveries due now. */
export function hurryNotes({ clock, nextId }: OperationDeps, waiting: FoundMessage['waiting']): NewRecord[] {
  const now = clock.now();
  return (
    waiting
      // One that is untried and not yet due is scheduled, or its first request is under way.
      .filter((row) => row.ended === null && (row.attempts > 0 || row.dueAt <= now))
      .map(({ key, partition, attempts, dueAt }) => {
        const progress = { attempts, dueAt: Math.min(dueAt, now), setAt: now, hurriedAt: now };
        return { ...encodeNote(key, nextId(), progress), partition };
      })
  );
}
