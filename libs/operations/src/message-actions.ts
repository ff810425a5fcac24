import {
  ALL_TOPICS,
  bodyViewOf,
  MESSAGE_TOPICS,
  subscriptionOf,
  type FoundMessage,
  type History,
  type OriginalMessage,
  type ViewerChoice,
} from '@hookstream/history';
import {
  directDelivery,
  encodeNote,
  HookstreamError,
  subscriptionDelivery,
  type Delivery,
  type DeliveryChoice,
  type DeliveryStatus,
  type MessageView,
  type ResendRequest,
} from '@hookstream/model';
import { acceptedSoFar, catchUp, notRoutedYet } from './catch-up.js';
import type { Actor, OperationDeps } from './deps.js';
import { hurryNotes } from './notes.js';
import { asLastSent, replayableLetters, standingOf, withCancels } from './outcomes.js';
import { RedeliveryBatch } from './redelivery-batch.js';
import { isInternal, routeAgain, subscriptionProblem, tenantProblem } from './routing.js';
import { missingDelivery } from './runs.js';

/** Each read of a message goes through all its deliveries, and one resend may add a thousand. */
const MAX_REDELIVERIES = 10_000;

/** Resends, retries or cancels one message, while the caller waits. */
export class MessageActions {
  constructor(
    private readonly deps: OperationDeps,
    private readonly messages: History['messages'],
  ) {}

  /** Sends it again to where it went before or, if it went nowhere, to the subscriptions that match it now. */
  async resend(id: string, choice: ViewerChoice, request: ResendRequest, actor: Actor): Promise<MessageView> {
    const { only: which, ...only } = request;
    const found = withCancels(await this.find(id, choice, which === 'failed' ? ALL_TOPICS : MESSAGE_TOPICS));
    const original = await this.messages.original(found);
    if (!original) throw refusal('resent', 'the log no longer holds its payload');
    const problem = this.deps.registry.keyring.problemWith(original.message.sealed);
    if (problem !== undefined) throw refusal('resent', problem);
    const deliveries = this.deliveriesFor(found, asLastSent(original, found), request, this.deps.nextId());
    if (deliveries.length > 1 && found.summary.deliveries.filter((one) => one.redelivery).length >= MAX_REDELIVERIES)
      throw refusal(
        'resent',
        `it has ${MAX_REDELIVERIES} redeliveries, the limit. Resend it to one subscription at a time`,
      );
    const batch = new RedeliveryBatch(this.deps);
    const isMending = which === 'failed';
    const runs = isMending ? deliveries.flatMap((delivery) => this.makeGood(batch, found, delivery)) : deliveries;
    await batch.park(runs, original.payload, original.stored);
    const ids = isMending ? deliveries.flatMap(({ subscriptionId }) => replayableLetters(found, subscriptionId)) : [];
    await batch.send({ ids, state: 'replayed' });
    await this.audit('message.resent', found, only, actor);
    return {
      ...this.messages.shown(await this.messages.reread(found, () => true)),
      ...bodyViewOf(original.payload),
    };
  }

  /** Makes its waiting retries due now, and lifts the holds on them. A `deliverAt` stays as it is. */
  async retry(id: string, choice: ViewerChoice, only: DeliveryChoice, actor: Actor): Promise<MessageView> {
    const { registry, writer } = this.deps;
    const first = await this.find(id, choice);
    if (countOf(first, only, 'pending') === 0)
      throw refusal('retried', `it has no waiting delivery, and its status is ${first.summary.status}`);
    const found = await this.onceParked(first, only);
    const waiting = waitingOf(found, only);
    if (waiting.length === 0 && countOf(found, only, 'pending') > 0)
      throw refusal('retried', 'it is pending, but no delivery of it waits in the log. If that lasts, resend it');
    await writer.write(registry.topics.pending, hurryNotes(this.deps, waiting));
    await this.audit('message.retried', found, only, actor);
    return this.messages.view(found);
  }

  /** Ends its waiting deliveries. A request that is already on its way may still arrive. */
  async cancel(id: string, choice: ViewerChoice, only: DeliveryChoice, actor: Actor): Promise<MessageView> {
    const { registry, writer, nextId } = this.deps;
    const found = await this.onceParked(await this.find(id, choice), only);
    const waiting = waitingOf(found, only).filter(({ ended }) => ended === null);
    if (waiting.length === 0) {
      if (countOf(found, only, 'cancelled') > 0 || waitingOf(found, only).some(({ ended }) => ended === 'cancelled'))
        return this.messages.view(found);
      throw refusal('cancelled', `it has no waiting delivery, and its status is ${found.summary.status}`);
    }
    const { pending } = registry.topics;
    const notes = waiting.map(({ key, partition }) => {
      return { ...encodeNote(key, nextId(), { attempts: 0, dueAt: 0, end: 'cancelled' }), partition };
    });
    await writer.write(pending, notes);
    await this.audit('message.cancelled', found, only, actor);
    return this.messages.view(await this.messages.reread(found, (now) => countOf(now, only, 'pending') === 0));
  }

