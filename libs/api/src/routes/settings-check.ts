import { z } from 'zod';
import {
  eventTypeDefinitionSchema,
  eventTypeSchema,
  eventTypeSettingsSchema,
  labelSchema,
  newSubscriptionSchema,
  settingsCheckResultSchema,
  settingsCheckSchema,
  sourceDefinitionSchema,
  sourceNameSchema,
  subscriptionPatchSchema,
  tenantDefinitionSchema,
  tenantSettingsSchema,
  validate,
  type FieldChange,
  type SettingsCheck,
  type SubscriptionSettings,
} from '@hookstream/model';
import { requireGrowth, type Registry } from '@hookstream/registry';
import type { Sources } from '@hookstream/sources';
import { visible, type Caller } from '../access/caller.js';
import { changedFields } from '../changes.js';
import { route, type Route } from '../route.js';
import { eventTypeSettingsOf, type SchemaChecks } from './event-types.js';
import { masked, unmasked } from './sources/masking.js';
import { settingsIn } from './sources/resource.js';
import { checkExpressions, type SubscriptionChecks } from './subscriptions/checks.js';
import { newSettingsOf } from './subscriptions/creating.js';
import { applyPatch } from './subscriptions/editing.js';
import { maskedSettings } from './subscriptions/masking.js';
import { tenantSettingsOf } from './tenants/resource.js';

interface Deps extends SubscriptionChecks, SchemaChecks {
  registry: Pick<Registry, 'eventTypes' | 'tenants' | 'subscriptions' | 'peers' | 'sync'>;
  sources: Sources;
}

type Check = (deps: Deps, request: SettingsCheck, caller: Caller) => FieldChange[] | Promise<FieldChange[]>;

function changesOf<T extends object>(now: T, before: T | undefined, mask = (settings: T): object => settings) {
  const valuesOf = (settings: T | undefined) =>
    new Map<string, unknown>(Object.entries(settings ? mask(settings) : {}));
  const [to, from] = [valuesOf(now), valuesOf(before)];
  return changedFields(now, before ?? {}).map((field) => ({ field, from: from.get(field), to: to.get(field) }));
}

const eventType: Check = async ({ registry, ...checks }, { id, body }) => {
  const { name } = validate(z.object({ name: eventTypeSchema }), { name: id });
  const stored = registry.eventTypes.get(name);
  const settings = await eventTypeSettingsOf(name, validate(eventTypeDefinitionSchema, body), stored, checks);
  const { partitions = stored?.partitions } = settings;
  if (stored) requireGrowth(stored, partitions);
  return changesOf({ ...settings, partitions }, stored && eventTypeSettingsSchema.strip().parse(stored));
};

const tenant: Check = ({ registry }, request) => {
  const { id } = validate(z.object({ id: labelSchema }), { id: request.id });
  const stored = registry.tenants.get(id);
  const settings = tenantSettingsOf(id, validate(tenantDefinitionSchema, request.body), registry.tenants.isPaused(id));
  return changesOf(settings, stored && tenantSettingsSchema.strip().parse(stored));
};

const source: Check = ({ sources }, { id, body }) => {
  const { name } = validate(z.object({ name: sourceNameSchema }), { name: id });
  const stored = sources.table.get(name);
  const settings = unmasked(settingsIn(validate(sourceDefinitionSchema, body)), stored);
  sources.rehearse(name, settings);
  return changesOf(settings, stored && settingsIn(stored), masked);
};

const subscription: Check = async (deps, { id, body }, caller) => {
  const { registry } = deps;
  const stored = id === undefined ? undefined : visible(caller, registry.subscriptions.get(id), 'subscription');
  const patch = stored && validate(subscriptionPatchSchema, body);
  if (patch) await checkExpressions(patch, deps);
  const now: SubscriptionSettings =
    stored && patch
      ? applyPatch(stored, patch, caller, deps)
      : await newSettingsOf(validate(newSubscriptionSchema, body), caller, deps);
  return changesOf(now, stored, maskedSettings).filter(({ field }) => field in newSubscriptionSchema.shape);
};

const CHECKS = { eventType, tenant, source, subscription };

/** What `hookstream apply` asks before it writes anything. */
export function settingsCheckRoute(deps: Deps): Route {
  return route({
    method: 'post',
    path: '/v1/settings/check',
    name: 'checkSettings',
    summary: 'Judge a write of an event type, tenant, source or subscription, and list what it would change',
    scope: 'admin',
    tenantKeys: false,
    body: settingsCheckSchema,
    response: settingsCheckResultSchema,
    async handle({ caller, body }) {
      await deps.registry.sync();
      return { changes: await CHECKS[body.kind](deps, body, caller) };
    },
  });
}
