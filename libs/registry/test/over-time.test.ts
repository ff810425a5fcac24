import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { openSqliteLog } from '@hookstream/log';
import {
  DATA_VERSION,
  encodeHeartbeat,
  MINUTE_MS,
  silentLogger as logger,
  systemClock,
  topicsFor,
} from '@hookstream/model';
import { tempDir, until } from '@hookstream/testkit';
import { generateMasterKey, Keyring, Registry } from '../src/index.js';

async function cluster() {
  let aheadMs = 0;
  const clock = { ...systemClock, now: () => Date.now() + aheadMs, elapsed: () => performance.now() + aheadMs };
  const log = openSqliteLog({ file: join(tempDir(), 'log.db'), logger });
  onTestFinished(() => log.close());
  const topics = topicsFor({ prefix: '', idempotencyWindowMs: 1 });
  const keyring = new Keyring(generateMasterKey());
  async function open() {
    const registry = await Registry.open({ log, topics, keyring, clock, logger, maxEventTypes: 9 });
    onTestFinished(() => registry.close());
    return registry;
  }
  const registry = await open();
  const records = async () => (await log.read({ topic: topics.registry.name, partition: 0, offset: 0 })).records;
  return {
    registry,
    open,
    records,
    pass: (ms) => (aheadMs += ms),
    /** Stores a version of a resource as no node of this release would. */
    async store(kind, id, value, v = DATA_VERSION) {
      const stored = {
        v,
        kind,
        id,
        version: 9,
        ...(kind === 'subscription' ? { sealed: keyring.seal(JSON.stringify(value)) } : { value }),
      };
      const record = { partition: 0, key: `${kind}/${id}/9/nonce`, value: Buffer.from(JSON.stringify(stored)) };
      await log.append(topics.registry.name, [record]);
      await registry.catchUp().catch(() => undefined);
    },
    async beat(id, fields) {
      const node = {
        id,
        host: 'h',
        version: '0.1.0',
        roles: [],
        startedAt: 0,
        at: clock.now(),
        buffers: [],
        pushingBack: [],
      };
      await log.append(topics.heartbeats.name, [{ ...encodeHeartbeat({ ...node, ...fields }), partition: 0 }]);
      await registry.peers.catchUp();
    },
  };
}

const type = { name: 'a', partitions: 3, createdAt: 0 };
const subscription = {
  ...{ id: 's', url: 'http://r/', eventTypes: ['*'], signature: { scheme: 'standard' } },
  ...{ secret: `whsec_${Buffer.alloc(32).toString('base64')}`, status: 'active', createdAt: 0, updatedAt: 0 },
};

test('data that a later release has raised is refused, at a start and by a node that was running', async () => {
  const { registry, open, store } = await cluster();
  await store('cluster', 'root', {}, DATA_VERSION + 1);
  const refusal = `a later release has raised it to version ${DATA_VERSION + 1}`;
  await expect(open()).rejects.toMatchObject({ name: 'StartError', message: expect.stringContaining(refusal) });
  await expect(registry.sync()).rejects.toThrow(refusal);
});

test('a resource that cannot be read is reported, stops nothing else, and can be deleted', async () => {
  const { registry, open, store } = await cluster();
  await store('event-type', 'a', { ...type, partitions: 'many' });
  for (const node of [registry, await open()]) {
    expect([...node.unreadable()]).toEqual([['event-type a', 'it has a wrong partitions']]);
  }
  await registry.eventTypes.update('a', () => undefined);
  expect(registry.unreadable().size).toBe(0);
});

test('nothing is routed without a subscription that cannot be read', async () => {
  const { registry, store } = await cluster();
  await store('subscription', 's', { ...subscription, eventTypes: 7 });
  await expect(registry.sync()).rejects.toThrow('subscription s cannot be read: it has a wrong eventTypes');
});

test('a deleted resource is forgotten, and can be made again', async () => {
  const { registry, open, records, pass } = await cluster();
  const liveKeys = async () =>
    [...new Map((await records()).map(({ key, value }) => [String(key), value]))].filter(
      ([key, value]) => value && key.startsWith('subscription/s/'),
    );
  const touch = () => registry.subscriptions.update(String(Math.random()), () => subscription);
  await registry.subscriptions.update('s', () => subscription);
  await registry.subscriptions.update('s', () => undefined);
  await until(async () => (await liveKeys()).length === 1, 'the first version to go');

  pass(11 * MINUTE_MS);
  await touch();
  await until(async () => (await liveKeys()).length === 0, 'the deletion to go');
  await (await open()).subscriptions.update('s', () => subscription);
  await registry.catchUp();
  expect(registry.subscriptions.get('s')).toEqual(subscription);
});

test('a node is listed by when it was heard, and its skew is measured', async () => {
  const { registry, beat } = await cluster();
  await beat('slow', { at: Date.now() - 60 * MINUTE_MS });
  await beat('fast', { at: Date.now() + 60 * MINUTE_MS });
  const minutes = registry.peers.alive().map(({ heartbeat, skewMs }) => [heartbeat.id, Math.round(skewMs / MINUTE_MS)]);
  expect(Object.fromEntries(minutes)).toEqual({ slow: -60, fast: 60 });
  expect(registry.peers.leadMs()).toBe(MINUTE_MS);
});
