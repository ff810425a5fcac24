import { DEAD_LETTER_TOPICS, deadLetterCursorOf, PayloadReader } from '@hookstream/history';
import { fieldError, sourceOfLetterType } from '@hookstream/model';
import { acceptedSoFar, catchUp } from '../catch-up.js';
import type { OperationDeps } from '../deps.js';
import { RedeliveryBatch } from '../redelivery-batch.js';
import { addReplay } from '../replay.js';
import { subscriptionProblem } from '../routing.js';
import { NoRoom } from '../waiting-room.js';
import { tenantOf, type AsOf, type DeadLetterJob, type Page, type Plan, type Step } from './operation.js';
import { joinedReasons } from './skip-reason.js';

const FULL =
  'its tenant has as many waiting as its limits.waiting allows. A replay for that tenant alone waits for room';
const NOT_ASKED_FOR = 'letters with the reason id_conflict or unreadable are replayed only when the filter names it';

export async function planDeadLetterJob(
  deps: OperationDeps,
  { asOf: counted = Infinity, ...asked }: DeadLetterJob & AsOf,
): Promise<Plan> {
  const { index, registry, clock } = deps;
  const filter = { ...asked.filter };
  // What the workers do not reach in time is no dead letter yet, so it is not waited for any longer.
  const ends = await acceptedSoFar(deps, filter.eventType === undefined ? undefined : [filter.eventType]);
  await catchUp(deps, ends, { topics: DEAD_LETTER_TOPICS, until: filter.acceptedUntil ?? filter.until });
  if (asked.kind === 'replay') await deps.closer.catchUp();
  // Neither kind was ever meant to be delivered as it is, so it has to be asked for.
  const isAskedFor = filter.reason ?? filter.ids ?? sourceOfLetterType(filter.eventType);
  if (asked.kind === 'replay' && !isAskedFor) filter.exceptReasons = ['id_conflict', 'unreadable'];
  // Letters that die later, as replays may, are not part of it. Their own times say which, whatever this node's clock does.
  const lastChange = await index.call('lastLetterChange', filter);
  const asOf = Math.min(counted, lastChange > 0 ? lastChange + 1 : clock.now());
  filter.until = Math.min(asOf, filter.until ?? asOf);
  if (filter.state === 'discarded') filter.resolvedUntil = asOf;
  if (asked.webhookUrl !== undefined) requireOneTenant(await index.call('directTenants', filter));
  const plan: Plan = { job: { ...asked, filter }, asOf, total: 0, skipped: 0 };
  for (const { subscriptionId, count } of await index.call('countLetters', filter)) {
    plan.total += count;
    const problem = asked.kind === 'replay' && subscriptionId !== null && subscriptionProblem(registry, subscriptionId);
    if (!problem) continue;
    plan.skipped += count;
    plan.skipReason = joinedReasons(plan.skipReason, problem);
  }
  if (plan.total === 0 && filter.exceptReasons) {
    const leftOut = await index.call('countLetters', {
      ...filter,
      exceptReasons: undefined,
      until: asked.filter.until,
    });
    if (leftOut.some(({ count }) => count > 0)) plan.skipReason = NOT_ASKED_FOR;
  }
  return plan;
}

/** Several customers may share a host, and one's payloads must never go to another's URL. */
function requireOneTenant(tenants: (string | null)[]): void {
  if (tenants.length < 2) return;
  const names = tenants.map((tenant) => (tenant === null ? 'no tenant' : `"${tenant}"`)).join(', ');
  throw fieldError(
    'webhookUrl',
    `cannot take the letters of more than one tenant (${names}). Filter by tenant, or choose the letters`,
  );
}

/** A letter that died twice is newer than those behind it, so the time of death cannot give a key's order. */
async function nextLetters({ index }: OperationDeps, job: DeadLetterJob, limit: number) {
  if (job.kind === 'replay' && !job.after) {
    const rows = await index.call('orderedLetters', job.filter, job.afterOrdered ?? [0, ''], limit);
    if (rows.length > 0) return { rows, areOrdered: true };
  }
  const filter = { ...job.filter, ordered: job.afterOrdered ? false : undefined };
  return { rows: await index.call('letters', filter, { order: 'oldest', after: job.after, limit }), areOrdered: false };
}

/** Deals with the next letters: for a replay, first those with an ordering key, in order. The rest go oldest first. */
export async function stepDeadLetterJob(deps: OperationDeps, job: DeadLetterJob, page: Page): Promise<Step> {
  const { operationId, limit } = page;
  const { index, log, registry } = deps;
  await Promise.all([index.requireCurrent(['resolutions']), registry.sync()]);
  const batch = new RedeliveryBatch(deps);
  const replayDeps = { registry, batch, payloads: new PayloadReader(log, registry), webhookUrl: job.webhookUrl };
  const ids: string[] = [];
  const step: Step & { job: DeadLetterJob } = { job, done: 0, skipped: 0 };
  const { rows, areOrdered } = await nextLetters(deps, job, limit);
  const fullTenants = new Set(job.fullTenants);
  for (const row of rows) {
    let problem = fullTenants.has(row.tenant ?? '') ? FULL : undefined;
    try {
      if (job.kind === 'replay') problem ??= await addReplay(row, replayDeps);
    } catch (error) {
      if (!(error instanceof NoRoom)) throw error;
      // The replay of one tenant waits for room. That of several must not make the others wait.
      if (tenantOf(registry, job) !== undefined) {
        if (step.done + step.skipped > 0) break;
        throw error;
      }
      fullTenants.add(row.tenant ?? '');
      problem = FULL;
    }
    step.job = areOrdered
      ? { ...job, afterOrdered: [row.sequence, row.id, row.leaderEpoch] }
      : { ...job, after: deadLetterCursorOf(row) };
    if (problem === undefined) step.done = ids.push(row.id);
    else [step.skipped, step.skipReason] = [step.skipped + 1, joinedReasons(step.skipReason, problem)];
    if (batch.isFull()) break;
  }
  if (fullTenants.size > 0) step.job = { ...step.job, fullTenants: [...fullTenants] };
  step.waits = await batch.waits();
  step.endsDoubt = await batch.send(
    { ids, state: job.kind === 'replay' ? 'replayed' : 'discarded', operationId },
    page,
  );
  return step;
}
