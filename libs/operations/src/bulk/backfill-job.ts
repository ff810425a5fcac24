import { DEAD_LETTER_TOPICS, messageCursorOf, PayloadReader } from '@hookstream/history';
import {
  fieldError,
  HookstreamError,
  patternsMatching,
  subscriptionDelivery,
  timeText,
  type Subscription,
} from '@hookstream/model';
import type { OperationDeps } from '../deps.js';
import { replayableLetters } from '../outcomes.js';
import { RedeliveryBatch } from '../redelivery-batch.js';
import { subscriptionProblem } from '../routing.js';
import { missingDelivery } from '../runs.js';
import { countBackfill, isLeftOut } from './backfill-choice.js';
import type { BackfillJob, Plan, Step } from './operation.js';

/** However slow its rate, a backfill gets past what it leaves out so many at a time. */
const PASSED_AT_ONCE = 500;

export interface Backfill {
  kind: 'backfill';
  subscription: Subscription;
  tag?: string | undefined;
  missingOnly?: boolean | undefined;
  since: number;
  until?: number | undefined;
}

/** History, unlike the event topics, holds no dropped repeats, so it says which messages to send. */
export async function planBackfill(deps: OperationDeps, asked: Backfill): Promise<Plan> {
  const { registry, index, clock } = deps;
  const { subscription, tag, since, until } = asked;
  const now = clock.now();
  if (since >= (until ?? now)) throw fieldError('since', `must be before ${until === undefined ? 'now' : 'until'}`);
  await Promise.all([
    index.requireCurrent(['journal', ...(asked.missingOnly ? DEAD_LETTER_TOPICS : [])]),
    registry.sync(),
  ]);
  const { id: subscriptionId, tenant, sources } = subscription;
  const eventTypes = [...registry.eventTypes.values()]
    .map(({ name }) => name)
    .filter((name) => patternsMatching(name).some((pattern) => subscription.eventTypes.includes(pattern)))
    .filter((eventType) => registry.mayReceive(subscription, { tenant, eventType }));
  const filter = {
    subscriptionId,
    tenant,
    sources,
    eventTypes,
    tag,
    since,
    until: Math.min(until ?? Infinity, now + 1),
    cutoffs: registry.deletions.cutoffsOf(tenant, eventTypes),
  };
  await requirePossible(deps, filter, since);
  const job: BackfillJob = { kind: 'backfill', filter, ...(asked.missingOnly && { missingOnly: true }) };
  return { job, total: await countBackfill(deps, job), skipped: 0 };
}

/** Sends the next messages, oldest first. */
export async function stepBackfill(deps: OperationDeps, runId: string, job: BackfillJob, limit: number): Promise<Step> {
  const { log, registry } = deps;
  const { filter, after } = job;
  await registry.sync();
  let rows = await readNext(deps, job, limit);
  if (limit < PASSED_AT_ONCE && rows.every(({ isWanted }) => !isWanted))
    rows = await readNext(deps, job, PASSED_AT_ONCE);
  await requirePossible(deps, filter, after?.[0] ?? filter.since);
  const batch = new RedeliveryBatch(deps);
  const payloads = new PayloadReader(log, registry);
  const step: Step = { job, done: 0, skipped: 0 };
  const ids: string[] = [];
  for (const { place, isWanted, found } of rows) {
    step.job = { ...job, after: messageCursorOf(place) };
    if (!isWanted) {
      step.hasPassedOver = true;
      continue;
    }
    const original = await payloads.fromTopic(place);
    if (original) {
      const { message, payload, sequence, stored } = original;
      const inRun = (run: string) => subscriptionDelivery(message, filter.subscriptionId, run);
      const fillsGap = found && job.missingOnly;
      const delivery = fillsGap ? missingDelivery(found, filter.subscriptionId, inRun) : inRun(runId);
      batch.park({ ...delivery, sequence, unfiltered: true }, payload, { dueAt: message.deliverAt, stored });
      // Left open, they would bring the message a second time.
      if (fillsGap) ids.push(...replayableLetters(found, filter.subscriptionId));
      step.done++;
    } else [step.skipped, step.skipReason] = [step.skipped + 1, 'the message has expired from its topic'];
    if (batch.isFull() || step.done + step.skipped === limit) break;
  }
  await batch.send({ ids, state: 'replayed' });
  return step;
}

async function readNext(deps: OperationDeps, job: BackfillJob, count: number) {
  const places = await deps.store.backfill(job.filter, job.after, count);
  const records = await deps.store.records(places, { depth: 'last', tenant: job.filter.tenant });
  return places.slice(0, records.length).map((place, at) => {
    const found = records[at];
    return { place, found, isWanted: !found || !isLeftOut(deps, job, found) };
  });
}

async function requirePossible(
  { registry, index }: OperationDeps,
  { subscriptionId, tenant }: BackfillJob['filter'],
  from: number,
): Promise<void> {
  const evictedUntil = await index.call('evictedUntil', { tenant });
  const problem =
    evictedUntil > 0 && from < evictedUntil
      ? `history reached HOOKSTREAM_HISTORY_MAX_SIZE, and is whole only since ${timeText(evictedUntil)}`
      : subscriptionProblem(registry, subscriptionId, { tenant });
  if (problem !== undefined) throw new HookstreamError('CONFLICT', `The backfill cannot be done: ${problem}.`);
}
