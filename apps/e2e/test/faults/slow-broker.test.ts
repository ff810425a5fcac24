import { API, gate, limitReading, loginLimit, startProxy, testBrokers, until, isOnRedpanda } from '@hookstream/testkit';
import { describe, expect, it } from 'vitest';
import { Cluster, subscriber } from '../../src/index.js';
import { IS_LONG } from './traffic.js';

const PAYLOAD = 'x'.repeat(40_000);

async function postBacklog(node, webhookUrl, count) {
  for (let index = 0; index < count; index++)
    await node.send({ eventType: 'a', id: `m${index}`, webhookUrl, payload: PAYLOAD });
}

describe.runIf(testBrokers()).concurrent('a slow broker', { timeout: 300_000 }, () => {
  it('a node starts on four logins a second, and works a backlog off at 200 kB/s', async (t) => {
    await using cluster = new Cluster('kafka');
    const [door, receiver] = [await cluster.start({ HOOKSTREAM_ROLES: 'ingest' }), await subscriber()];
    const count = IS_LONG ? 300 : 30;
    await postBacklog(door, receiver.url, count);

    const proxy = await startProxy(t, loginLimit(4, '[5c1e]: Too many connects'));
    proxy.bytesPerSecond = 200_000;
    const login = { KAFKA_SASL_MECHANISM: 'PLAIN', KAFKA_SASL_USERNAME: 'a', KAFKA_SASL_PASSWORD: 'b' };
    const node = await cluster.start({ KAFKA_BROKERS: proxy.brokers.join(), ...login });
    const startedAt = performance.now();
    await until(() => receiver.requests.length >= count, 'the backlog', 200_000);
    const tookMs = Math.round(performance.now() - startedAt);
    await cluster.settled('events.a');
    console.log(`slow link: ${JSON.stringify({ acknowledged: count, arrived: receiver.requests.length, tookMs })}`);
    expect(new Set(receiver.requests.map(({ headers }) => headers['webhook-message-id'])).size).toBe(count);
    expect(receiver.requests).toHaveLength(count);

    proxy.onRequest = (api, frame) => api === API.fetch && frame.includes('events.a') && gate().passed;
    await until(async () => /records cannot be fetched/.test((await node.get('/readyz')).text), 'the node to say so');
    expect((await node.get('/readyz')).status).toBe(503);
    proxy.onRequest = () => undefined;
    await node.ready();
  });

  it.skipIf(isOnRedpanda())('a node waits for a read quota, and names it', async (t) => {
    await using cluster = new Cluster('kafka');
    const [door, receiver] = [await cluster.start({ HOOKSTREAM_ROLES: 'ingest,admin' }), await subscriber()];
    await postBacklog(door, receiver.url, 40);
    const clientId = `${cluster.prefix}limited`;
    await limitReading(t, clientId, 100_000);
    (await cluster.add({ HOOKSTREAM_ROLES: 'worker', KAFKA_CLIENT_ID: clientId })).spawn();
    const problems = async () => (await door.get('/v1/status')).body.problems;
    const { cause } = await until(async () => (await problems()).find(({ kind }) => kind === 'broker_slow'));
    expect(cause).toMatch(new RegExp(`${clientId} wait .*consumer_byte_rate`));
    await until(() => receiver.requests.length >= 40, 'the backlog', 200_000);
    await cluster.settled('events.a');
    expect(receiver.requests).toHaveLength(40);
  });
});
