import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { encodeBody, encodeDeadLetter, encodeHeartbeat, silentLogger, systemClock } from '@hookstream/model';
import { tempDir, until } from '@hookstream/testkit';
import { startHeartbeat } from '../src/index.js';
import { deliveryOf, journal, outcome, routed } from './entries.js';
import { actor, startCluster } from './fixture.js';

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

  it('comes from a waiting delivery or a dead letter once its topic has lost it', async () => {
    const cluster = await startCluster();
    const [waiting, dead, lost] = [1, 2, 3].map((number) => deliveryOf(cluster.message(number)));
    await cluster.append(cluster.topics.pending, [encodeBody(waiting, Buffer.of(0xff), { attempts: 0, dueAt: 1 })]);
    await cluster.append(cluster.topics.journal, [journal(routed(dead), outcome(dead, 'dead'), routed(lost))]);
    await cluster.kill([dead]);
    const { messages, history } = await cluster.node();
    await history.status();
    expect(await messages.get('m1', {})).toMatchObject({ status: 'pending', bodyBase64: '/w==' });
    expect(await messages.get('m2', {})).toMatchObject({ status: 'dead', body: 'm2' });
    expect(await messages.get('m3', {})).not.toHaveProperty('body');
    await expect(messages.resend('m3', {}, {}, actor)).rejects.toThrow('no longer holds its payload');
  });
});

describe('a resend', () => {
  it('has the filter run again only where no attempt shows that it passed', async () => {
    const cluster = await startCluster();
    await Promise.all(['sub_a', 'sub_b'].map((id) => cluster.subscribe(id)));
    const message = cluster.message(1);
    await cluster.deliver([message]);
    await cluster.append(cluster.topics.journal, [
      journal(...['sub_b', 'sub_deleted'].map((id) => routed(deliveryOf(message, id)))),
    ]);
    const { messages } = await cluster.node();
    const resent = await messages.resend('m1', {}, {}, actor);
    expect(
      resent.deliveries
        .filter(({ redelivery }) => redelivery)
        .map(({ url }) => url)
        .sort(),
    ).toEqual(['http://***@sub_a.test/', 'http://***@sub_b.test/']);
    const parked = (await cluster.pending()).map(({ delivery }) => [delivery.endpoint, delivery.unfiltered]);
    expect(Object.fromEntries(parked)).toStrictEqual({ sub_a: undefined, sub_b: true });
    await expect(messages.resend('m1', {}, { subscriptionId: 'sub_deleted' }, actor)).rejects.toThrow(
      'has been deleted',
    );
  });
});

describe('a replay', () => {
  it("to a corrected URL seals that URL's password, keeps the headers and drops the old password", async () => {
    const cluster = await startCluster();
    const { keyring } = cluster.registry;
    const sealed = keyring.seal(JSON.stringify({ userInfo: 'old:secret', headers: { 'x-a': '1' } }));
    const ids = await cluster.kill(
      [1, 2].map((n) => deliveryOf(cluster.message(n, { url: 'http://***@old.test/', sealed }))),
    );
    const { deadLetters } = await cluster.node();
    await deadLetters.replay({ id: ids[0] }, 'https://new:pass@new.test/a%2Fb', actor);
    await deadLetters.replay({ id: ids[1] }, 'https://new.test/', actor);
    const [first, second] = (await cluster.pending()).map(({ delivery }) => delivery);
    expect(first).toMatchObject({ endpoint: 'https://new.test', message: { url: 'https://***@new.test/a%2Fb' } });
    expect(JSON.parse(keyring.open(first.message.sealed))).toEqual({ userInfo: 'new:pass', headers: { 'x-a': '1' } });
    expect(JSON.parse(keyring.open(second.message.sealed))).toEqual({ headers: { 'x-a': '1' } });
    await expect(deadLetters.replay({ id: ids[0] }, undefined, actor)).rejects.toMatchObject({ code: 'CONFLICT' });
  });

  it('keeps its sequence, and routes a conflicting repeat anew', async () => {
    const cluster = await startCluster();
    await cluster.subscribe('sub_a');
    const sequence = { epoch: 1, offset: 7 };
    const [ordered] = await cluster.kill([{ ...deliveryOf(cluster.message(1)), sequence }]);
    const [conflict] = await cluster.kill([{ key: 'rec2.x.0', endpoint: '', message: cluster.message(2) }], {
      reason: 'id_conflict',
    });
    const { deadLetters } = await cluster.node();
    for (const id of [ordered, conflict]) await deadLetters.replay({ id }, undefined, actor);
    const [first, second] = await cluster.pending();
    expect(first).toMatchObject({ delivery: { sequence }, progress: { attempts: 0 } });
    expect([first.delivery.unfiltered, second.delivery.unfiltered, second.delivery.endpoint]).toEqual([
      undefined,
      true,
      'sub_a',
    ]);
  });

  it('writes an unreadable record back only to a topic of messages', async () => {
    const cluster = await startCluster();
    const letterFrom = (id, topic) => {
      const origin = { topic, partition: 0, offset: 0, key: btoa('k'), headers: { hookstream: btoa('{"v":2}') } };
      const letter = { id, eventType: 'order.created', at: 1, reason: 'unreadable', attempts: 0, origin };
      return encodeDeadLetter(letter, Buffer.from('as it was'));
    };
    const letters = [letterFrom('dl_1', cluster.events.name), letterFrom('dl_2', cluster.topics.registry.name)];
    await cluster.append(cluster.topics.deadLetters('order.created'), letters);
    const { deadLetters } = await cluster.node();
    await deadLetters.replay({ id: 'dl_1' }, undefined, actor);
    await expect(deadLetters.replay({ id: 'dl_2' }, undefined, actor)).rejects.toThrow('cannot be written back');
    const { records } = await cluster.log.read({ topic: cluster.events.name, partition: 0, offset: 0 });
    expect(records.map(({ key, value, headers }) => `${key}|${value}|${headers.hookstream}`)).toEqual([
      'k|as it was|{"v":2}',
    ]);
    expect((await deadLetters.get({ id: 'dl_2' })).state).toBe('open');
  });
});

