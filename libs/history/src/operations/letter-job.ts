import type { Context } from '../context.js';
import { Payloads } from '../payloads.js';
import { Outbox } from '../redelivery/outbox.js';
import { replayLetter } from '../redelivery/replay.js';
import { subscriptionProblem } from '../redelivery/routing.js';
import { letterCursorOf } from '../tables/letters.js';
import { LETTER_FEEDS } from '../thread/indexer.js';
import type { LetterJob, Plan, Step } from './operation.js';

export async function planLetters({ index, registry }: Context, asked: LetterJob): Promise<Plan> {
  await index.requireCurrent(LETTER_FEEDS);
  const filter = { ...asked.filter };
  // Neither kind was ever meant to be delivered as it is, so it has to be asked for.
  if (asked.kind === 'replay' && !filter.reason && !filter.ids) filter.exceptReasons = ['id_conflict', 'unreadable'];
  const plan: Plan = { job: { ...asked, filter }, total: 0, skipped: 0 };
  let newest = 0;
  for (const { subscriptionId, count, newestAt } of await index.ask('countLetters', filter)) {
    plan.total += count;
    newest = Math.max(newest, newestAt);
    const problem = asked.kind === 'replay' && subscriptionId !== null && subscriptionProblem(registry, subscriptionId);
    if (!problem) continue;
    plan.skipped += count;
    plan.skipReason = problem;
  }
  // Replays that die again are new letters, and must not keep the operation going for ever.
  filter.until = newest + 1;
  return plan;
}

/** Deals with the next letters, oldest first. */
export async function stepLetters(context: Context, operationId: string, job: LetterJob, limit: number): Promise<Step> {
  const { index, log, registry } = context;
  await Promise.all([index.requireCurrent(['resolutions']), registry.sync()]);
  const outbox = new Outbox(context);
  const replaying = { registry, outbox, payloads: new Payloads(log, registry), webhookUrl: job.webhookUrl };
  const ids: string[] = [];
  const step: Step = { job, done: 0, skipped: 0 };
  for (const row of await index.ask('letters', job.filter, { order: 'oldest', after: job.after, limit })) {
    const problem = job.kind === 'replay' ? await replayLetter(row, replaying) : undefined;
    step.job = { ...job, after: letterCursorOf(row) };
    if (problem === undefined) step.done = ids.push(row.id);
    else [step.skipped, step.skipReason] = [step.skipped + 1, problem];
    if (outbox.isFull()) break;
  }
  await outbox.send({ ids, state: job.kind === 'replay' ? 'replayed' : 'discarded', operationId });
  return step;
}
