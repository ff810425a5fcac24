import {
  BatchBody,
  isUnverified,
  messageOf,
  MINUTE_MS,
  needsShaping,
  orderScopeOf,
  passesFilter,
  SECOND_MS,
  shapedBody,
} from '@hookstream/model';
import type { Message, Outcome, Subscription } from '@hookstream/model';
import { MissingDataKeyError, MissingKeyError } from '@hookstream/registry';
import type { WorkerDeps } from '../deps.js';
import { buildRequest, type Content, type RequestDeps } from './build-request.js';
import { deadResult, LEASE_GRACE_MS, splitResult, type DeliveryResult, type Lease, type Report } from './lease.js';
import { disabledResult, isVoid } from './may-send.js';

/** How long a delivery waits that this node cannot send now, through no fault of its endpoint. */
const POSTPONE_MS = { busyThread: SECOND_MS, missingKey: MINUTE_MS / 2 };

type Leased = Pick<Lease, 'delivery' | 'payload' | 'progress'>;

export type PushDeps = RequestDeps & Pick<WorkerDeps, 'send' | 'expressions' | 'logger' | 'problems'>;

/** Filters, transforms and sends leased deliveries over HTTP. It stores nothing, and judges no answer. */
export class Push {
  /** What clears the problem of each missing key. */
  private readonly missingKeys = new Map<string, () => void>();

  constructor(private readonly deps: PushDeps) {}

  /** How long it needs a lease for. */
  ttlMs(endpoint: string): number {
    const { registry, settings } = this.deps;
    return (registry.subscriptions.get(endpoint)?.timeoutMs ?? settings.timeoutMs) + LEASE_GRACE_MS;
  }

  /** Sends one delivery, or a subscription's batch, and reports on each lease in turn. Never rejects. */
  async send<Held extends Leased>(leases: readonly Held[]): Promise<{ lease: Held; report: Report }[]> {
    const { registry, clock, send } = this.deps;
    const endpoint = leases[0]?.delivery.endpoint ?? '';
    for (const { delivery } of leases) {
      const arrival = registry.vault.awaitKeys(delivery.message);
      if (!arrival) continue;
      await arrival;
      break;
    }
    const before = registry.subscriptions.get(endpoint);
    const evaluated =
      before &&
      leases.some(({ delivery }) => delivery.unfiltered === true || needsShaping(registry, before, delivery.message))
        ? await Promise.all(leases.map((lease) => this.evaluate(lease, before)))
        : undefined;
    const subscription = evaluated ? registry.subscriptions.get(endpoint) : before;
    const batch = before?.batch && new BatchBody(before.batch.maxBytes);
    const at = clock.now();
    /** The ordering keys of those that stay behind. The rest of such a key must not overtake them. */
    const keptBack: (string | undefined)[] = [];
    let sent: { message: Message; content: Content } | undefined;
    let [attempt, batchSize] = [0, 0];

    const unsent = leases.map((lease, index): DeliveryResult | undefined => {
      const { delivery, progress } = lease;
      const { message } = delivery;
      const key = batch && orderScopeOf(message);
      if (isVoid(registry, endpoint, message)) return { status: 'cancelled', progress };
      if (key !== undefined && keptBack.includes(key)) return splitResult(progress, leases.length, at);
      const content = evaluated?.[index] ?? this.contentOf(lease);
      if ('status' in content) return (content.status === 'filtered' || keptBack.push(key), content);
      if (subscription?.status === 'disabled') return disabledResult(progress);
      // Its URL was changed while the expressions ran.
      if (isUnverified(subscription)) return this.postponed(lease, 0);
      if (batch?.add(message, content) === false) return (keptBack.push(key), splitResult(progress, leases.length, at));
      sent ??= { message, content };
      attempt = Math.max(attempt, progress.attempts + 1);
      return void batchSize++;
    });
    const reports = (ofSent: (lease: Held) => Report) =>
      leases.map((lease, index) => ({ lease, report: unsent[index] ?? ofSent(lease) }));
    if (!sent) return reports(({ progress }) => ({ status: 'pending', progress }));

    let outcome: Outcome;
    try {
      const whole = batch?.finish(sent.message, at) ?? sent;
      outcome = await send(buildRequest(this.deps, whole, subscription ?? endpoint, attempt));
    } catch (error) {
      if (error instanceof MissingKeyError) return reports((lease) => this.waitForKey(lease, error));
      outcome = {
        kind: 'failed',
        cause: 'local',
        error: `The request cannot be made: ${messageOf(error)}`,
        durationMs: 0,
      };
    }
    const answer = { outcome, at, retryRound: subscription?.retryRound, batchSize: batch && batchSize };
    return reports(() => answer);
  }

  /** The lease keeps the payload as it is stored, since that is what is parked or dead-lettered. */
  private contentOf(lease: Leased): Content | DeliveryResult {
    const { message } = lease.delivery;
    try {
      return { body: this.deps.registry.vault.open(message, lease.payload), contentType: message.contentType };
    } catch (error) {
      if (error instanceof MissingKeyError) return this.waitForKey(lease, error);
      return deadResult('unreadable', lease.progress, 'Its encrypted payload has been damaged');
    }
  }

  /** The transform runs at each attempt, so that what is parked or dead-lettered is the original payload. */
  private async evaluate(lease: Leased, subscription: Subscription): Promise<Content | DeliveryResult> {
    const { registry, logger } = this.deps;
    const { progress, delivery } = lease;
    if (isVoid(registry, delivery.endpoint, delivery.message)) return { status: 'cancelled', progress };
    const content = this.contentOf(lease);
    if ('status' in content) return content;
    const payload = content.body;
    try {
      if (delivery.unfiltered) {
        const passed = await passesFilter(this.deps, subscription, delivery.message, payload);
        if (!passed.ok) return deadResult('rejected', progress, `The filter failed: ${passed.error}`);
        if (!passed.value) return { status: 'filtered', progress };
      }
      const made = await shapedBody(this.deps, subscription, delivery.message, payload);
      return made.ok ? made.value : deadResult('rejected', progress, `The transform failed: ${made.error}`);
    } catch (error) {
      logger.debug({ id: delivery.message.id, cause: messageOf(error) }, 'An expression could not be run now');
      return this.postponed(lease, POSTPONE_MS.busyThread);
    }
  }

  /** That is the operator's to mend, so it spends no attempt, and the customer is shown no error. */
  private waitForKey(lease: Leased, error: MissingKeyError): DeliveryResult {
    const { problems, clock, registry } = this.deps;
    const topic = registry.topics.keys.name;
    // A lost topic takes any number of data keys with it, and is one problem.
    const subject = error instanceof MissingDataKeyError ? topic : error.keyId;
    const cause =
      error instanceof MissingDataKeyError
        ? `deliveries wait whose data keys, such as ${error.keyId}, were not erased and are missing: restore the topic ${topic}`
        : `deliveries wait whose headers, URL or data key are sealed under master key ${subject}: add it to HOOKSTREAM_MASTER_KEY`;
    problems.report({ kind: 'key_missing', subject, cause });
    this.missingKeys.get(subject)?.();
    this.missingKeys.set(
      subject,
      clock.after(3 * POSTPONE_MS.missingKey, () => problems.clear('key_missing', subject)),
    );
    return this.postponed(lease, POSTPONE_MS.missingKey);
  }

  private postponed({ progress }: Leased, byMs: number): DeliveryResult {
    const now = this.deps.clock.now();
    return { status: 'pending', progress: { ...progress, dueAt: now + byMs, setAt: now } };
  }
}
