import {
  MESSAGE_TOPICS,
  messageCursorOf,
  waitFactsOf,
  waitOf,
  type FoundMessage,
  type MessageFilter,
} from '@hookstream/history';
import type { NewRecord } from '@hookstream/log';
import { isFirstRun, isPause, type Wait } from '@hookstream/model';
import { acceptedSoFar, catchUp } from '../catch-up.js';
import type { OperationDeps } from '../deps.js';
import { cancelNotes, hurryNotes } from '../notes.js';
import type { Page, Plan, Step, WaitingJob } from './operation.js';
import { joinedReasons } from './skip-reason.js';
import { untilNow } from './until-now.js';

const COUNTED_AT_ONCE = 2000;
const UNDER_WAY = 'its first request is under way';

/** What a job does to one message. With no notes it is skipped. */
interface Effect extends Pick<Step, 'waits' | 'skipReason'> {
  notes: NewRecord[];
}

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
    plan.skipReason = joinedReasons(plan.skipReason, page.skipReason);
    after = page.next;
  } while (after);
  return plan;
}

/** Places are far cheaper than messages, but do not show which of a message's deliveries wait, or for what. */
async function countPage(deps: OperationDeps, job: WaitingJob) {
  if (job.kind === 'retry' || job.filter.hidden) {
    const { notes, skipped, skipReason, next } = await readPage(deps, job, COUNTED_AT_ONCE);
    return { total: notes.length + skipped, skipped, skipReason, next };
  }
  const places = await deps.store.places(waitingOf(job.filter), job.after, COUNTED_AT_ONCE);
  const last = places[COUNTED_AT_ONCE - 1];
  return { total: places.length, skipped: 0, skipReason: undefined, next: last && messageCursorOf(last) };
}

/** The notes for each of the next messages that has something to change. */
async function readPage(deps: OperationDeps, job: WaitingJob, limit: number) {
  const { data, next } = await deps.messages.page(waitingOf(job.filter), job.after, limit);
  const each = data.flatMap((found) => effectOn(deps, job, found) ?? []);
  const notes = each.map((effect) => effect.notes).filter(({ length }) => length > 0);
  const waits = each.flatMap((effect) => effect.waits ?? []);
  const skipReason = each.map((effect) => effect.skipReason).reduce(joinedReasons, undefined);
  return { notes, waits, skipped: each.length - notes.length, skipReason, next, last: data.at(-1) };
}

/** Nothing if the job does not cover the message. */
function effectOn(deps: OperationDeps, job: WaitingJob, found: FoundMessage): Effect | undefined {
  const { subscriptionId, endpoint = subscriptionId } = job.filter;
  const { asOf = Infinity } = job;
  const later = found.waiting.filter(({ key, since }) => !isFirstRun(key) && (since ?? 0) >= asOf);
  const isCovered = (key: string, to: string | null) =>
    (endpoint ?? to) === to && !later.some((row) => row.key === key);
  if (job.kind === 'cancel') {
    const notes = cancelNotes(deps, found, isCovered);
    return notes.length > 0 ? { notes } : undefined;
  }
  const isPending = found.summary.deliveries.some(
    (one, place) => one.status === 'pending' && isCovered(found.keys[place] ?? '', one.endpoint),
  );
  const covered = found.waiting.filter((row) => row.ended === null && isCovered(row.key, row.endpoint));
  return isPending ? effectOfRetry(deps, covered) : undefined;
}

function effectOfRetry(deps: OperationDeps, rows: FoundMessage['waiting']): Effect {
  const now = deps.clock.now();
  const notes: NewRecord[] = [];
  const waits: (Wait | undefined)[] = [];
  let obstacle: Wait | undefined;
  for (const row of rows) {
    const wait = waitOf(deps.registry, { ...waitFactsOf(row), dueAt: Math.min(row.dueAt, now) }, now);
    if (isPause(wait) || wait?.cause === 'ordering_key' || wait?.cause === 'scheduled') obstacle = wait;
    else {
      const hurried = hurryNotes(deps, [row]);
      notes.push(...hurried);
      // The note lifts a hold.
      if (hurried.length > 0 && wait?.cause !== 'held') waits.push(wait);
    }
  }
  return notes.length > 0 ? { notes, waits } : { notes, skipReason: obstacle?.detail ?? UNDER_WAY };
}

/** Newest first: ending the head of an ordering key would let the next, which is to be cancelled too, go out. */
export async function stepWaitingJob(deps: OperationDeps, job: WaitingJob, { limit }: Page): Promise<Step> {
  const { notes, waits, skipped, skipReason, next, last } = await readPage(deps, job, limit);
  await deps.writer.write(deps.registry.topics.pending, notes.flat());
  return {
    job: { ...job, after: next ?? (last ? messageCursorOf(last.row) : job.after) },
    done: notes.length,
    skipped,
    skipReason,
    waits,
    hasPassedOver: (next ?? last) !== undefined,
  };
}
