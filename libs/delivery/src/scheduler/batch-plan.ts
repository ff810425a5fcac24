import { ENTRY_BYTES, type Batching, type Progress } from '@hookstream/model';
import type { WorkerDeps } from '../deps.js';
import { State, type Row } from '../mirror/schema.js';
import { standingOfRow } from '../mirror/standing.js';
import { targetAt } from '../queue-key.js';
import type { Leases, LeasesDeps } from './leases.js';

type PlanDeps = LeasesDeps & Pick<WorkerDeps, 'registry'>;

export interface Due {
  row: Row;
  progress: Progress;
}

/**
 * Chooses the deliveries of one request: each that is due, and after it those that wait only for it, in their key's order.
 * `waitMs` is how much longer a batch with room left may wait for more. One that was sent before does not wait.
 */
export function planBatch(
  deps: PlanDeps,
  leases: Leases,
  allDue: Iterable<Due>,
  { maxMessages, maxBytes, maxWaitMs }: Batching,
): { members: Due[]; waitMs: number } {
  const members: Due[] = [];
  let [bytes, waitMs] = [0, maxWaitMs];
  for (const first of allDue) {
    for (let due: Due | undefined = first; due; due = followerOf(deps, leases, due)) {
      const { attempts, maxBatch, dueAt } = due.progress;
      maxMessages = Math.min(maxMessages, maxBatch ?? Infinity);
      bytes += deps.queries.sizeOf(due.row.id) + ENTRY_BYTES;
      if (members.length > 0 && (members.length >= maxMessages || bytes > maxBytes)) return { members, waitMs: 0 };
      if (members.push(due) === maxMessages || bytes >= maxBytes) return { members, waitMs: 0 };
      waitMs = Math.min(waitMs, attempts > 0 || maxBatch !== undefined ? 0 : dueAt + maxWaitMs - deps.clock.now());
    }
  }
  return { members, waitMs };
}

/** The next of its key, if that waits for nothing else. It shares the time that the one before it has lost. */
function followerOf(deps: PlanDeps, leases: Leases, before: Due): Due | undefined {
  const { queries, deadlines } = deps;
  const row = queries.nextInOrder(before.row);
  if (!row || leases.has(row.id)) return undefined;
  const { state, progress } = standingOfRow(deps, { ...row, behind: 0 });
  if (state !== State.Due) return undefined;
  const { spentMs = 0, setAt } = before.progress;
  const inherited =
    spentMs && deadlines.inheritedMs({ ...row, target: targetAt(row.endpoint, row.tenant), progress }, spentMs);
  return { row, progress: inherited > (progress.spentMs ?? 0) ? { ...progress, spentMs: inherited, setAt } : progress };
}
