import { describe, expect, test } from 'vitest';
import { decodePullCall, HOUR_MS, MIB, MINUTE_MS, retrySpanMs, SECOND_MS } from '@hookstream/model';
import { Puller } from './simulation/puller.js';
import { delivered, post, postMany, range, reasons, start, subscribe, world } from './simulation/scenario.js';

/** Ten minutes in all. */
const retry = { attempts: 6, initialMs: 2 * MINUTE_MS, factor: 1, maxMs: 2 * MINUTE_MS };
const SPAN_MS = retrySpanMs(retry);

const pulled = (settings = {}, id = 's') => subscribe(id, { kind: 'pull', url: undefined, ...settings });
const stored = (id = 's') => world.registry.subscriptions.get(id);
const ids = (messages) => messages.map(({ id }) => id);
const receiptsOf = (messages) => messages.map(({ receipt }) => receipt);
const attempts = () => world.journal().flatMap((entry) => entry.attempt ?? []);
const isOwner = (node) => node.worker?.pull({ call: 'hurry', id: '', subscriptionId: 's' }) !== undefined;
const owner = () => world.nodes.find(isOwner);
const other = () => world.nodes.find((node) => !isOwner(node));

function through(nodeOf) {
  const waitFor = (asked = {}, hungUp?) =>
    nodeOf().pulls.receive(stored(), { max: 100, waitMs: 1000, leaseMs: MINUTE_MS, ...asked }, { hungUp });
  const settle = (verdict) => (messages) =>
    world.time.finish(nodeOf().pulls.settle(stored(), verdict, receiptsOf(messages)));
  return { waitFor, receive: (asked?) => world.time.finish(waitFor(asked)), ack: settle('ack'), nack: settle('nack') };
}

async function begin(settings = {}, options = {}) {
  await start({ nodes: 2, retry, ...options });
  await pulled(settings);
  await world.time.run(15 * SECOND_MS);
}
const postAndPark = async (...messages) => (await post(...messages), world.time.run(500));
const many = (count, fields = {}) => range(count).map((index) => ({ id: `m${index}`, ...fields }));

