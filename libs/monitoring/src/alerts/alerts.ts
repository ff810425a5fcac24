import type { DeliveryObserver } from '@hookstream/delivery';
import type { Intake, NewMessage } from '@hookstream/ingest';
import {
  ALERT_TYPES,
  hidePrivateAddresses,
  idSource,
  isAlertType,
  isSubscriptionId,
  messageOf,
  MINUTE_MS,
  SECOND_MS,
  shownUrl,
  timeText,
  within,
  type AlertType,
  type Clock,
  type DeadLetter,
  type DeadLetterGroups,
  type Delivery,
  type Logger,
  type Subscription,
} from '@hookstream/model';
import type { Registry } from '@hookstream/registry';
import { Digest, type Incident } from './digest.js';

const SOURCE = 'hookstream';
/** The waits before a storm's first events. After those, it gets one a minute. */
const FIRST_WAITS_MS = [SECOND_MS, 10 * SECOND_MS];
const STOP_WAIT_MS = 2 * SECOND_MS;

export interface AlertsOptions {
  intake: Pick<Intake, 'accept'>;
  registry: Pick<Registry, 'match' | 'internals' | 'subscriptions' | 'tenants'>;
  clock: Clock;
  logger: Logger;
}

/** The events of one type for one tenant or, with no tenant, for the operators. It ends after a wait with nothing new. */
interface Storm {
  eventType: AlertType;
  tenant: string | undefined;
  /** When its tenant's id was last deleted, as the digest began. */
  deletedAt: number | undefined;
  digest: Digest;
  /** The log has not acknowledged it. It is tried again with its id, so that it cannot arrive twice. */
  unsent?: NewMessage | undefined;
  cancel?: () => void;
}

const keyOf = (eventType: AlertType, tenant = '') => `${eventType}\n${tenant}`;

/**
 * Turns what a worker reports into messages, which are routed, signed and retried like any other. The first incident
 * of a type opens a storm for each audience that has a subscription to it. A storm gathers incidents in a digest and
 * sends it after a second, then after ten, then once a minute, and closes after a wait with nothing new. So any number
 * of incidents makes few events, and a failed alert raises no dead-letter alert.
 */
export class Alerts implements DeliveryObserver {
  private readonly storms = new Map<string, Storm>();
  private readonly nextId: () => string;
  private isStopped = false;

  constructor(private readonly options: AlertsOptions) {
    this.nextId = idSource(options.clock);
  }

  deadLettered({ id, eventType, reason, url, lastStatus, lastError, delivery }: DeadLetter): void {
    if (isAlertType(eventType)) return;
    const { endpoint, subscriptionId, message } = delivery ?? {};
    const where = { endpoint: endpoint || undefined, subscriptionId, url, tenant: message?.tenant };
    const example = { deadLetterId: id, messageId: message?.id, eventType, lastStatus, lastError };
    this.raise(ALERT_TYPES.dead, { ...where, reason, ...example });
  }

  /** An origin may serve several tenants, so only a subscription's breaker is any tenant's business. */
  breakerChanged(endpoint: string, state: 'open' | 'closed'): void {
    const subscription = this.options.registry.subscriptions.get(endpoint);
    if (!subscription && isSubscriptionId(endpoint)) return;
    const incident = subscription ? incidentOf(subscription) : { endpoint, url: endpoint };
    const { down, up } = ALERT_TYPES;
    // The two types are paced apart, so an older state that still waits could otherwise arrive last.
    for (const tenant of audiencesOf(incident)) {
      this.storms.get(keyOf(state === 'open' ? up : down, tenant))?.digest.retract(incident);
    }
    this.raise(state === 'open' ? down : up, incident);
  }

  subscriptionDisabled(subscription: Subscription, cause: Delivery): void {
    if (!isAlertType(cause.message.eventType)) this.raise(ALERT_TYPES.disabled, incidentOf(subscription));
  }

