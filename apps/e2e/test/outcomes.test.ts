import { Hookstream } from '@hookstream/client';
import { HOUR_MS, MINUTE_MS, timeText } from '@hookstream/model';
import { testStoreKinds, until } from '@hookstream/testkit';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { Cluster, hookstream, storeEnv, subscriber } from '../src/index.js';

const apiKey = 'the-admin-key-of-the-outcome-tests';
const ONCE = { retry: { attempts: 1 } };

describe.each(testStoreKinds())('answers, with history in %s', (store) => {
  const cluster = new Cluster('embedded', {
    HOOKSTREAM_API_KEY: apiKey,
    HOOKSTREAM_ALLOW_NETWORKS: '127.0.0.1/32',
    HOOKSTREAM_RETRY_INITIAL: '1h',
  });
  let node, api;
  beforeAll(async () => {
    node = await cluster.start(await storeEnv(store));
    api = new Hookstream({ url: node.url, apiKey });
  });
  afterAll(() => cluster.close());

  const since = timeText(Date.now() - MINUTE_MS);
  const subscribe = (receiver, type, more = {}) =>
    api.subscriptions.create({ url: receiver.url, eventTypes: [type], ...more });
  const once = (id, isDone) =>
    until(
      () =>
        api.messages.get(id).then(
          (one) => isDone(one) && one,
          () => false,
        ),
      id,
    );
  const ended = (id, count) =>
    once(id, ({ status, deliveries }) => status !== 'pending' && deliveries.length === count);
  const waits = (id, cause) => once(id, ({ deliveries }) => deliveries[0]?.waitsFor?.cause === cause);
  const statesOf = async (eventType) =>
    (await api.deadLetters.list({ eventType, state: 'all' })).data.map(({ state }) => state);
  const run = async (started) => api.operations.wait((await started).id);

  it('say that a retry, a resend and a backfill send nothing during a pause, and whose it is', async () => {
    const receiver = await subscriber(200);
    const { id } = await subscribe(receiver, 'held', { tenant: 'paused' });
    await api.send({ eventType: 'held', tenant: 'paused', id: 'before' });
    await ended('before', 1);
    await api.eventTypes.pause('held');
    await api.send({ eventType: 'held', tenant: 'paused', id: 'during' });
    const waitsFor = { cause: 'event_type_paused', detail: 'the event type held is paused' };
    expect((await waits('during', waitsFor.cause)).deliveries).toMatchObject([{ waitsFor }]);
    expect((await api.deliveries.list({ subscriptionId: id })).data[0].waitsFor).toEqual(waitsFor);
    expect((await api.endpoints.list({ endpoint: id })).data).toMatchObject([{ state: 'paused', waitsFor }]);
    expect(await api.messages.retryAll({ subscriptionId: id, dryRun: true })).toMatchObject({ total: 1, skipped: 1 });

    const held = (cause) => ({ sent: 0, waiting: [{ cause, count: 1 }], leftOut: [] });
    expect((await api.messages.retry('during')).outcome).toMatchObject(held('event_type_paused'));
    await api.tenants.pause('paused');
    expect((await api.messages.resend('before')).outcome).toMatchObject(held('tenant_paused'));
    await api.subscriptions.pause(id);
    expect((await api.messages.resend('during', { only: 'failed' })).outcome).toMatchObject(
      held('subscription_paused'),
    );
    expect(await run(api.subscriptions.backfill(id, { since }))).toMatchObject({
      waiting: [{ cause: 'subscription_paused', count: 2 }],
    });
    const { stdout } = await hookstream(['messages', 'retry', 'during', '--url', node.url, '--api-key', apiKey]).exited;
    expect(stdout).toContain('2 not sent yet: the subscription is paused.');
    expect((await api.messages.cancel('during')).outcome).toMatchObject({ cancelled: 2 });
    expect((await api.messages.cancel('during')).outcome).toMatchObject({ cancelled: 0 });
    expect(receiver.requests).toHaveLength(1);
  });

  it('tell a schedule, a retry, an earlier message, a hold, a rate and a breaker apart', async () => {
    const [failing, asking, slow] = await Promise.all(
      [500, { status: 429, headers: { 'retry-after': '600' } }, 200].map((one) => subscriber(one)),
    );
    const deliverAt = timeText(Date.now() + HOUR_MS);
    await subscribe(failing, 'keyed');
    await subscribe(slow, 'paced', { ratePerSecond: 0.01 });
    await subscribe(asking, 'asked');
    await api.send({ eventType: 'keyed', id: 'later', deliverAt });
    for (const id of ['first', 'second']) await api.send({ eventType: 'keyed', id, orderingKey: 'k' });
    await api.send({ eventType: 'asked', id: 'asked' });
    await Promise.all([
      waits('later', 'scheduled'),
      waits('first', 'retry'),
      waits('second', 'ordering_key'),
      waits('asked', 'held'),
    ]);
    expect((await api.messages.retry('later')).outcome).toMatchObject({
      sent: 0,
      waiting: [{ cause: 'scheduled', until: deliverAt }],
    });
    expect((await api.messages.retry('second')).outcome).toMatchObject({
      sent: 0,
      waiting: [{ cause: 'ordering_key' }],
    });
    expect((await api.messages.retry('first')).outcome).toMatchObject({ sent: 1, waiting: [] });
    await until(() => failing.requests.length === 2);

    await api.send({ eventType: 'paced', id: 'took-the-turn' });
    await ended('took-the-turn', 1);
    await api.send({ eventType: 'paced', id: 'paced' });
    await waits('paced', 'rate');

    const webhookUrl = `${failing.url}/own`;
    await api.sendBatch(Array.from({ length: 60 }, () => ({ eventType: 'own', webhookUrl })));
    let sent = 0;
    await until(async () => {
      await api.sendBatch([0, 1, 2].map(() => ({ eventType: 'own', id: `own${sent++}`, webhookUrl })));
      return (await api.deliveries.list({ eventType: 'own' })).data.some(
        ({ waitsFor }) => waitsFor?.cause === 'breaker',
      );
    });
    await run(api.messages.cancelAll({ eventType: 'own' }));
  });

  it('name the endpoints that a resend leaves out', async () => {
    const [good, gone, bad] = await Promise.all([subscriber(200), subscriber(410), subscriber(500, 200)]);
    const [, disabled] = await Promise.all([good, gone, bad].map((one) => subscribe(one, 'three', ONCE)));
    await api.send({ eventType: 'three', id: 'three' });
    await ended('three', 3);
    await until(async () => (await api.subscriptions.get(disabled.id)).status === 'disabled');
    const { outcome } = await api.messages.resend('three', { only: 'failed' });
    expect(outcome.sent).toBe(1);
    expect(outcome.leftOut.map(({ cause }) => cause).sort()).toEqual(['delivered', 'disabled']);
    expect(outcome.leftOut).toContainEqual(expect.objectContaining({ cause: 'disabled', endpoints: [disabled.id] }));
  });

  it('do not count or offer what a filter turns down', async () => {
    await api.sendBatch(Array.from({ length: 12 }, (_, n) => ({ eventType: 'sifted', id: `s${n}`, payload: { n } })));
    const receiver = await subscriber(200);
    await api.messages.cancelAll({ eventType: 'sifted', dryRun: true });
    const { id } = await subscribe(receiver, 'sifted', { filter: 'payload.n >= 4' });
    const missing = { since, missingOnly: true };
    expect(await api.subscriptions.backfill(id, { ...missing, dryRun: true })).toMatchObject({ total: 8, filtered: 4 });
    expect(await run(api.subscriptions.backfill(id, missing))).toMatchObject({ total: 8, done: 8, filtered: 4 });
    expect(await api.subscriptions.backfill(id, { ...missing, dryRun: true })).toMatchObject({ total: 0, filtered: 4 });
    expect((await api.messages.resend('s0')).outcome).toMatchObject({ sent: 0, leftOut: [{ cause: 'filter' }] });
    await until(() => receiver.requests.length === 8);
  });

  it.each(['resend', 'backfill'])('leave nothing to replay after a %s of everything', async (way) => {
    const receiver = await subscriber(500, 200);
    const { id } = await subscribe(receiver, way, ONCE);
    await api.send({ eventType: way, id: way });
    await ended(way, 1);
    await (way === 'resend' ? api.messages.resend(way) : run(api.subscriptions.backfill(id, { since })));
    expect(await run(api.deadLetters.replayAll({ eventType: way }))).toMatchObject({ total: 0 });
    expect((await ended(way, 2)).status).toBe('delivered');
    expect((await api.deliveries.list({ eventType: way, status: 'dead', only: 'current' })).data).toEqual([]);
  });

  it('keep a message delivered when its resend fails, and close that dead letter', async () => {
    await subscribe(await subscriber(200, 500), 'kept', ONCE);
    await api.send({ eventType: 'kept', id: 'kept' });
    await ended('kept', 1);
    await api.messages.resend('kept');
    const { status, deliveries } = await ended('kept', 2);
    expect([status, deliveries]).toMatchObject([
      'delivered',
      [{ status: 'delivered' }, { status: 'dead', superseded: true }],
    ]);
    expect((await api.messages.list({ eventType: 'kept', status: 'delivered' })).data).toHaveLength(1);
    await until(async () => (await statesOf('kept')).join() === 'delivered');
    await expect(api.deadLetters.replay(deliveries[1].deadLetterId)).rejects.toThrow('its endpoint has the message');
  });

  it('close the dead letter of one delivery when the one beside it arrives later', async () => {
    const { id } = await subscribe(await subscriber(500, 200), 'pair', { ...ONCE, ratePerSecond: 1 });
    await api.subscriptions.pause(id);
    await api.send({ eventType: 'pair', id: 'pair' });
    await api.messages.resend('pair');
    await api.subscriptions.resume(id);
    await until(async () => (await statesOf('pair')).join() === 'delivered');
  });

  it("count a tenant's own URLs and deleted subscriptions, and show it only its own trouble on a shared host", async () => {
    const [good, shared] = await Promise.all([subscriber(200), subscriber(503, 500)]);
    const { id } = await subscribe(good, 'counted', { tenant: 'shop' });
    await api.send({ eventType: 'counted', tenant: 'shop', id: 'subscribed' });
    await api.send({ eventType: 'counted', tenant: 'shop', id: 'direct', webhookUrl: shared.url });
    await Promise.all([ended('subscribed', 1), waits('direct', 'retry')]);
    await api.send({ eventType: 'counted', tenant: 'rival', id: 'rival', webhookUrl: shared.url });
    await waits('rival', 'retry');
    await api.subscriptions.delete(id);
    const own = new Hookstream({
      url: node.url,
      apiKey: (await api.apiKeys.create({ name: 'shop', scope: 'read', tenant: 'shop' })).key,
    });
    const totals = { accepted: 2, delivered: 1, attempts: 2, failedAttempts: 1 };
    await until(async () => (await own.stats()).totals.attempts === 2);
    expect([await own.stats(), await api.stats({ tenant: 'shop' })]).toMatchObject([{ totals }, { totals }]);
    expect((await own.endpoints.list()).data).toMatchObject([
      { endpoint: shared.url, state: 'failing', backlog: 1, lastStatus: 503 },
    ]);
  });
});
