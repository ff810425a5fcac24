import { copyFileSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { canStartKafka, startKafka, until } from '@hookstream/testkit';
import { describe, expect, it } from 'vitest';
import { Cluster, subscriber } from '../../src/index.js';

const ONE_PARTITION = {
  HOOKSTREAM_EVENT_PARTITIONS: '1',
  HOOKSTREAM_JOURNAL_PARTITIONS: '1',
  HOOKSTREAM_ORDERED_PARTITIONS: '1',
  HOOKSTREAM_PENDING_PARTITIONS: '1',
};
const ids = (name, count) => Array.from({ length: count }, (_, index) => `${name}${index}`);
const idsAt = ({ requests }) => requests.map(({ headers }) => headers['webhook-message-id']);
const lossesOf = async (node) => (await node.get('/v1/status')).body.problems.filter(isLoss);
const isLoss = ({ kind }) => kind === 'records_lost';
const listed = async (node) => (await node.get('/v1/messages?limit=100')).body.data.map(({ id }) => id);
const lettersOf = async (node) => (await node.get('/v1/dead-letters')).body.data.map(({ messageId }) => messageId);

async function sendAll(node, names, fields) {
  for (const id of names) await node.send({ eventType: 'a', id, payload: { id }, ...fields });
}

describe('a log that lost its end', { timeout: 300_000 }, () => {
  it.runIf(canStartKafka())('on one broker: all that is posted afterwards arrives, and nothing old', async (t) => {
    const kafka = await startKafka();
    t.onTestFinished(() => kafka.stop());
    const [broker] = kafka.nodes;
    await using cluster = new Cluster('kafka', { KAFKA_BROKERS: kafka.brokers.join(), ...ONE_PARTITION });
    const [good, gone, paused] = [await subscriber(), await subscriber(410), await subscriber()];
    const [worker, door] = [await cluster.start(), await cluster.start({ HOOKSTREAM_ROLES: 'ingest' })];
    const { id: held } = (await worker.post('/v1/subscriptions', { url: paused.url, eventTypes: ['o'] })).body;
    await worker.post(`/v1/subscriptions/${held}/pause`);
    const ordered = { eventType: 'o', orderingKey: 'k' };
    await sendAll(worker, ids('old', 20), { webhookUrl: good.url });
    await sendAll(worker, ['dead'], { eventType: 'd', webhookUrl: gone.url });
    await cluster.records('dlt.d', 1);

    const cutTopics = ['events.a', 'ordered', 'pending', 'journal', 'dlt.d', 'registry'].map(
      (name) => cluster.prefix + name,
    );
    const cuts = await cluster.withLog((log) =>
      Promise.all(cutTopics.map((topic) => log.endOffset({ topic, partition: 0 }))),
    );
    await sendAll(worker, ids('cut', 10), { webhookUrl: good.url });
    await sendAll(worker, ids('first', 3), ordered);
    await sendAll(worker, ['lostLetter'], { eventType: 'd', webhookUrl: gone.url });
    await worker.post('/v1/subscriptions', { name: 'late', url: good.url, eventTypes: ['late'] });
    await until(async () => (await lettersOf(worker)).length === 2);
    for (const topic of ['events.a', 'events.d', 'ordered']) await cluster.consumed(topic);
    await until(async () => (await listed(worker)).length === 35);
    await cluster.consumed('pending');
    await Promise.all([worker.kill(), broker.kill()]);
    cutTopics.forEach((topic, index) => broker.cutLog(topic, 0, cuts[index]));

    // The log grows past the commit before any worker looks.
    await broker.start();
    await door.logged(/Wrote back what the registry had lost/);
    await until(async () => (await door.get('/readyz')).status === 200);
    await sendAll(door, ['cut9', 'old0', ...ids('new', 29)], { webhookUrl: good.url });
    await sendAll(door, ids('second', 4), ordered);
    await sendAll(door, ['dead2'], { eventType: 'd', webhookUrl: gone.url });
    await worker.start();
    await until(() => good.requests.length >= 60, 'the new messages');
    for (const topic of ['events.a', 'ordered']) await cluster.consumed(topic);
    // A lost message that its caller posts again is new to the log.
    expect(idsAt(good).slice(30).sort()).toEqual(['cut9', ...ids('new', 29)].sort());

    await worker.post(`/v1/subscriptions/${held}/resume`);
    await paused.received(7);
    expect(idsAt(paused)).toEqual([...ids('first', 3), ...ids('second', 4)]);
    await until(async () => String((await lettersOf(worker)).sort()) === 'dead,dead2', 'the letters that are left');
    expect(await listed(worker)).toEqual(expect.arrayContaining(ids('new', 29)));
    expect((await worker.get('/v1/messages/new0')).body.body).toBe('{"id":"new0"}');
    expect((await worker.get('/v1/messages/cut0')).body.body).toBeUndefined();
    expect((await worker.get('/v1/subscriptions')).body.data).toContainEqual(expect.objectContaining({ name: 'late' }));
    const cause = `the log lost the end of ${cutTopics[0]}/0: at least 10 records, from offset 20 on`;
    await until(async () => (await lossesOf(worker)).some((problem) => problem.cause === cause), cause);
  });

  it('an embedded log that is restored beside newer indexes', async () => {
    await using cluster = new Cluster('embedded', ONE_PARTITION);
    const [good, gone] = [await subscriber(), await subscriber(410)];
    const node = await cluster.start();
    const [file, copy] = ['log.db', 'copy'].map((name) => join(node.dataDir, name));
    await sendAll(node, ['old'], { webhookUrl: good.url });
    await sendAll(node, ['dead'], { webhookUrl: gone.url });
    await cluster.settled('events.a');
    await node.stop();
    expect(existsSync(`${file}-wal`)).toBe(false);
    copyFileSync(file, copy);

    await node.start();
    await sendAll(node, ids('cut', 3), { webhookUrl: good.url });
    await sendAll(node, ['lostLetter'], { webhookUrl: gone.url });
    await until(async () => (await lettersOf(node)).length === 2 && (await listed(node)).length === 6);
    await node.stop();
    copyFileSync(copy, file);

    // With no index open, the log grows past all their checkpoints.
    await node.start({ HOOKSTREAM_ROLES: 'ingest' });
    await sendAll(node, [...ids('new', 8), 'cut0'], { webhookUrl: good.url });
    await node.restart({ HOOKSTREAM_ROLES: 'ingest,worker' });
    for (const id of ['dead2', 'dead3']) await sendAll(node, [id], { webhookUrl: gone.url });
    await cluster.settled('events.a');
    await node.restart({ HOOKSTREAM_ROLES: 'ingest,worker,admin' });
    expect(idsAt(good).slice(4).sort()).toEqual(['cut0', ...ids('new', 8)]);
    await until(async () => String((await lettersOf(node)).sort()) === 'dead,dead2,dead3', 'the letters that are left');
    expect(await listed(node)).toEqual(expect.arrayContaining(ids('new', 8)));
    await until(async () => (await lossesOf(node)).length > 0, 'the loss to be reported');
  });
});
