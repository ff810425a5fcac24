import type { Backlog, PullConsumer, PullConsumers } from '@hookstream/delivery';
import type { LogRecord } from '@hookstream/log';
import { Cache, decodePullCall, encodePullCall, PULL_LIMITS } from '@hookstream/model';
import type { OwnersAnswer, PullAsk, Subscription } from '@hookstream/model';
import { PullQueue, sharedBy, type PullDeps, type Owner } from './pull-queue.js';

export const pullConsumers: PullConsumers = (deps) => {
  const withShared = { ...deps, ...sharedBy(deps) };
  return (owner) => new PartitionPulls(withShared, owner);
};

/**
 * Gives one partition's deliveries to pullers. A node asks directly if it is the owner, and otherwise with a record in the
 * partition, where it is answered too. What was asked while the partition had no owner is answered once it is mirrored.
 */
class PartitionPulls implements PullConsumer {
  private readonly queues = new Map<string, PullQueue>();
  /** Until it starts: the calls in the log that nobody has answered. */
  private unanswered: Map<string, PullAsk> | undefined = new Map();
  /** A write that is retried may leave a copy. */
  private readonly heard = new Cache<true>(1000);
  private readonly stopWatching: () => void;
  private readonly underWay = new Set<(answer: undefined) => void>();

  constructor(
    private readonly deps: PullDeps,
    private readonly owner: Owner,
  ) {
    this.stopWatching = deps.registry.subscriptions.watch((id, now) => now ?? this.queues.get(id)?.endWaits());
  }

  offer(backlog: Backlog): void {
    this.queueOf(backlog.key.endpoint).offer(backlog);
  }

  forget(backlog: Backlog): void {
    this.queues.get(backlog.key.endpoint)?.forget(backlog);
  }

  ask(ask: PullAsk): Promise<OwnersAnswer | undefined> {
    const { id, subscriptionId } = ask;
    const queue = this.queueOf(subscriptionId);
    if (ask.call === 'hurry') return Promise.resolve(void queue.answer(id));
    const answered: Promise<OwnersAnswer> =
      ask.call === 'receive'
        ? queue.receive(ask)
        : queue.settle(ask.leases, ask.verdict).then((stale) => ({ call: 'answer', id, stale }));
    return new Promise((resolve, reject) => {
      this.underWay.add(resolve);
      void answered.then(resolve, reject).finally(() => this.underWay.delete(resolve));
    });
  }

  onRecords(records: readonly LogRecord[]): void {
    const { unanswered } = this;
    for (const record of records) {
      const call = decodePullCall(record);
      if (!call) continue;
      if (!unanswered) {
        if (call.call !== 'answer') this.answerInLog(call);
        continue;
      }
      const ageMs = this.deps.clock.now() - record.timeMs;
      // Nobody waits any more for the answer to an old receive, but an ack counts for as long as its lease may.
      const isLive = call.call === 'receive' ? ageMs < PULL_LIMITS.waitMs : ageMs < PULL_LIMITS.leaseMs;
      if (call.call === 'answer' || call.call === 'hurry') unanswered.delete(call.id);
      else if (isLive && call.call === 'settle') unanswered.set(call.id, call);
      else if (isLive && call.call === 'receive')
        unanswered.set(call.id, { ...call, waitMs: Math.max(0, call.waitMs - Math.max(0, ageMs)) });
    }
  }

  start(): void {
    const calls = [...(this.unanswered?.values() ?? [])];
    this.unanswered = undefined;
    // What is acked must not be given out first.
    for (const kind of ['settle', 'receive']) for (const call of calls) if (call.call === kind) this.answerInLog(call);
  }

  /** Deletes the temporary subscriptions whose pullers have gone. */
  tidy(): void {
    const { registry, outcomes, tasks } = this.deps;
    for (const id of this.queues.keys())
      if (!registry.subscriptions.get(id) && this.queueOf(id).idleMs > 0) this.queues.delete(id);
    for (const subscription of registry.subscriptions.values()) {
      const { id, deleteAfterIdleMs } = subscription;
      if (deleteAfterIdleMs === undefined || outcomes.partitionOf(id) !== this.owner.partition) continue;
      if (this.queueOf(id).idleMs >= deleteAfterIdleMs)
        tasks.run(this.remove(subscription).catch((error) => tasks.warn('delete an idle subscription', error)));
    }
  }

  stop(): void {
    this.stopWatching();
    for (const queue of this.queues.values()) queue.stop();
    for (const resolve of this.underWay) resolve(undefined);
    this.queues.clear();
  }

  private async remove({ id, tenant, internal, updatedAt }: Subscription): Promise<void> {
    const { subscriptions, internals } = this.deps.registry;
    if (internal && tenant !== undefined) await internals.retire({ subscriptionId: id, tenant });
    const change = { actor: 'hookstream', action: 'subscription.deleted', resourceId: id, tenant };
    await subscriptions.update(id, (now) => (now?.updatedAt === updatedAt ? undefined : now), change);
  }

  private answerInLog(ask: PullAsk): void {
    const { outcomes, registry, tasks } = this.deps;
    const name = `${ask.id} ${ask.call}`;
    if (this.heard.has(name)) return;
    this.heard.get(name, () => true);
    const write = (answer: OwnersAnswer | undefined) => {
      if (!answer) return;
      const { bodies, ...named } = answer;
      const { tenant } = registry.subscriptions.get(ask.subscriptionId) ?? {};
      tasks.run(outcomes.toPending(this.owner.partition, encodePullCall(named), tenant));
    };
    this.ask(ask).then(write, (error) => tasks.warn('use the index of waiting deliveries', error));
  }

  private queueOf(id: string): PullQueue {
    let queue = this.queues.get(id);
    if (!queue) this.queues.set(id, (queue = new PullQueue(this.deps, this.owner, id)));
    return queue;
  }
}
