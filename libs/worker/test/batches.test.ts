import { expect, test } from 'vitest';
import { HOUR_MS, MIB, MINUTE_MS, retrySpanMs } from '@hookstream/model';
import { answer, delivered, post, postMany, range, reasons, start, subscribe, world } from './simulation/scenario.js';
import { peakConcurrency } from './simulation/subscribers.js';

const retry = { attempts: 3, initialMs: MINUTE_MS, factor: 1, maxMs: MINUTE_MS };
const batched = (batch = {}, settings = {}) =>
  subscribe('s', { batch: { maxMessages: 10, maxBytes: MIB, maxWaitMs: 1000, ...batch }, ...settings });
const requests = () => world.subscribers.requestsAt('s');
const sizes = () => requests().map(({ messages }) => messages.length);
const ids = () => delivered('s').map(({ id }) => id);
const names = (count: number) => range(count).map((index) => `m${index}`);
const parks = () => world.broker.written.filter(({ topic, value }) => topic === 'pending' && value).length;
const attempts = () => world.journal().flatMap(({ attempt }) => attempt ?? []);
const refusing = (status: number, ...bad: string[]) =>
  answer('s', ({ messages }) => ({ status: messages.some(({ id }) => bad.includes(id)) ? status : 200 }));
/** A limit makes every delivery wait in `pending` for its owner. */
const PATHS: [string, object][] = [
  ['as first attempts', {}],
  ['from the backlog', { maxConcurrency: 50 }],
];

async function postInOrder(count: number, keys = 1) {
  for (const index of range(count)) await post({ id: `m${index}`, orderingKey: `k${index % keys}` });
}

test('batches that fill across partitions and types, or wait no more than a second, never touch pending', async () => {
  await start({ nodes: 1 });
  await post({ id: 'warm', eventType: 'b' });
  await batched();
  await world.time.run(5000);
  await post(...names(25).map((id, index) => ({ id, eventType: index % 2 ? 'a' : 'b' })));
  await world.time.run(1000);
  expect([sizes(), parks()]).toEqual([[10, 10, 5], 0]);
});

test.each(PATHS)(
  'a batch with room waits for maxWaitMs from its first message, unless it fills: %s',
  async (_, settings) => {
    await start();
    await batched({ maxWaitMs: 2 * MINUTE_MS }, settings);
    const from = world.time.now();
    for (const id of names(3)) await post({ id }).then(() => world.time.run(10_000));
    await world.time.run(2 * MINUTE_MS);
    expect(sizes()).toEqual([3]);
    expect(requests()[0].at - from - 2 * MINUTE_MS).toBeLessThan(200);
    for (const id of names(10)) await post({ id: `${id}b` }).then(() => world.time.run(2000));
    expect(sizes()).toEqual([3, 10]);
  },
);

test.each(PATHS)(
  'payloads keep their bytes, and what is not JSON is base64 whatever it claims: %s',
  async (_, settings) => {
    await start({ nodes: 1 });
    await batched({}, settings);
    const exact = '{ "n": 12345678901234567890, "e":1.10, "é":"\\u00e9" }';
    const bodies = { exact, forged: '1},{"id":"forged","payload":2', empty: '', marked: '\ufeff{}' };
    for (const [id, body] of Object.entries(bodies)) await post({ id, body, contentType: 'application/json' });
    await post({ id: 'text', body: '12' });
    await world.time.run(2000);
    const [{ body }] = requests();
    expect(body).toContain(`"payload":${exact}}`);
    const rest = JSON.parse(body).messages.filter(({ id }) => id !== 'exact');
    const entry = (id: string, text: string) => ({
      id,
      eventType: 'a',
      acceptedAt: expect.stringMatching(/Z$/),
      payloadBase64: Buffer.from(text).toString('base64'),
    });
    expect(rest.toSorted((one, other) => one.id.localeCompare(other.id))).toEqual([
      entry('empty', ''),
      entry('forged', bodies.forged),
      entry('marked', bodies.marked),
      entry('text', '12'),
    ]);
  },
);

test.each(PATHS)(
  'no body is over maxBytes, though a transform made it grow, unless its one message is: %s',
  async (_, settings) => {
    await start({ retry });
    await batched({ maxBytes: 2000 }, { ...settings, transform: 'x'.repeat(600) });
    answer('s', () => ({ status: 200, afterMs: 2000 }));
    await postInOrder(20, 2);
    await world.time.run(MINUTE_MS);
    expect(Math.max(...requests().map(({ body }) => body.length))).toBeLessThanOrEqual(2000);
    expect(ids().filter((id) => Number(id.slice(1)) % 2)).toEqual(names(20).filter((_id, index) => index % 2));
    await batched({ maxBytes: 2000 }, { transform: undefined });
    await post({ id: 'large', body: 'x'.repeat(5000) }, { id: 'small' });
    await world.time.run(5000);
    expect([ids().length, sizes().slice(-2), attempts().length]).toEqual([22, [1, 1], 22]);
  },
);

test.each(PATHS)('a key fills whole batches, in order, one request at a time: %s', async (_, settings) => {
  await start({ nodes: 1 });
  await batched({}, settings);
  await post({ id: 'warm', orderingKey: 'k0', url: 'http://warm/' });
  await world.time.run(1000);
  answer('s', () => ({ status: 200, afterMs: 100 }));
  const before = parks();
  await postMany(40, { orderingKey: 'k0' });
  await world.time.run(5000);
  expect([ids(), sizes(), peakConcurrency(requests())]).toEqual([names(40), [10, 10, 10, 10], 1]);
  expect(parks() > before).toBe('maxConcurrency' in settings);
});

