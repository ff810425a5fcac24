import { describe, expect, it } from 'vitest';
import { deliveryOf } from '@hookstream/history/test/entries';
import { DAY_MS, encodeBody, refOf, systemClock } from '@hookstream/model';
import { until } from '@hookstream/testkit';
import { actor, startCluster } from './fixture.js';

const range = (from, to) => Array.from({ length: to - from }, (_, place) => from + place);
const open = { state: 'open' };

/** Counts now, and resolves with what starts the counted work later. */
async function counted({ operations, finished }, work) {
  const { asOf, ...counts } = await operations.dryRun(work);
  const run = async () => finished((await operations.start({ ...work, asOf: Date.parse(asOf) }, { actor })).id);
  return { ...counts, run };
}

describe('dead letters', () => {
  const kill = (cluster, numbers, fields) =>
    cluster.kill(numbers.map((number) => deliveryOf(cluster.message(number, fields), fields?.url)));

  it.for([
    ['discard', 0],
    ['replay', 0],
    ['discard', DAY_MS],
    ['replay', -DAY_MS],
  ])('a %s takes only what was counted, with the clock off by %i ms', async ([kind, offMs]) => {
    const cluster = await startCluster();
    await cluster.subscribe('sub_a');
    await kill(cluster, range(0, 100));
    const node = await cluster.node({ clock: { ...systemClock, now: () => Date.now() + offMs } });
    const { total, run } = await counted(node, { kind, filter: open });
    await kill(cluster, range(100, 130));
    expect([total, await run()]).toMatchObject([100, { total: 100, done: 100 }]);
    expect((await node.deadLetters.groups(open)).total).toBe(30);
  });

  it('a replay of the discarded leaves older ones that a colleague discards meanwhile', async () => {
    const cluster = await startCluster();
    await cluster.subscribe('sub_a');
    const ids = await kill(cluster, range(0, 5));
    const node = await cluster.node();
    await (await counted(node, { kind: 'discard', filter: { ...open, ids: ids.slice(3) } })).run();
    const mine = await counted(node, { kind: 'replay', filter: { state: 'discarded' } });
    await (await counted(node, { kind: 'discard', filter: open })).run();
    expect([mine.total, await mine.run()]).toMatchObject([2, { total: 2, done: 2 }]);
  });

  it("are found and taken by their message's id, webhook-id or ref", async () => {
    const cluster = await startCluster();
    await kill(cluster, [1, 2], { id: 'order-77', webhookId: 'order-77_paid' });
    await kill(cluster, [3], { id: 'order-77', webhookId: 'order-77_acme', tenant: 'acme', tags: ['x'] });
    await kill(cluster, [4]);
    const node = await cluster.node();
    const [first, second, third] = [1, 2, 3].map((number) => refOf(cluster.message(number).recordId));
    for (const [filter, refs] of [
      [{ messageId: 'order-77' }, [third, second, first]],
      [{ messageId: 'order-77', tag: 'x' }, [third]],
      [{ messageId: 'order-77_paid' }, [second, first]],
      [{ messageId: first }, [first]],
      [{ messageId: first, tenant: 'acme' }, []],
    ]) {
      const { data } = await node.deadLetters.list({ ...open, ...filter }, undefined, 9);
      expect(data.map(({ ref }) => ref)).toEqual(refs);
    }
    const { run } = await counted(node, { kind: 'discard', filter: { ...open, messageId: 'order-77_paid' } });
    expect(await run()).toMatchObject({ total: 2, done: 2 });
  });

  it.for(['globex', undefined])('of acme and of %s cannot go to one corrected URL', async (other) => {
    const cluster = await startCluster();
    await kill(cluster, [1], { url: 'http://shared.test/acme', tenant: 'acme' });
    await kill(cluster, [2], { url: 'http://shared.test/other', tenant: other });
    const node = await cluster.node();
    const work = { kind: 'replay', filter: open, webhookUrl: 'http://new.test/' };
    await expect(node.operations.dryRun(work)).rejects.toThrow('more than one tenant');
    await expect(node.operations.start(work, { actor })).rejects.toThrow('more than one tenant');
    await (await counted(node, { ...work, filter: { ...open, tenant: 'acme' } })).run();
    expect(await cluster.pending()).toMatchObject([{ delivery: { message: { id: 'm1', url: 'http://new.test/' } } }]);
  });
});

describe('waiting deliveries', () => {
  const failedOnce = { attempts: 1, dueAt: Date.now() + DAY_MS };
  const park = (cluster, deliveries, progress = failedOnce) =>
    cluster.append(
      cluster.topics.pending,
      deliveries.map((one) => encodeBody(one, Buffer.from('{}'), progress)),
    );
  const noted = async (cluster) =>
    (await cluster.pending()).filter(({ kind }) => kind === 'mark').map(({ deliveryKey }) => deliveryKey);

  it.for(['cancel', 'retry'])('a %s takes the tag that was counted, and nothing that came since', async (kind) => {
    const cluster = await startCluster();
    const tagged = (number, fields, run) =>
      deliveryOf(cluster.message(number, { tags: ['x'], ...fields }), 'sub_a', run);
    await park(cluster, [tagged(1), deliveryOf(cluster.message(2))]);
    const node = await cluster.node();
    const { total, run } = await counted(node, { kind, filter: { tag: 'x' } });
    const countedAt = Date.now();
    await until(() => Date.now() > countedAt + 1);
    // A new message, and an old one that a colleague has sent again.
    await park(cluster, [tagged(3, { acceptedAt: Date.now() }), tagged(0, {}, 'r1')]);
    expect([total, await run()]).toMatchObject([1, { total: 1, done: 1 }]);
    expect(await noted(cluster)).toEqual([tagged(1).key]);
  });

  it('a retry takes the picked messages of one endpoint, and says that it left a scheduled one', async () => {
    const cluster = await startCluster();
    const [one, other] = [1, 2].map((number) => cluster.message(number));
    const later = cluster.message(3, { deliverAt: failedOnce.dueAt });
    await park(cluster, [deliveryOf(one), deliveryOf(one, 'sub_b'), deliveryOf(other)]);
    await park(cluster, [deliveryOf(later)], { ...failedOnce, attempts: 0 });
    const filter = { subscriptionId: 'sub_a', recordIds: [one.recordId, later.recordId] };
    const { run, ...counts } = await counted(await cluster.node(), { kind: 'retry', filter });
    const expected = { total: 2, skipped: 1, skipReason: expect.stringContaining('scheduled') };
    expect([counts, await run()]).toMatchObject([expected, { ...expected, done: 1 }]);
    expect(await noted(cluster)).toEqual([deliveryOf(one).key]);
  });
});

it('a backfill leaves out what was accepted after it was counted', async () => {
  const cluster = await startCluster();
  const subscription = await cluster.subscribe('sub_new');
  await cluster.deliver([cluster.message(1)]);
  const { run } = await counted(await cluster.node(), { kind: 'backfill', subscription, since: 0 });
  await cluster.deliver([cluster.message(2, { acceptedAt: Date.now() + 2 })]);
  expect(await run()).toMatchObject({ total: 1, done: 1 });
});