  /** A backlog of other messages delays the answer a little, and does not refuse it. */
  private async find(id: string, choice: ViewerChoice, topics = MESSAGE_TOPICS): Promise<FoundMessage> {
    const { deps } = this;
    const eventType = choice.eventType ?? (await deps.store.message(id, choice))?.row.eventType;
    const ends = await acceptedSoFar(deps, eventType === undefined ? undefined : [eventType]);
    const unrouted = await catchUp(deps, ends, { topics });
    if (unrouted.length === 0) return this.messages.find(id, choice);
    if (!(await deps.store.message(id, choice))) throw notRoutedYet('messages among which this one may be');
    const found = await this.messages.find(id, choice);
    const { orderingKey, partition, offset } = found.row;
    const { name: topic } =
      orderingKey === null ? deps.registry.topics.events(found.row.eventType) : deps.registry.topics.ordered;
    const own = unrouted
      .filter((end) => end.topic === topic && end.partition === (partition ?? end.partition))
      .map((end) => ({ ...end, offset: Math.min(end.offset, (offset ?? Infinity) + 1) }));
    if ((await catchUp(deps, own, { topics })).length > 0) throw notRoutedYet('this message');
    return this.messages.reread(found, () => true);
  }

  /** A first attempt that is still under way is parked within a second, and only then can a note reach it. */
  private onceParked(found: FoundMessage, only: DeliveryChoice): Promise<FoundMessage> {
    return this.messages.reread(found, (now) => waitingOf(now, only).length >= countOf(now, only, 'pending'));
  }

  /** Gets the message to an endpoint that lacks it, once. Returns the delivery that is to be parked for that. */
  private makeGood(batch: RedeliveryBatch, found: FoundMessage, delivery: Delivery): Delivery[] {
    const { topics } = this.deps.registry;
    const { subscriptionId, endpoint, message } = delivery;
    if (standingOf(found, subscriptionId) === 'pending') {
      // A second delivery beside the waiting one would arrive twice.
      const waiting = found.waiting.filter((row) => subscriptionOf(row.endpoint ?? '') === subscriptionId);
      for (const note of hurryNotes(this.deps, waiting)) batch.add(topics.pending, note);
      return [];
    }
    const runTo = subscriptionId === undefined ? directDelivery : subscriptionDelivery;
    const { key } = missingDelivery(found, subscriptionId, (runId) => runTo(message, endpoint, runId));
    return [{ ...delivery, key }];
  }

  private deliveriesFor(
    found: FoundMessage,
    original: OriginalMessage,
    only: ResendRequest,
    runId: string,
  ): Delivery[] {
    const { summary, hidden } = found;
    const { registry } = this.deps;
    const { message, sequence } = original;
    // Only an attempt proves that the subscription's filter passed the message.
    const tried = new Set(summary.deliveries.filter(({ attempts }) => attempts.length > 0).map((one) => one.endpoint));
    const before = [...new Set(summary.deliveries.flatMap(({ subscriptionId }) => subscriptionId ?? []))].map((id) => {
      return { ...subscriptionDelivery(message, id, runId), sequence, unfiltered: tried.has(id) ? undefined : true };
    });
    const isChosen = ({ subscriptionId }: Delivery) =>
      (only.subscriptionId ?? subscriptionId) === subscriptionId &&
      !hidden?.subscriptions.includes(subscriptionId ?? '');
    const all = (before.some(isChosen) ? before : routeAgain(registry, original, runId)).filter(isChosen);
    const chosen = all.filter(({ subscriptionId }) => !only.only || standingOf(found, subscriptionId) !== 'delivered');
    if (all.length > 0 && chosen.length === 0) throw refusal('resent', 'it has been delivered, and nothing failed');
    const problems = chosen.map(({ subscriptionId }) =>
      subscriptionId === undefined
        ? tenantProblem(registry, message)
        : subscriptionProblem(registry, subscriptionId, message),
    );
    const deliveries = chosen.filter((_, index) => problems[index] === undefined);
    if (deliveries.length > 0) return deliveries;
    throw refusal(
      'resent',
      problems[0] ?? `${only.subscriptionId === undefined ? 'no' : 'no such'} subscription matches it`,
    );
  }

  private audit(action: string, { summary }: FoundMessage, only: DeliveryChoice, actor: Actor): Promise<void> {
    const { registry } = this.deps;
    const internal = isInternal(registry, { ...summary, ...only });
    return registry.audit({ ...actor, action, resourceId: summary.webhookId, tenant: summary.tenant, internal });
  }
}

function waitingOf({ waiting }: FoundMessage, { subscriptionId }: DeliveryChoice) {
  return waiting.filter(({ endpoint }) => (subscriptionId ?? endpoint) === endpoint);
}

function countOf({ summary }: FoundMessage, { subscriptionId }: DeliveryChoice, wanted: DeliveryStatus): number {
  const having = summary.deliveries.filter(({ status }) => status === wanted);
  return having.filter(({ endpoint }) => (subscriptionId ?? endpoint) === endpoint).length;
}

function refusal(deed: string, cause: string): HookstreamError {
  return new HookstreamError('CONFLICT', `The message cannot be ${deed}: ${cause}.`);
}
