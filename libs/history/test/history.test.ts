import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { bodyKeyOf, encodeBodies, encodeState, LIMITS, MIB, SHARE_FROM_BYTES, systemClock } from '@hookstream/model';
import { tempDir, until } from '@hookstream/testkit';
import { ALL_TOPICS, explain } from '../src/index.js';
import { deliveryOf } from './entries.js';
import { startCluster } from './fixture.js';

describe('a payload', () => {
  it('is found by its time when a failover has shifted the offsets', async () => {
    const cluster = await startCluster();
    await cluster.deliver(
      [1, 2, 3].map((number) => cluster.message(number)),
      { shift: 1 },
    );
    await cluster.deliver([cluster.message(4, { acceptedAt: Date.now() + 30_000 })], { shift: -1 });
    const { messages } = await cluster.node();
    for (const id of ['m1', 'm3', 'm4']) expect((await messages.get(id, {})).body).toBe(id);
  });
});

describe('deliveries that share a parked payload', () => {
  it('are each counted and shown, although the journal has forgotten them, and end one by one', async () => {
    const cluster = await startCluster();
    const all = ['sub_a', 'sub_b'].map((to) => deliveryOf(cluster.message(1), to));
    const body = 'x'.repeat(SHARE_FROM_BYTES);
    const progress = { attempts: 0, dueAt: 0 };
    const shared = encodeBodies(
      all.map((delivery) => ({ delivery, progress })),
      Buffer.from(body),
    );
    expect(shared).toHaveLength(1);
    await cluster.append(cluster.topics.pending, shared);
    const { history, messages } = await cluster.node();
    const waiting = async () => {
      await until(() => history.index.catchUp(ALL_TOPICS));
      return [...(await history.store.endpoints())].map(([endpoint, { backlog }]) => [endpoint, backlog]);
    };
    expect(await waiting()).toEqual([
      ['sub_a', 1],
      ['sub_b', 1],
    ]);
    expect(await messages.get('m1', {})).toMatchObject({ status: 'pending', body, deliveries: { length: 2 } });

    const ended = [
      encodeState(all[0].key, { ...progress, end: 'settled' }),
      { key: bodyKeyOf(all[0].key), value: null },
    ];
    await cluster.append(cluster.topics.pending, ended);
    expect([await waiting(), (await messages.get('m1', {})).body]).toEqual([[['sub_b', 1]], body]);
  });
});

describe('an answer', () => {
  const bytesOf = (answer) => Buffer.byteLength(JSON.stringify(answer));

  it('of large dead letters ends early, and the next goes on from there', async () => {
    const cluster = await startCluster();
    const url = `http://a.test/${'x'.repeat(8000)}`;
    const ids = await cluster.kill(
      Array.from({ length: 150 }, (_, number) => deliveryOf(cluster.message(number, { url }))),
    );
    const { history, deadLetters } = await cluster.node();
    await until(() => history.index.catchUp(ALL_TOPICS));
    const first = await deadLetters.list({ state: 'open' }, undefined, 200);
    const second = await deadLetters.list({ state: 'open' }, first.next, 200);
    expect(bytesOf(first.data) / LIMITS.pageBytes).toBeCloseTo(1, 1);
    expect([[...first.data, ...second.data].map(({ id }) => id), second.next]).toEqual([ids.reverse(), undefined]);
  });

  it("counts the escapes in its transforms' results", async () => {
    const cluster = await startCluster();
    const deliveries = ['sub_a', 'sub_b', 'sub_c'].map((endpoint) => ({ endpoint, attempts: [] }));
    for (const { endpoint } of deliveries) await cluster.subscribe(endpoint, { transform: 'payload' });
    const expressions = { transform: async () => ({ ok: true, value: { body: Buffer.alloc(MIB) } }) };
    const deps = { registry: cluster.registry, expressions, clock: systemClock };
    const answer = await explain(deps, { status: 'delivered', body: '{}', deliveries }, {});
    expect(answer.deliveries.map(({ transformed }) => 'body' in transformed)).toEqual([true, false, false]);
    expect(bytesOf(answer)).toBeLessThan(7 * MIB);
  });
});

describe('a search that finds nothing', () => {
  it.for(['messages', 'deliveries', 'deadLetters'])('is refused among %s until history has caught up', async (kind) => {
    const cluster = await startCluster();
    const tagged = (number) => cluster.message(number, { tags: [`order:${number}`] });
    const store = (one) => Promise.all([cluster.deliver([one]), cluster.kill([deliveryOf(one)])]);
    let gate = Promise.resolve();
    const follow = (take) => cluster.log.follow((batch) => gate.then(() => take(batch)));
    await store(tagged(1));
    const node = await cluster.node({ log: { ...cluster.log, follow } });
    const state = kind === 'deadLetters' ? { state: 'open' } : {};
    const found = async (filter) => (await node[kind].list({ ...filter, ...state }, undefined, 9)).data.length;
    await until(() => found({ tag: 'order:1' }));
    await until(() => node.history.index.catchUp(ALL_TOPICS));

    let open;
    gate = new Promise((resolve) => (open = resolve));
    await store(tagged(2));
    const filters = [{ tag: 'order:2' }, { tag: 'order:1' }, { tenant: 'other' }];
    const answers = await Promise.all(filters.map((filter) => found(filter).catch(({ code }) => code)));
    open();
    expect(answers).toEqual(['UNAVAILABLE', 1, 0]);
    await until(async () => (await found({ tag: 'order:2' })) > 0 && (await found({ tag: 'order:3' })) === 0);
  });
});

describe('the index', () => {
  it.for(['writer', 'reader'])('is started again when its %s dies, and misses nothing', async (which) => {
    const cluster = await startCluster();
    const { history, threads } = await cluster.node();
    await cluster.deliver([cluster.message(1)]);
    await history.stats({});
    await threads[which === 'writer' ? 0 : 1].terminate();
    await cluster.deliver([cluster.message(2)]);
    await until(async () => (await history.stats({})).totals.delivered === 2);
    expect(threads).toHaveLength(4);
  });

  it("goes on writing during a read, and gives a tenant's read its turn before another's backlog", async () => {
    const cluster = await startCluster();
    const { history, threads } = await cluster.node();
    await history.stats({});
    const [, reader] = threads;
    const { postMessage } = reader;
    const held = [];
    reader.postMessage = (call) => held.push(call);
    const order = [];
    const reads = ['a', 'a', 'a', 'a', 'b'].map((tenant) =>
      history.store.places({ tenant }, undefined, 9).then(({ length }) => order.push(`${tenant}: ${length}`)),
    );

    await cluster.deliver([cluster.message(1, { tenant: 'b' })]);
    await until(() => history.index.catchUp(ALL_TOPICS));
    expect([(await history.index.status()).behind, order]).toEqual([0, []]);
    reader.postMessage = postMessage;
    for (const call of held) postMessage(call);
    await Promise.all(reads);
    expect(order.slice(0, 3)).toContain('b: 1');
  });

  it('is rebuilt when its file is not a database', async () => {
    const cluster = await startCluster();
    await cluster.deliver([cluster.message(1)]);
    const file = join(tempDir(), 'history.db');
    writeFileSync(file, 'x'.repeat(8192));
    expect((await (await cluster.node({ file })).messages.get('m1', {})).status).toBe('delivered');
  });
});
