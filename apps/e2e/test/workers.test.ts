import { testBrokers } from '@hookstream/testkit';
import { describe, expect, it } from 'vitest';
import { Cluster, subscriber, verify } from '../src/index.js';

describe.runIf(testBrokers())('nodes with roles of their own', () => {
  it("spawn a new type's group on every running worker, and work on a partition's records at once", async () => {
    await using cluster = new Cluster('kafka');
    // Each worker signs with a secret of its own, which shows who sent what.
    const secrets = [1, 2].map((fill) => `whsec_${Buffer.alloc(24, fill).toString('base64')}`);
    const [front, ...workers] = await Promise.all([
      cluster.start({ HOOKSTREAM_ROLES: 'ingest' }),
      ...secrets.map((secret) => cluster.start({ HOOKSTREAM_ROLES: 'worker', HOOKSTREAM_SIGNING_SECRET: secret })),
    ]);
    expect((await workers[0].post('/webhook', { eventType: 'new' })).status).toBe(404);
    expect((await front.get('/v1/signing-secret?url=http://127.0.0.1/')).status).toBe(404);

    const receiver = await subscriber();
    const signerOf = (request) =>
      secrets.findIndex((secret) => {
        try {
          verify(request, secret);
          return true;
        } catch {
          return false;
        }
      });
    const sendMany = async (eventType, webhookUrl) => {
      const messages = Array.from({ length: 30 }, (_, id) => ({ eventType, webhookUrl, id }));
      expect((await front.post('/webhook/batch', { messages })).status).toBe(200);
    };

    // A group's three partitions may all fall to one worker, so types are added until both have shown themselves.
    const signers = new Set();
    for (let round = 1; signers.size < 2 && round <= 20; round++) {
      await sendMany(`new-${round}`, receiver.url);
      for (const request of await receiver.received(30 * round)) signers.add(signerOf(request));
    }
    expect([...signers].sort()).toEqual([0, 1]);

    // The other is in the first type's group too: it takes all three partitions over.
    await workers[0].stop();
    let answerAll;
    const allThere = new Promise((resolve) => (answerAll = resolve));
    const slow = await subscriber(() => allThere);
    await sendMany('new-1', slow.url);
    expect((await slow.received(30)).map(signerOf)).toEqual(Array(30).fill(1));
    expect(slow.peakConcurrency).toBe(30);
    answerAll(200);
    await cluster.settled('events.new-1');
  });
});

describe.runIf(testBrokers())('a data folder that served another prefix', () => {
  it("does not hide the new cluster's waiting deliveries", async () => {
    await using before = new Cluster('kafka', { HOOKSTREAM_RETRY_INITIAL: '1h' });
    await using after = new Cluster('kafka', { HOOKSTREAM_RETRY_INITIAL: '3s', HOOKSTREAM_RETRY_FACTOR: '1' });
    const receiver = await subscriber(500);
    // One endpoint, so that both clusters have a delivery at the same offsets of the same partition.
    const [moved] = await Promise.all(
      [before, after].map(async (cluster) => {
        const node = await cluster.start({ HOOKSTREAM_ROLES: 'ingest,worker' });
        await node.send({ eventType: 'waits', webhookUrl: receiver.url });
        await cluster.consumed('events.waits');
        await node.stop();
        return node;
      }),
    );

    const failed = receiver.requests.length;
    receiver.answer(200);
    await after.start({ HOOKSTREAM_DATA_DIR: moved.dataDir });
    await after.settled('events.waits');
    expect(receiver.requests).toHaveLength(failed + 1);
  });
});
