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
import type { Actor, OperationDeps } from './deps.js';
import { hurryNotes } from './notes.js';
import { replayableLetters, standingOf } from './outcomes.js';
import { RedeliveryBatch } from './redelivery-batch.js';
import { isInternal, routeAgain, subscriptionProblem, tenantProblem } from './routing.js';
import { missingDelivery } from './runs.js';

/** Resends, retries or cancels one message, while the caller waits. */
export class MessageActions {
  constructor(
    private readonly deps: OperationDeps,
    private readonly messages: History['messages'],
  ) {}

  /** Sends it again to where it went before or, if it went nowhere, to the subscriptions that match it now. */
  async resend(id: string, choice: ViewerChoice, request: ResendRequest, actor: Actor): Promise<MessageView> {
    const { index, registry, nextId } = this.deps;
    const { only: which, ...only } = request;
    await Promise.all([index.requireCurrent(which === 'failed' ? ALL_TOPICS : MESSAGE_TOPICS), registry.sync()]);
    const found = await this.messages.find(id, choice);
    const original = await this.messages.original(found);
    if (!original) throw refusal('resent', 'the log no longer holds its payload');
    const deliveries = this.deliveriesFor(found, original, request, nextId());
    const batch = new RedeliveryBatch(this.deps);
    const ids: string[] = [];
    for (const delivery of deliveries) {
      if (which === 'failed') ids.push(...this.makeGood(batch, found, original, delivery));
      else batch.park(delivery, original.payload, { dueAt: original.message.deliverAt, stored: original.stored });
    }
    await batch.send({ ids, state: 'replayed' });
    await this.audit('message.resent', found, only, actor);
    return {
      ...this.messages.shown(await this.messages.reread(found, () => true)),
      ...bodyViewOf(original.payload),
    };
  }

  /** Makes its waiting retries due now, and lifts the holds on them. A `deliverAt` stays as it is. */
  async retry(id: string, choice: ViewerChoice, only: DeliveryChoice, actor: Actor): Promise<MessageView> {
    const { index, registry, writer, clock } = this.deps;
    await index.requireCurrent(MESSAGE_TOPICS);
    const first = await this.messages.find(id, choice);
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
    const { index, registry, writer, nextId } = this.deps;
    await index.requireCurrent(MESSAGE_TOPICS);
    const found = await this.onceParked(await this.messages.find(id, choice), only);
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

  /** A first attempt that is still under way is parked within a second, and only then can a note reach it. */
  private onceParked(found: FoundMessage, only: DeliveryChoice): Promise<FoundMessage> {
    return this.messages.reread(found, (now) => waitingOf(now, only).length >= countOf(now, only, 'pending'));
  }

  /** Gets the message to an endpoint that lacks it, once. Returns the dead letters that this deals with. */
  private makeGood(batch: RedeliveryBatch, found: FoundMessage, original: OriginalMessage, delivery: Delivery) {
    const { topics } = this.deps.registry;
    const { subscriptionId, endpoint, message } = delivery;
    const letters = replayableLetters(found, subscriptionId);
    if (standingOf(found, subscriptionId) === 'pending') {
      // A second delivery beside the waiting one would arrive twice.
      const waiting = found.waiting.filter((row) => subscriptionOf(row.endpoint ?? '') === subscriptionId);
      for (const note of hurryNotes(this.deps, waiting)) batch.add(topics.pending, note);
      return letters;
    }
    const runTo = subscriptionId === undefined ? directDelivery : subscriptionDelivery;
    const { key } = missingDelivery(found, subscriptionId, (runId) => runTo(message, endpoint, runId));
    batch.park({ ...delivery, key }, original.payload, { dueAt: message.deliverAt, stored: original.stored });
    return letters;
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
