import type { z } from 'zod';
import {
  fieldError,
  idSource,
  isRecord,
  newSubscriptionSchema,
  subscriptionSettingsSchema,
  subscriptionViewSchema,
  validate,
  type Subscription,
  type SubscriptionSettings,
} from '@hookstream/model';
import { canSee, tenantFor, type Caller } from '../../access/caller.js';
import { withoutNulls } from '../../changes.js';
import { route, type Route } from '../../route.js';
import { checkExpressions, checkSettings, type SubscriptionChecks } from './checks.js';
import type { SubscriptionClaims } from './claims.js';
import { auditAs, generateSecret, type SubscriptionStore } from './editing.js';
import { unmask, viewOf } from './masking.js';
import { checkInternal, requireRoom, SubscriptionQuota } from './tenancy.js';

type NewSettings = SubscriptionSettings & Partial<Pick<Subscription, 'status'>>;

export async function newSettingsOf(
  { status, ...body }: z.output<typeof newSubscriptionSchema>,
  caller: Caller,
  checks: SubscriptionChecks,
): Promise<NewSettings> {
  checkInternal(caller, body);
  const tenant = tenantFor(caller, body.tenant ?? undefined);
  const given = withoutNulls({ ...body, tenant, internal: body.internal || null });
  const settings = unmask(validate(subscriptionSettingsSchema, given), undefined);
  checkSettings(settings, Object.keys(settings), checks);
  await checkExpressions(settings, checks);
  return status === 'paused' ? { ...settings, status } : settings;
}

/** The same for the same settings, in whatever order a client writes their headers or metadata. */
function contentOf(settings: NewSettings): string {
  const byName = ([one]: [string, unknown], [other]: [string, unknown]) => (one < other ? -1 : 1);
  return JSON.stringify(settings, (_name, value: unknown) =>
    isRecord(value) && !Array.isArray(value) ? Object.fromEntries(Object.entries(value).sort(byName)) : value,
  );
}

export function createSubscriptionRoute(
  deps: SubscriptionStore & SubscriptionChecks,
  claims: SubscriptionClaims,
): Route {
  const { registry, clock } = deps;
  const nextId = idSource(clock);
  const quota = new SubscriptionQuota(registry);

  function make(id: string, settings: NewSettings, caller: Caller): Promise<Subscription> {
    const { secret = generateSecret(), status = 'active' } = settings;
    const now = clock.now();
    const byTenant = caller.tenant !== undefined;
    const made: Subscription = { ...settings, id, secret, status, byTenant, createdAt: now, updatedAt: now };
    requireRoom(registry, caller, made);
    const write = () => registry.subscriptions.update(id, (stored) => stored ?? made, auditAs('created', caller));
    return claims.withName(made, write);
  }

  async function makeOnce(key: string, settings: NewSettings, caller: Caller): Promise<Subscription> {
    if (key === '') throw fieldError('Idempotency-Key', 'must not be empty');
    await registry.sync();
    // The keys of a deleted tenant are nothing to the next holder of its id.
    const deletedAt = registry.tenants.deletedAt(settings.tenant)?.toString() ?? [];
    const request = {
      key: [caller.tenant, settings.tenant, key, deletedAt].flat(),
      content: contentOf(settings),
      tenant: caller.tenant,
    };
    const freshId = `sub_${nextId()}`;
    const made = await quota.within(caller, claims.idFor(request) ?? freshId, () =>
      claims.withKey(request, freshId, (id) => make(id, settings, caller)),
    );
    if (made && canSee(caller, made)) return made;
    throw fieldError('Idempotency-Key', 'has made a subscription that has since been deleted', 'CONFLICT');
  }

  return route({
    method: 'post',
    path: '/v1/subscriptions',
    name: 'createSubscription',
    summary: 'Make a subscription. The answer shows its secret',
    scope: 'admin',
    tenantKeys: true,
    portal: true,
    idempotencyKey: 'A repeat returns the first subscription. With other settings, it gets a 409',
    body: newSubscriptionSchema,
    status: 201,
    response: subscriptionViewSchema,
    async handle({ caller, headers, body }) {
      const settings = await newSettingsOf(body, caller, deps);
      const [key, id] = [headers['idempotency-key']?.toString(), `sub_${nextId()}`];
      const made = await (key === undefined
        ? quota.within(caller, id, () => make(id, settings, caller))
        : makeOnce(key, settings, caller));
      return { ...viewOf(made, caller), secret: made.secret };
    },
  });
}