test.each([
  [400, 2],
  [413, 2],
  [422, 3000],
])(
  'a %i after %i ms splits a batch until the bad messages stand alone, and costs the others nothing',
  async (status, afterMs) => {
    await start({ nodes: 1, retry });
    await batched({ maxMessages: 32 });
    answer('s', ({ messages }) => ({
      status: messages.some(({ id }) => ['m5', 'm20'].includes(id)) ? status : 200,
      afterMs,
    }));
    await postMany(32);
    await world.time.run(25_000);
    expect([ids().length, requests().length < 25]).toEqual([30, true]);
    expect(attempts().map(({ number }) => number)).toEqual(range(32).map(() => 1));
    const before = requests().length;
    await world.time.run(5 * MINUTE_MS);
    expect([sizes().slice(before), reasons()]).toEqual([
      [1, 1, 1, 1],
      ['exhausted', 'exhausted'],
    ]);
  },
);

test('a status that gives up still splits first, and the rest of its key waits for the bad message', async () => {
  await start({ retry: { ...retry, giveUpOn: [400] } });
  await batched();
  refusing(400, 'm4');
  await postMany(10, { orderingKey: 'k' });
  await world.time.run(10_000);
  expect([ids(), reasons()]).toEqual([names(10).filter((id) => id !== 'm4'), ['refused']]);
  expect(delivered('s')[4].at).toBeGreaterThanOrEqual(world.deadLetters()[0].writtenAt);
});

test.each(PATHS)(
  "an endpoint's failure spends one attempt of each, and the batch comes again with its id: %s",
  async (_, settings) => {
    await start({ nodes: 1, retry });
    await batched({ maxMessages: 50 }, settings);
    answer('s', ({ attempt }) => ({ status: attempt < 3 ? 500 : 200 }));
    await postMany(50);
    await world.time.run(5 * MINUTE_MS);
    expect([sizes(), requests().map(({ attempt }) => attempt), attempts().length]).toEqual([
      [50, 50, 50],
      [1, 2, 3],
      150,
    ]);
    // Fifty messages that fail in one request are one failure to the breaker.
    expect(world.registry.endpoints.get('s')).toBeUndefined();
    await postMany(50, {}, 'other');
    await world.time.run(1000);
    const webhookIds = requests().map(({ webhookId }) => webhookId);
    expect(webhookIds.map((id) => webhookIds.indexOf(id))).toEqual([0, 0, 0, 3]);
  },
);

test('a rate counts requests, those of a split too', async () => {
  await start({ retry });
  await batched({}, { ratePerSecond: 1 });
  refusing(422, 'm3');
  await postMany(50);
  await world.time.run(15_000);
  const gaps = requests()
    .slice(1)
    .map(({ at }, index) => at - requests()[index].at);
  expect([ids().length, Math.min(...gaps) >= 975]).toEqual([49, true]);
});

test('what is scheduled, filtered late or fails its transform leaves the batch, and a pause holds it', async () => {
  await start();
  await batched({}, { filter: 'm 900', status: 'paused' });
  await post({ id: 'm0' }, { id: 'no' }, { id: 'm1' }, { id: 'm2', deliverAt: world.time.now() + MINUTE_MS });
  await world.time.run(10_000);
  expect(ids()).toEqual([]);
  await subscribe('s', { status: 'active' });
  await world.time.run(2 * MINUTE_MS);
  await subscribe('s', { filter: undefined, transform: 'fail' });
  await postMany(3, { orderingKey: 'k' }, 'n');
  await world.time.run(10_000);
  expect([sizes(), reasons()]).toEqual([
    [2, 1],
    ['rejected', 'rejected', 'rejected'],
  ]);
});

test('a 410 disables the subscription once', async () => {
  await start({ nodes: 1 });
  await batched({ maxMessages: 200 });
  answer('s', () => ({ status: 410 }));
  await postMany(200);
  const writes = () => world.broker.written.filter(({ topic, value }) => topic === 'registry' && value).length;
  const before = writes();
  await world.time.run(5000);
  expect([reasons().length, world.registry.subscriptions.get('s').status]).toEqual([200, 'disabled']);
  expect(writes() - before).toBeLessThan(10);
});

test('a long line of one key behind an endpoint that is down ends in one retry span, not one for each batch', async () => {
  const slow = { ...retry, attempts: 10, initialMs: 10 * MINUTE_MS, maxMs: HOUR_MS };
  await start({ nodes: 1, retry: slow });
  await batched();
  answer('s', () => ({ status: 500 }));
  await postMany(60, { orderingKey: 'k' });
  await world.time.run(1.5 * retrySpanMs(slow));
  expect(reasons().length).toBe(60);
});

test('batches can be turned on and off while deliveries wait', async () => {
  await start();
  await subscribe('s', { status: 'paused' });
  await postMany(10, { orderingKey: 'k' });
  await world.time.run(2000);
  await batched({ maxMessages: 6, maxWaitMs: HOUR_MS }, { status: 'active' });
  await world.time.run(2000);
  await subscribe('s', { batch: undefined });
  await world.time.run(2000);
  expect([ids(), requests().map(({ messages }) => messages?.length)]).toEqual([names(10), [6, ...Array(4)]]);
});

test('a batch that was split by a clock that was ahead goes on once the clock is right', async () => {
  await start({ nodes: 1 });
  await batched({ maxWaitMs: 100 });
  const { process } = world.nodes[0];
  answer('s', ({ messages }) => ((process.aheadMs = 0), { status: messages.length > 1 ? 422 : 200 }));
  process.aheadMs = 50 * MINUTE_MS;
  await post({ id: 'm0' }, { id: 'm1' });
  await world.time.run(5 * MINUTE_MS);
  expect([sizes(), ids().sort()]).toEqual([[2, 1, 1], names(2)]);
});
