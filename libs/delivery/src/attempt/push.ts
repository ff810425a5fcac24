import { messageOf, MINUTE_MS, SECOND_MS, type Delivery, type Outcome, type Subscription } from '@hookstream/model';
import { MissingKeyError } from '@hookstream/registry';
import type { WorkerDeps } from '../deps.js';
import { directRequest, expressionInput, openSecrets, subscriptionRequest, type Content } from './build-request.js';
import { deadResult, LEASE_GRACE_MS, type DeliveryResult, type Lease, type Report } from './lease.js';
import { disabledResult, isVoid } from './may-send.js';

/** How long a delivery waits that this node cannot send now, through no fault of its endpoint. */
const POSTPONE_MS = { busyThread: SECOND_MS, missingKey: MINUTE_MS / 2 };

/** Filters, transforms and sends a leased delivery over HTTP. It stores nothing, and judges no answer. */
export class Push {
  /** What clears the problem of each missing master key. */
  private readonly missingKeys = new Map<string, () => void>();

  constructor(private readonly deps: WorkerDeps) {}

  /** How long it needs a lease for. */
  ttlMs(endpoint: string): number {
    return this.timeoutMs(this.deps.registry.subscriptions.get(endpoint)) + LEASE_GRACE_MS;
  }

  /** Never rejects. */
  async send(lease: Lease): Promise<Report> {
    const { registry, clock } = this.deps;
    const { delivery, payload, progress } = lease;
    const { endpoint, message } = delivery;
    let subscription = registry.subscriptions.get(endpoint);
    let content: Content | DeliveryResult = { body: payload, contentType: message.contentType };
    const hasExpressions = delivery.unfiltered === true || subscription?.transform !== undefined;
    if (subscription && hasExpressions && !isVoid(registry, endpoint, message)) {
      content = await this.evaluate(lease, subscription, content);
      if ('status' in content) return content;
      subscription = registry.subscriptions.get(endpoint);
    }
    if (isVoid(registry, endpoint, message)) return { status: 'cancelled', progress };
    if (subscription?.status === 'disabled') return disabledResult(progress);

    const at = clock.now();
    let outcome: Outcome;
    try {
      outcome = await this.request(delivery, subscription, content, progress.attempts + 1);
    } catch (error) {
      if (error instanceof MissingKeyError) return this.waitForKey(lease, error);
      outcome = {
        kind: 'failed',
        cause: 'local',
        error: `The request cannot be made: ${messageOf(error)}`,
        durationMs: 0,
      };
    }
    return { outcome, at, retryRound: subscription?.retryRound };
  }

  private timeoutMs(subscription: Subscription | undefined): number {
    return subscription?.timeoutMs ?? this.deps.settings.timeoutMs;
  }

  /** The transform runs at each attempt, so that what is parked or dead-lettered is the original payload. */
  private async evaluate(
    lease: Lease,
    { filter, transform, contentType }: Subscription,
    content: Content,
  ): Promise<Content | DeliveryResult> {
    const { expressions, logger } = this.deps;
    const { progress, delivery } = lease;
    const input = expressionInput(delivery.message, content.body, contentType);
    try {
      if (delivery.unfiltered && filter !== undefined) {
        const passed = await expressions.filter(filter, input);
        if (!passed.ok) return deadResult('rejected', progress, `The filter failed: ${passed.error}`);
        if (!passed.value) return { status: 'filtered', progress };
      }
      if (transform === undefined) return content;
      const made = await expressions.transform(transform, input);
      return made.ok ? made.value : deadResult('rejected', progress, `The transform failed: ${made.error}`);
    } catch (error) {
      logger.debug({ id: delivery.message.id, cause: messageOf(error) }, 'An expression could not be run now');
      return this.postponed(lease, POSTPONE_MS.busyThread);
    }
  }

  private request(delivery: Delivery, subscription: Subscription | undefined, content: Content, attempt: number) {
    const { registry, clock, send } = this.deps;
    const { message, endpoint } = delivery;
    const { body, contentType } = content;
    const common = { body, contentType, attempt, timeoutMs: this.timeoutMs(subscription), now: clock.now() };
    const opened = openSecrets(message, registry.keyring);
    return send(
      subscription
        ? subscriptionRequest(message, opened, subscription, common)
        : directRequest(message, opened, registry.signingSecretFor(endpoint), common),
    );
  }

  /** That is the operator's to mend, so it spends no attempt, and the customer is shown no error. */
  private waitForKey(lease: Lease, { keyId: subject }: MissingKeyError): DeliveryResult {
    const { problems, clock } = this.deps;
    const cause = `deliveries wait whose headers or URL are sealed under master key ${subject}: add it to HOOKSTREAM_MASTER_KEY`;
    problems.report({ kind: 'key_missing', subject, cause });
    this.missingKeys.get(subject)?.();
    this.missingKeys.set(
      subject,
      clock.after(3 * POSTPONE_MS.missingKey, () => problems.clear('key_missing', subject)),
    );
    return this.postponed(lease, POSTPONE_MS.missingKey);
  }

  private postponed({ progress }: Lease, byMs: number): DeliveryResult {
    const now = this.deps.clock.now();
    return { status: 'pending', progress: { ...progress, dueAt: now + byMs, setAt: now } };
  }
}
