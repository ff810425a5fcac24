import {
  MESSAGE_TOPICS,
  messageCursorOf,
  waitFactsOf,
  waitOf,
  type FoundMessage,
  type MessageFilter,
} from '@hookstream/history';
import type { NewRecord } from '@hookstream/log';
import { isFirstRun, isPause } from '@hookstream/model';
import { acceptedSoFar, catchUp } from '../catch-up.js';
import type { OperationDeps } from '../deps.js';
import { cancelNotes, hurryNotes } from '../notes.js';
import type { Page, Plan, Step, WaitingJob } from './operation.js';
import { untilNow } from './until-now.js';

const COUNTED_AT_ONCE = 2000;
const NO_RETRY =
  'it is paused, scheduled for later or behind an earlier message of its key, or its first request is under way';

const waitingOf = (filter: WaitingJob['filter']): MessageFilter => ({ ...filter, deliveryStatus: 'pending' });

/** Plans a cancel, or a retry now, of the waiting deliveries that match. */
export async function planWaitingJob(deps: OperationDeps, asked: WaitingJob): Promise<Plan> {
  const { eventType, tenant, tag, until = Infinity } = asked.filter;
  const ends = await acceptedSoFar(deps, eventType === undefined ? undefined : [eventType]);
  const unrouted = await catchUp(deps, ends, { topics: MESSAGE_TOPICS, until: Math.min(until, asked.asOf ?? until) });
  const asOf = await untilNow(deps, { tenant, tag, until: asked.asOf });
  const job = { ...asked, filter: { ...asked.filter, until: Math.min(until, asOf) } };
  // What has not been routed has no retry yet.
  const plan: Plan = { job, asOf, total: 0, skipped: 0, unrouted: job.kind === 'cancel' ? unrouted : undefined };
  let after: WaitingJob['after'];
  do {
    const page = await countPage(deps, { ...job, after });
    plan.total += page.total;
    plan.skipped += page.skipped;
    after = page.next;
  } while (after);
  return { ...plan, skipReason: plan.skipped > 0 ? NO_RETRY : undefined };
}

/** Places are far cheaper than messages, but do not show which of a message's deliveries wait, or for what. */
async function countPage(deps: OperationDeps, job: WaitingJob) {
  if (job.kind === 'retry' || job.filter.hidden) {
    const { notes, skipped, next } = await readPage(deps, job, COUNTED_AT_ONCE);
    return { total: notes.length + skipped, skipped, next };
  }
  const places = await deps.store.places(waitingOf(job.filter), job.after, COUNTED_AT_ONCE);
  const last = places[COUNTED_AT_ONCE - 1];
  return { total: places.length, skipped: 0, next: last && messageCursorOf(last) };
}

/** The notes for each of the next messages that has something to change. */
async function readPage(deps: OperationDeps, job: WaitingJob, limit: number) {
  const { data, next } = await deps.messages.page(waitingOf(job.filter), job.after, limit);
  const each = data.flatMap((found) => {
    const notes = notesFor(deps, job, found);
    return notes ? [notes] : [];
  });
  const notes = each.filter(({ length }) => length > 0);
  return { notes, skipped: each.length - notes.length, next, last: data.at(-1) };
}

/** Nothing if the job does not cover the message, and no notes if it does but cannot change it. */
function notesFor(deps: OperationDeps, job: WaitingJob, found: FoundMessage): NewRecord[] | undefined {
  const { subscriptionId, endpoint = subscriptionId } = job.filter;
  const { asOf = Infinity } = job;
  const later = found.waiting.filter(({ key, since }) => !isFirstRun(key) && (since ?? 0) >= asOf);
  const isCovered = (key: string, to: string | null) =>
    (endpoint ?? to) === to && !later.some((row) => row.key === key);
  if (job.kind === 'cancel') {
    const notes = cancelNotes(deps, found, isCovered);
    return notes.length > 0 ? notes : undefined;
  }
  const waits = found.summary.deliveries.some(
    (one, place) => one.status === 'pending' && isCovered(found.keys[place] ?? '', one.endpoint),
  );
  const covered = found.waiting.filter((row) => {
    const wait = waitOf(deps.registry, waitFactsOf(row), deps.clock.now());
    return isCovered(row.key, row.endpoint) && !isPause(wait) && wait?.cause !== 'ordering_key';
  });
  return waits ? hurryNotes(deps, covered) : undefined;
}

/** Newest first: ending the head of an ordering key would let the next, which is to be cancelled too, go out. */
export async function stepWaitingJob(deps: OperationDeps, job: WaitingJob, { limit }: Page): Promise<Step> {
  const { notes, skipped, next, last } = await readPage(deps, job, limit);
  await deps.writer.write(deps.registry.topics.pending, notes.flat());
  return {
    job: { ...job, after: next ?? (last ? messageCursorOf(last.row) : job.after) },
    done: notes.length,
    skipped,
    skipReason: skipped > 0 ? NO_RETRY : undefined,
    hasPassedOver: (next ?? last) !== undefined,
  };
}