describe('the index', () => {
  it('is started again when its thread dies, and misses nothing', async () => {
    const cluster = await startCluster();
    const { history, threads } = await cluster.node();
    await cluster.deliver([cluster.message(1)]);
    await history.status();
    await threads[0].terminate();
    await cluster.deliver([cluster.message(2)]);
    await until(async () => (await history.stats({})).totals.delivered === 2);
    expect(threads).toHaveLength(2);
  });

  it('is rebuilt when its file is not a database', async () => {
    const cluster = await startCluster();
    await cluster.deliver([cluster.message(1)]);
    const file = join(tempDir(), 'history.db');
    writeFileSync(file, 'x'.repeat(8192));
    expect((await (await cluster.node({ file })).messages.get('m1', {})).status).toBe('delivered');
  });

  it('says that it is rebuilding, and neither counts, acts nor denies until it is whole', async () => {
    const cluster = await startCluster();
    const [id] = await cluster.kill([deliveryOf(cluster.message(1))]);
    let release;
    const held = new Promise((resolve) => (release = resolve));
    const log = { ...cluster.log, follow: (onBatch) => cluster.log.follow((batch) => held.then(() => onBatch(batch))) };
    const clock = {
      ...systemClock,
      after: (delayMs, task) => systemClock.after(delayMs === 8000 ? 500 : delayMs, task),
    };
    const { history, operations, deadLetters } = await cluster.node({ log, clock });
    const work = { kind: 'discard', filter: { state: 'open' } };
    const refused = [operations.dryRun(work), operations.start(work, { actor }), deadLetters.get({ id })];
    const refusals = Promise.all(refused.map((call) => expect(call).rejects.toThrow('still being rebuilt')));
    await until(() =>
      history.status().then((status) => status.history.state === 'rebuilding' && status.history.behind === 1),
    );
    await refusals;
    release();
    await until(async () => (await history.status()).history.state === 'ready');
    expect(await until(() => operations.dryRun(work))).toMatchObject({ total: 1 });
  });
});

describe('status', () => {
  it('gives lag, and the nodes that have neither stopped nor fallen silent', async () => {
    const cluster = await startCluster();
    const { log, topics } = cluster;
    await cluster.deliver([cluster.message(1), cluster.message(2)]);
    const load = { buffers: [{ name: 'writes', used: 9, limit: 9, unit: 'bytes' }], pushingBack: ['the log is slow'] };
    const node = (id) => ({ id, host: 'h', version: '1', roles: ['worker'] });
    const start = (id) =>
      startHeartbeat({
        log,
        topic: topics.heartbeats,
        clock: systemClock,
        logger: silentLogger,
        node: node(id),
        load: () => load,
      });
    const [alive, leaving] = [await start('alive'), await start('leaving')];
    await leaving.stop();
    await cluster.append(topics.heartbeats, [
      encodeHeartbeat({ ...node('silent'), ...load, startedAt: 0, at: Date.now() - 60_000 }),
    ]);
    expect(await (await cluster.node()).history.status()).toMatchObject({
      lag: 2,
      eventTypes: [{ name: 'order.created', lag: 2 }],
      nodes: [{ id: 'alive', ...load }],
    });
    await alive.stop();
  });

  it('is still answered when the log is not', async () => {
    const cluster = await startCluster();
    await cluster.kill([deliveryOf(cluster.message(1))]);
    const log = { ...cluster.log };
    const { history } = await cluster.node({ log });
    await history.status();
    log.endOffset = () => Promise.reject(new Error('no broker answers'));
    expect(await history.status()).toMatchObject({
      log: { reachable: false, error: 'no broker answers' },
      deadLetters: 1,
    });
  });
});
