import { Hookstream } from '@hookstream/client';
import { until } from '@hookstream/testkit';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { Cluster, subscriber } from '../src/index.js';
import { operatorOf } from '../src/operator.js';

const A_DAY_OFF = { status: 429, headers: { 'retry-after': '86400' } };
const range = (count) => Array.from({ length: count }, (_, index) => index);

describe.concurrent("an operator's levers", () => {
  const cluster = new Cluster('embedded', { HOOKSTREAM_RETRY_INITIAL: '1h', HOOKSTREAM_TIMEOUT: '2m' });
  let api, operator;
  beforeAll(async () => {
    const node = await cluster.start();
    api = new Hookstream({ url: node.url });
    operator = operatorOf(node);
  });
  afterAll(() => cluster.close());

  const subscribe = async (receiver, eventType, more = {}) =>
    (await api.subscriptions.create({ url: receiver.url, eventTypes: [eventType], ...more })).id;
  const health = async (endpoint) => (await api.endpoints.list({ endpoint })).data[0];
  const healthWhen = (endpoint, isReady) => until(() => health(endpoint).then((one) => one && isReady(one) && one));
  const attempts = async (id) => (await api.messages.get(id).catch(() => undefined))?.deliveries[0]?.attempts ?? [];
  const audited = async (action) => (await api.audit.list({ action })).data.map(({ resourceId }) => resourceId);
  const sendMany = (count, fields) => Promise.all(range(count).map(() => api.send(fields)));

  it('retries a subscription now, but leaves a scheduled message alone', async () => {
    const receiver = await subscriber(A_DAY_OFF, 200);
    const id = await subscribe(receiver, 'held');
    await api.send({ eventType: 'held', id: 'scheduled', deliverAt: new Date(Date.now() + 3_600_000).toISOString() });
    await api.send({ eventType: 'held', id: 'refused' });
    await healthWhen(id, ({ state }) => state === 'held');
    expect(await operator.json(['subscriptions', 'retry', id])).not.toHaveProperty('retryRound');
    expect((await health(id)).holdUntil).toBeUndefined();
    await api.messages.retry('scheduled');
    await api.send({ eventType: 'held', id: 'next' });
    const ids = (await receiver.received(3)).map(({ headers }) => headers['webhook-message-id']);
    expect(ids.sort()).toEqual(['next', 'refused', 'refused']);
    expect(await audited('subscription.retried')).toEqual([id]);
  });

  it('sends a held key at once to a corrected URL', async () => {
    const [old, corrected] = [await subscriber(A_DAY_OFF), await subscriber()];
    const id = await subscribe(old, 'moved');
    for (const payload of [1, 2]) await api.send({ eventType: 'moved', orderingKey: 'k', payload });
    await healthWhen(id, ({ state }) => state === 'held');
    await api.subscriptions.update(id, { url: corrected.url });
    expect((await corrected.received(2)).map(({ text }) => text)).toEqual(['1', '2']);
  });

  it('retries one message, and shows since when its endpoint fails and how often', async () => {
    const receiver = await subscriber(200, 500, 500, 200);
    const id = await subscribe(receiver, 'single');
    await api.send({ eventType: 'single' });
    expect(await healthWhen(id, (one) => one.lastSuccessAt)).toMatchObject({ state: 'healthy', successRate: 1 });
    await api.send({ eventType: 'single', id: 'one' });
    await healthWhen(id, ({ backlog, lastFailureAt }) => backlog === 1 && lastFailureAt);
    await operator.text(['messages', 'retry', 'one']);
    await until(async () => (await attempts('one')).length === 2);
    const [{ at }] = await attempts('one');
    expect(await health(id)).toMatchObject({ state: 'failing', failingSince: at, successRate: 1 / 3 });
    expect(await operator.text(['status'])).toContain(`failing since ${at}`);
    await until(() =>
      api.messages.retry('one').then(
        () => false,
        ({ status }) => status === 409,
      ),
    );
    expect([(await health(id)).failingSince, receiver.requests.length]).toEqual([undefined, 4]);
    expect(await audited('message.retried')).toContain(receiver.requests[1].headers['webhook-id']);
  });

  it('gives up on the statuses named, and keeps the rest of the retry policy', async () => {
    const id = await subscribe(await subscriber(422), 'picky', { retry: { attempts: 7 } });
    const updated = await operator.json(['subscriptions', 'update', id, '--give-up-on', '400,422']);
    expect(updated.retry).toEqual({ attempts: 7, giveUpOn: [400, 422] });
    await expect(api.subscriptions.update(id, { retry: { giveUpOn: [200] } })).rejects.toThrow('300 to 599');
    await api.send({ eventType: 'picky' });
    const letter = await until(async () => (await api.deadLetters.list({ endpoint: id })).data[0]);
    expect(letter).toMatchObject({ reason: 'refused', attempts: 1, lastStatus: 422 });
  });

  it('disables what has failed for too long, with an alert', async () => {
    const alerts = await subscriber();
    await subscribe(alerts, 'hookstream.subscription.disabled');
    const retry = { attempts: 1000, initialMs: 200, factor: 1 };
    const id = await subscribe(await subscriber(404), 'lapsed', { disableAfterMs: 1000, retry });
    await api.send({ eventType: 'lapsed' });
    expect((await alerts.next()).text).toContain(id);
    expect((await api.subscriptions.get(id)).status).toBe('disabled');
  });

  it('counts no breaker of a paused subscription, and closes it on a good test send', async () => {
    const [alerts, receiver] = [await subscriber(), await subscriber(500)];
    await subscribe(alerts, 'hookstream.endpoint.up');
    const id = await subscribe(receiver, 'stale');
    await sendMany(20, { eventType: 'stale' });
    await healthWhen(id, ({ state }) => state === 'down');
    expect((await api.status()).openBreakers).toBe(1);
    await api.subscriptions.pause(id);
    expect((await api.status()).openBreakers).toBe(0);
    receiver.answer(200);
    await api.subscriptions.test(id);
    expect((await health(id)).breaker).toBe('closed');
    expect((await alerts.next()).text).toContain(id);
  });
});
