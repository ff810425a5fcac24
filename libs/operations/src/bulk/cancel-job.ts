import { MESSAGE_TOPICS, messageCursorOf, type MessageFilter } from '@hookstream/history';
import { acceptedSoFar, catchUp } from '../catch-up.js';
import { cancelNotes } from '../notes.js';
import type { OperationDeps } from '../deps.js';
import type { CancelJob, Page, Plan, Step } from './operation.js';
import { untilNow } from './until-now.js';

const COUNTED_AT_ONCE = 2000;

const waitingOf = (filter: CancelJob['filter']): MessageFilter => ({ ...filter, deliveryStatus: 'pending' });

export async function planCancel(deps: OperationDeps, { filter: asked }: CancelJob): Promise<Plan> {
  const ends = await acceptedSoFar(deps, asked.eventType === undefined ? undefined : [asked.eventType]);
  const unrouted = await catchUp(deps, ends, { topics: MESSAGE_TOPICS, until: asked.until });
  const filter = { ...asked, until: await untilNow(deps, asked) };
  let total = 0;
  let after: CancelJob['after'];
  do {
    const page = await countPage(deps, waitingOf(filter), after);
    total += page.count;
    after = page.next;
  } while (after);
  return { job: { kind: 'cancel', filter }, total, skipped: 0, unrouted };
}

/** Places are far cheaper than messages, but do not show whether only a hidden delivery waits. */
async function countPage({ store, messages }: OperationDeps, filter: MessageFilter, after: CancelJob['after']) {
  if (filter.hidden) {
    const { data, next } = await messages.page(filter, after, COUNTED_AT_ONCE);
    return { count: data.length, next };
  }
  const places = await store.places(filter, after, COUNTED_AT_ONCE);
  const last = places[COUNTED_AT_ONCE - 1];
  return { count: places.length, next: last && messageCursorOf(last) };
}

/** Newest first: ending the head of an ordering key would let the next, which is to be cancelled too, go out. */
export async function stepCancel(deps: OperationDeps, job: CancelJob, { limit }: Page): Promise<Step> {
  const { messages, writer, registry } = deps;
  const { subscriptionId, endpoint = subscriptionId } = job.filter;
  const { data, next } = await messages.page(waitingOf(job.filter), job.after, limit);
  const notes = data.map((found) => cancelNotes(deps, found, endpoint)).filter(({ length }) => length > 0);
  await writer.write(registry.topics.pending, notes.flat());
  const last = data.at(-1);
  const after = next ?? (last ? messageCursorOf(last.row) : job.after);
  return {
    job: { ...job, after },
    done: notes.length,
    skipped: 0,
    hasPassedOver: next !== undefined || data.length > 0,
  };
}