describe.each([
  ['its owner', owner],
  ['another node', other],
])('through %s', (_name, nodeOf) => {
  const { waitFor, receive, ack, nack } = through(nodeOf);

  test('pullers share a subscription with no overlap, and an ack may be repeated', async () => {
    await begin();
    await postAndPark(...many(250));
    const taken = await world.time.finish(Promise.all(range(4).map(() => waitFor())));
    expect(taken.map(({ length }) => length)).toEqual([100, 100, 50, 0]);
    expect(new Set(ids(taken.flat())).size).toBe(250);
    for (let times = 0; times < 2; times++) expect(await ack(taken.flat())).toEqual({ settled: 250, refused: [] });
    await world.time.run(HOUR_MS);
    expect(await receive()).toEqual([]);
    expect(attempts().map(({ number, error }) => [number, error])).toEqual(Array(250).fill([1, undefined]));
    expect(world.broker.liveKeys('pending')).toEqual([]);
  });

  test('a waiting receive gets a message as soon as it is posted, and costs no record meanwhile', async () => {
    await begin();
    const waiting = waitFor({ waitMs: 30 * SECOND_MS });
    await world.time.run(SECOND_MS);
    const written = world.broker.written.length;
    await world.time.run(20 * SECOND_MS);
    expect(world.broker.written.length).toBe(written);
    const postedAt = world.time.now();
    await post({ id: 'a' });
    expect(await world.time.finish(waiting)).toMatchObject([{ id: 'a', attempt: 1, body: 'a' }]);
    expect(world.time.now() - postedAt).toBeLessThan(200);
  });

  test('a nack and a lease that runs out each spend an attempt, and their receipts are then stale', async () => {
    await begin({ retry: { attempts: 2, initialMs: 20 * SECOND_MS } });
    await postAndPark({ id: 'a' });
    const first = await receive();
    expect(await nack(first)).toEqual({ settled: 1, refused: [] });
    expect(await ack(first)).toEqual({ settled: 0, refused: [{ receipt: first[0].receipt, reason: 'stale' }] });
    expect(await receive()).toEqual([]);
    const second = await receive({ waitMs: 30 * SECOND_MS, leaseMs: 5000 });
    expect(second).toMatchObject([{ id: 'a', attempt: 2 }]);
    expect((await ack(first)).settled).toBe(0);
    await world.time.run(6000);
    expect((await ack(second)).refused).toMatchObject([{ reason: 'stale' }]);
    expect(attempts().map(({ error }) => error)).toEqual([
      expect.stringMatching('nack'),
      expect.stringMatching('ran out'),
    ]);
    expect(reasons()).toEqual(['exhausted']);
  });

  test("a forged receipt, or another subscription's, changes nothing", async () => {
    await begin();
    await pulled({}, 't');
    await postAndPark({ id: 'a' });
    const [{ receipt }] = await receive();
    const [ofOther] = await world.time.finish(
      nodeOf().pulls.receive(stored('t'), { max: 1, waitMs: 0, leaseMs: 9000 }),
    );
    const forged = ['', 'é', receipt.slice(0, -1), `${receipt} `, receipt.replace('~1~', '~2~'), ofOther.receipt];
    const refused = forged.map((receipt) => ({ receipt, reason: 'invalid' }));
    expect(await ack(refused)).toEqual({ settled: 0, refused });
    expect(attempts()).toEqual([]);
    expect(await ack([...refused, { receipt }])).toEqual({ settled: 1, refused });
  });

  test("a key's next message waits for the ack of its last", async () => {
    await begin({ retry: { initialMs: 1000 } });
    await postAndPark(...many(3, { orderingKey: 'k' }), { id: 'free' });
    const first = await receive();
    expect(ids(first).sort()).toEqual(['free', 'm0']);
    expect(await receive()).toEqual([]);
    await nack(first.filter(({ id }) => id === 'm0'));
    for (const id of ['m0', 'm1', 'm2']) {
      const next = await receive({ waitMs: 3000 });
      expect(ids(next)).toEqual([id]);
      await ack(next);
    }
  });

  test('a late filter and a transform apply, and the log holds nothing of what they make', async () => {
    await begin({ filter: '7 700', transform: 'shaped' });
    await postAndPark(...many(10));
    expect(await receive({ waitMs: 20 * SECOND_MS })).toMatchObject([{ id: 'm7', body: 'shaped' }]);
    await pulled({ filter: undefined, transform: 'fail' });
    await postAndPark({ id: 'bad' });
    expect(await receive({ waitMs: 5000 })).toEqual([]);
    expect(world.deadLetters()).toMatchObject([{ reason: 'rejected', body: 'bad' }]);
    expect(attempts()).toEqual([]);
    expect(world.broker.written.filter(decodePullCall).some(({ value }) => value.includes('shaped'))).toBe(false);
  });

  test('a schedule, a pause, maxConcurrency and a rate hold', async () => {
    await begin({ status: 'paused', maxConcurrency: 3 });
    await postAndPark(...many(43), { id: 'later', deliverAt: world.time.now() + HOUR_MS });
    expect(await receive()).toEqual([]);
    await pulled({ status: 'active' });
    const first = await receive();
    expect([first.length, await receive()]).toEqual([3, []]);
    await pulled({ maxConcurrency: undefined, ratePerSecond: 2 });
    await ack(first);
    const puller = new Puller(world, 's', { nodes: () => [nodeOf()], urlOf: () => 'http://s/' });
    await world.time.run(10 * SECOND_MS);
    expect(delivered('s').length).toBeOneOf([20, 21]);
    await world.time.run(MINUTE_MS);
    expect(ids(delivered('s'))).toHaveLength(40);
    puller.stop();
  });

  test('a caller that hangs up takes nothing with it', async () => {
    await begin({ transform: 'slow 300' });
    for (const afterMs of [0, 100]) {
      const hungUp = new AbortController();
      const waiting = waitFor({ waitMs: 30 * SECOND_MS }, hungUp.signal).catch(() => []);
      if (afterMs > 0) await post({ id: 'a' });
      await world.time.run(afterMs);
      hungUp.abort();
      expect(await world.time.finish(waiting, 1000)).toEqual([]);
    }
    expect(await receive()).toMatchObject([{ id: 'a', attempt: 1 }]);
  });

  test('a receive that waits while its subscription moves gets nothing of the new tenant', async () => {
    await begin({ tenant: 'one' });
    const waiting = waitFor({ waitMs: 30 * SECOND_MS }).catch(({ code }) => code);
    await pulled({ tenant: 'two' });
    await post({ id: 'a', tenant: 'two' });
    expect(await world.time.finish(waiting)).toBe('NOT_FOUND');
    expect(await receive()).toMatchObject([{ id: 'a', attempt: 1 }]);
  });

  test('an answer is bounded in bytes, and what does not fit comes next', async () => {
    await begin({}, { padding: MIB - 10 });
    await postAndPark(...many(6));
    await world.time.run(2000);
    expect([(await receive()).length, (await receive()).length]).toEqual([4, 2]);
  });

  test('a deletion ends the waits', async () => {
    await begin();
    const waiting = waitFor({ waitMs: 30 * SECOND_MS });
    await world.time.run(SECOND_MS);
    await world.time.finish(world.registry.subscriptions.update('s', () => undefined));
    expect(await world.time.finish(waiting, 500)).toEqual([]);
  });

  test('a stop ends the waits', async () => {
    await begin();
    const node = nodeOf();
    const waiting = waitFor({ waitMs: 30 * SECOND_MS });
    await world.time.run(SECOND_MS);
    node.pulls.drain();
    expect(await world.time.finish(waiting, 500)).toEqual([]);
  });
});

