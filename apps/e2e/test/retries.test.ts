import { setTimeout as delay } from 'node:timers/promises';
import { testLogKinds } from '@hookstream/testkit';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { Cluster, hasKcat, kcat, subscriber, verify } from '../src/index.js';

const INITIAL_MS = 200;
/** Jitter takes up to a fifth off a wait, and a timer may round down. */
const shortest = (waitMs) => waitMs * 0.8 - 2;
const gapsOf = (requests) => requests.slice(1).map(({ at }, index) => at - requests[index].at);

describe.concurrent.each(testLogKinds())('retries on the %s log', (kind) => {
  const cluster = new Cluster(kind, { HOOKSTREAM_RETRY_ATTEMPTS: '4', HOOKSTREAM_RETRY_INITIAL: `${INITIAL_MS}ms` });
  let node;
  beforeAll(async () => (node = await cluster.start()));
  afterAll(() => cluster.close());

  it('come at growing gaps, and end in a dead letter that reads well', async () => {
    const receiver = await subscriber({ status: 500, body: 'out of\r\norder' });
    const webhookUrl = `${receiver.url}/hook`;
    await node.send({ eventType: 'always.fails', webhookUrl, id: 'first', payload: { status: 'completed' } });

    const [letter] = await cluster.records('dlt.always.fails', 1);
    const { requests } = receiver;
    expect(requests.map(({ headers }) => headers['webhook-attempt'])).toEqual(['1', '2', '3', '4']);
    gapsOf(requests).forEach((gap, index) => expect(gap).toBeGreaterThanOrEqual(shortest(INITIAL_MS * 3 ** index)));
    expect(new Set(requests.map(({ headers }) => headers['webhook-id'])).size).toBe(1);
    expect(requests[3].headers['webhook-signature']).not.toBe(requests[0].headers['webhook-signature']);
    for (const request of requests) verify(request, await node.secretFor(webhookUrl));

    const headers = {
      'hookstream-id': 'first',
      'hookstream-event-type': 'always.fails',
      'hookstream-url': webhookUrl,
      'hookstream-reason': 'exhausted',
      'hookstream-attempts': '4',
      'hookstream-last-status': '500',
    };
    expect(letter).toMatchObject({ value: Buffer.from('{"status":"completed"}'), headers });
    if (kind === 'kafka' && hasKcat) {
      const shown = await kcat(cluster, '-C', '-e', '-q', '-t', `${cluster.prefix}dlt.always.fails`, '-f', '%h\n%s');
      const [headerLine, ...payloadLines] = shown.split('\n');
      expect(payloadLines).toEqual(['{"status":"completed"}']);
      for (const [name, value] of Object.entries(headers)) expect(headerLine).toContain(`${name}=${value}`);
    }
  });

  async function gapAfter(status, retryAfter) {
    const receiver = await subscriber(() => ({ status, headers: { 'retry-after': retryAfter() } }), 200);
    await node.send({ eventType: 'throttled', webhookUrl: receiver.url });
    return gapsOf(await receiver.received(2))[0];
  }

  it('wait for a Retry-After that is a date', async () => {
    expect(await gapAfter(503, () => new Date(Date.now() + 3000).toUTCString())).toBeGreaterThanOrEqual(1998);
  });

  it('hold no offset and do not fire early on a Retry-After that overflows a timer', async () => {
    const receiver = await subscriber({ status: 429, headers: { 'retry-after': '2147484' } });
    await node.send({ eventType: 'distant', webhookUrl: receiver.url });
    await receiver.next();
    await cluster.consumed('events.distant');
    await delay(5 * INITIAL_MS);
    expect(receiver.requests).toHaveLength(1);
    expect(await cluster.read('dlt.distant')).toEqual([]);
  });

  it('outlive a kill -9, with their count and their secret', async () => {
    await using own = new Cluster(kind, { HOOKSTREAM_RETRY_INITIAL: '2s', HOOKSTREAM_RETRY_FACTOR: '1' });
    const doomed = await own.start();
    const receiver = await subscriber(500);
    const secret = await doomed.secretFor(receiver.url);
    const id = await doomed.send({ eventType: 'patient', webhookUrl: receiver.url, payload: [1] });
    await receiver.received(2);
    await own.consumed('events.patient');
    await doomed.kill();
    // On Kafka the folder is only a cache.
    if (kind === 'kafka') await doomed.deleteDataFolder();

    const before = receiver.requests.length;
    receiver.answer(200);
    await doomed.start();
    const retry = (await receiver.received(before + 1)).at(-1);
    expect(retry).toMatchObject({ text: '[1]', headers: { 'webhook-id': id } });
    expect(Number(retry.headers['webhook-attempt'])).toBeGreaterThan(1);
    verify(retry, secret);
    await own.settled('events.patient');
  });
});
