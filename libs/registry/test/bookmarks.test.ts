import { openKafkaLog } from '@hookstream/log';
import { DAY_MS, MIB, silentLogger as logger, systemClock as clock, topicsFor } from '@hookstream/model';
import { startStandIn, testBrokers, uniquePrefix, until } from '@hookstream/testkit';
import { describe, expect, test } from 'vitest';
import { Bookmarks, generateMasterKey, Keyring, Registry } from '../src/index.js';

describe.runIf(testBrokers()).concurrent.each(['kafka', 'stand-in'])('bookmarks on %s', (kind) => {
  async function setUp(t) {
    const brokers = kind === 'kafka' ? testBrokers() : (await startStandIn(t)).brokers;
    const log = await openKafkaLog({ brokers, clientId: 'test', nodeId: 'test', logger });
    t.onTestFinished(() => log.close());
    const prefix = uniquePrefix();
    const [topic, group] = [`${prefix}orders`, `${prefix}reader`];
    const options = {
      topics: topicsFor({ prefix, idempotencyWindowMs: 1 }),
      keyring: new Keyring(generateMasterKey()),
    };
    const make = () => log.ensureTopic({ name: topic, partitions: 1, keep: { retentionMs: DAY_MS }, maxBytes: MIB });
    await make();

    /** One life of a node, which reads what there is and stops. */
    async function readOn({ identity = log.identity, hasBookmarks = true } = {}) {
      const registry = await Registry.open({ ...options, log, clock, logger, maxEventTypes: 1 });
      const bookmarks = new Bookmarks({ log: { ...log, identity }, registry, clock, logger });
      const end = await log.endOffset({ topic, partition: 0 });
      const lag = end - ((await bookmarks.log.committed(group, topic)).get(0) ?? 0);
      const values = [];
      let next;
      const open = (claim) => {
        next = claim.firstOffset;
        const onRecords = (records) => {
          values.push(...records.map(({ value }) => String(value)));
          claim.commit((next = records.at(-1).offset + 1));
        };
        return { onRecords, release: async () => {}, abandon() {} };
      };
      const member = (hasBookmarks ? bookmarks.log : log).consume({ group, topic, open });
      await until(() => next === end, 'the end');
      await member.stop();
      await bookmarks.stop();
      await registry.close();
      expect(lag).toBe(values.length);
      return values;
    }
    const append = (...texts) =>
      log.append(
        topic,
        texts.map((text) => ({ partition: 0, key: null, value: Buffer.from(text), timeMs: timeOf(text) })),
      );
    async function remake() {
      await until(() => log.deleteTopic(topic).then(() => true), 'the deletion');
      await until(make);
    }
    return { readOn, append, remake, expire: () => log.deleteGroup(group) };
  }
  const startedAt = Date.now();
  const timeOf = (letter) => startedAt + letter.charCodeAt(0);

  test('a group whose commits are gone goes on where it was', async (t) => {
    const { readOn, append, expire } = await setUp(t);
    await append('a', 'b');
    expect(await readOn()).toEqual(['a', 'b']);
    await expire();
    await append('c');
    expect(await readOn()).toEqual(['c']);
    await expire();
    expect(await readOn()).toEqual([]);
  });

  test('so does one that has read nothing since it came to have bookmarks', async (t) => {
    const { readOn, append, expire } = await setUp(t);
    await append('a', 'b');
    await readOn({ hasBookmarks: false });
    expect(await readOn()).toEqual([]);
    await expire();
    await append('c');
    expect(await readOn()).toEqual(['c']);
  });

  test('a topic that was made again is read whole', async (t) => {
    const { readOn, append, remake } = await setUp(t);
    await append('a', 'b');
    await readOn();
    await remake();
    await append('x', 'y', 'z');
    expect(await readOn()).toEqual(['x', 'y', 'z']);
  });

  test("a copy on another cluster, with other offsets, is read from the last record's time", async (t) => {
    const { readOn, append, remake } = await setUp(t);
    await append('a', 'b', 'c', 'd');
    await readOn();
    await remake();
    await append('c', 'd', 'e', 'f', 'g');
    expect(await readOn({ identity: 'standby' })).toEqual(['d', 'e', 'f', 'g']);
  });
});