  /** Only the operators are told: a group of letters may be of several tenants. */
  lettersExpiring({ total, data }: DeadLetterGroups, retentionMs: number): void {
    const digest = this.digestOf(ALERT_TYPES.expiring, undefined);
    const now = this.options.clock.now();
    for (const { count, oldestAt, newest } of data) {
      const { id: deadLetterId, endpoint, subscriptionId, url, tenant, reason, messageId, eventType } = newest;
      const expiresAt = timeText(Date.parse(oldestAt) + retentionMs);
      const example = { deadLetterId, messageId, eventType };
      digest?.add({ endpoint, subscriptionId, url, tenant, reason, ...example, expiresAt }, now, count);
      total -= count;
    }
    digest?.add(undefined, now, total);
  }

  /** Sends what is gathered, without waiting long for the log. */
  async stop(): Promise<void> {
    this.isStopped = true;
    const sends = [...this.storms.values()].map((storm) => {
      storm.cancel?.();
      return this.send(storm);
    });
    await within(this.options.clock, STOP_WAIT_MS, Promise.all(sends), () => []);
  }

  private raise(eventType: AlertType, incident: Incident): void {
    const { registry, clock } = this.options;
    for (const tenant of audiencesOf(incident)) {
      const hidden = tenant === undefined ? undefined : registry.internals.hiddenFrom(tenant);
      const { eventType: about = '', subscriptionId = '' } = incident;
      if (hidden?.eventTypes.includes(about) || hidden?.subscriptions.includes(subscriptionId)) continue;
      this.digestOf(eventType, tenant)?.add(incident, clock.now());
    }
  }

  /** With nobody to tell there is none, so no topic is made and nothing is written. */
  private digestOf(eventType: AlertType, tenant: string | undefined): Digest | undefined {
    const key = keyOf(eventType, tenant);
    let storm = this.storms.get(key);
    if (!storm) {
      if (this.options.registry.match({ eventType, tenant, source: SOURCE }).length === 0) return undefined;
      this.storms.set(key, (storm = { eventType, tenant, deletedAt: undefined, digest: new Digest(eventType) }));
      this.schedule(storm, 0);
    }
    this.forgetDeleted(storm);
    return storm.digest;
  }

  /** What was gathered for a tenant that has since been deleted must not reach the next holder of its id. */
  private forgetDeleted(storm: Storm): void {
    const deletedAt = storm.tenant === undefined ? undefined : this.options.registry.tenants.deletedAt(storm.tenant);
    if (deletedAt === storm.deletedAt) return;
    storm.deletedAt = deletedAt;
    storm.digest = new Digest(storm.eventType);
    storm.unsent = undefined;
  }

  private schedule(storm: Storm, round: number): void {
    if (this.isStopped) return;
    storm.cancel = this.options.clock.after(FIRST_WAITS_MS[round] ?? MINUTE_MS, () => {
      if (storm.digest.count === 0 && !storm.unsent) this.storms.delete(keyOf(storm.eventType, storm.tenant));
      else void this.send(storm).then(() => this.schedule(storm, round + 1));
    });
  }

  private async send(storm: Storm): Promise<void> {
    const { intake, logger } = this.options;
    const { eventType, tenant } = storm;
    this.forgetDeleted(storm);
    try {
      if (storm.unsent) await intake.accept([storm.unsent]);
      storm.unsent = undefined;
      if (storm.digest.count === 0) return;
      const payload = storm.digest.payload(tenant === undefined ? undefined : hidePrivateAddresses);
      storm.digest = new Digest(eventType);
      storm.unsent = { id: this.nextId(), eventType, tenant, source: SOURCE, contentType: 'application/json', payload };
      await intake.accept([storm.unsent]);
      storm.unsent = undefined;
    } catch (error) {
      logger.warn({ eventType, cause: messageOf(error) }, 'The log did not take an alert event');
    }
  }
}

function incidentOf({ id, url, secretUrl, tenant }: Subscription): Incident {
  return { endpoint: id, subscriptionId: id, url: shownUrl({ url, secretUrl }), tenant };
}

/** The operators hear of everything, and a tenant only of what is its own. */
function audiencesOf({ tenant }: Incident): (string | undefined)[] {
  return tenant === undefined ? [undefined] : [undefined, tenant];
}