test("an ack gives its messages' places under limits.waiting back", async () => {
  await start({ nodes: 1, retry });
  await world.time.finish(
    world.registry.tenants.update('acme', () => ({ id: 'acme', limits: { waiting: 3 }, createdAt: 0, updatedAt: 0 })),
  );
  await pulled({ tenant: 'acme' });
  await world.time.run(15 * SECOND_MS);
  const { receive, ack } = through(owner);
  for (const round of ['a', 'b']) {
    await postAndPark(...range(4).map((index) => ({ id: `${round}${index}`, tenant: 'acme' })));
    expect((await ack(await receive())).settled).toBe(3);
  }
  expect(reasons()).toEqual(['overflow', 'overflow']);
});

describe('a change of owner', () => {
  test('by a stop keeps the leases, which the next owner settles', async () => {
    await begin();
    const [leaving, staying] = [owner(), other()];
    const { receive, ack, nack } = through(() => staying);
    await postAndPark(...many(4));
    const [acked, nacked, dropped] = await receive({ max: 3 });
    await world.time.finish(leaving.stop());
    const last = await receive({ waitMs: 10 * SECOND_MS });
    expect(last).toHaveLength(1);
    expect([(await ack([acked, ...last])).settled, (await nack([nacked])).settled]).toEqual([2, 1]);
    await world.time.run(4 * MINUTE_MS);
    expect(await receive()).toMatchObject([{ id: nacked.id, attempt: 2 }]);
    expect((await ack([dropped])).settled).toBe(0);
    await world.time.run(SECOND_MS);
    expect(attempts().filter(({ error }) => error?.includes('ran out'))).toHaveLength(1);
  });

  test('that is undone later leaves nothing of maxConcurrency taken', async () => {
    await begin({ maxConcurrency: 2 });
    const [first, { receive, ack }] = [owner(), through(owner)];
    const move = async (step: Promise<unknown>) => (await world.time.finish(step), world.time.run(5 * SECOND_MS));
    await postAndPark(...many(4));
    await move(first.stop());
    const leased = await receive();
    await move(first.start());
    expect([isOwner(first), (await ack(leased)).settled]).toEqual([true, 2]);
    await move(first.stop());
    expect(await receive()).toHaveLength(2);
  });

  test('by a kill repeats only what was leased, and answers the receive that waited', async () => {
    await begin();
    const [dying, staying] = [owner(), other()];
    const { waitFor, receive, ack } = through(() => staying);
    await postAndPark(...many(10));
    await ack(await receive({ max: 4 }));
    const leased = await receive();
    const waiting = waitFor({ waitMs: 30 * SECOND_MS });
    await world.time.run(100);
    dying.kill('lost');
    const again = await world.time.finish(waiting);
    expect(ids(again).sort()).toEqual(ids(leased).sort());
    expect([(await ack(leased)).settled, (await ack(again)).settled]).toEqual([0, 6]);
  });
});

describe('a subscription that nobody polls', () => {
  const { receive, ack } = through(() => world.nodes[0]);
  const isDown = () => world.registry.endpoints.get('s')?.openedAt !== undefined;

  test('is down, and each delivery expires at its own deadline', async () => {
    await begin();
    await postAndPark(...many(30), ...range(3).map((index) => ({ id: `k${index}`, orderingKey: 'k' })));
    await world.time.run(MINUTE_MS);
    expect(isDown()).toBe(false);
    await world.time.run(4 * MINUTE_MS);
    await post({ id: 'late' });
    await world.time.run(SPAN_MS - 5.5 * MINUTE_MS);
    expect([isDown(), reasons()]).toEqual([true, []]);
    await world.time.run(2.5 * MINUTE_MS);
    expect(reasons()).toEqual(Array(33).fill('expired'));
    await world.time.run(5 * MINUTE_MS);
    expect(reasons()).toHaveLength(34);
  });

  test('gives a puller that comes back everything at once, as first attempts', async () => {
    await begin();
    await postMany(80);
    await world.time.run(SPAN_MS / 2);
    expect(isDown()).toBe(true);
    const all = await receive({ waitMs: 0 });
    expect(all.map(({ attempt }) => attempt)).toEqual(Array(80).fill(1));
    await ack(all);
    await postAndPark(...many(80, { eventType: 'b' }));
    await world.time.run(SECOND_MS);
    expect([isDown(), (await receive({ waitMs: 0 })).length]).toEqual([false, 80]);
  });

  test('loses nothing while it is paused, or while its puller is only slow', async () => {
    await begin({ status: 'paused' });
    await postMany(40);
    await world.time.run(3 * SPAN_MS);
    await pulled({ status: 'active' });
    for (let times = 0; times < 40; times++) {
      await ack(await receive({ max: 1 }));
      await world.time.run(MINUTE_MS);
    }
    expect([isDown(), reasons(), attempts().length]).toEqual([false, [], 40]);
  });

  test('is disabled after its disableAfterMs', async () => {
    await begin({ disableAfterMs: 3 * MINUTE_MS });
    await postMany(2);
    await world.time.run(7 * MINUTE_MS);
    expect([stored().status, reasons()]).toEqual(['disabled', ['disabled', 'disabled']]);
  });

  test('deletes itself if it is temporary, and not while it is polled', async () => {
    await begin({ deleteAfterIdleMs: 5 * MINUTE_MS });
    const puller = new Puller(world, 's', { nodes: () => world.nodes, urlOf: () => 'http://s/' });
    await world.time.run(20 * MINUTE_MS);
    puller.stop();
    await world.time.run(MINUTE_MS);
    await postMany(3);
    await world.time.run(3 * MINUTE_MS);
    expect([stored()?.id, isDown()]).toEqual(['s', false]);
    await world.time.run(3 * MINUTE_MS);
    expect([stored(), reasons(), world.broker.liveKeys('pending')]).toEqual([undefined, [], []]);
  });
});

test("a tenant's waiting receives are bounded, and shut out no other tenant", async () => {
  await begin({ tenant: 'greedy' }, { nodes: 1 });
  await pulled({ tenant: 'modest' }, 't');
  const wait = (id) => world.nodes[0].pulls.receive(stored(id), { max: 1, waitMs: 5000, leaseMs: 5000 });
  const ends = await world.time.finish(Promise.allSettled([...range(300).map(() => wait('s')), wait('t')]));
  expect(ends.map(({ status }) => status)).toEqual(
    range(301).map((index) => (index < 256 || index === 300 ? 'fulfilled' : 'rejected')),
  );
});
