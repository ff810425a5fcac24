import { randomBytes } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { DAY_MS, KIB, MIB } from '@hookstream/model';
import { until } from '@hookstream/testkit';
import { describe, expect, test } from 'vitest';
import {
  CONTRACT_KINDS,
  followAll,
  makeTopic,
  openLog,
  range,
  readAll,
  record,
  records,
  topicSpec,
  valuesOf,
} from './fixtures.js';

describe.concurrent.each(CONTRACT_KINDS)('the %s log', (kind) => {
  test('makes a topic once, however many ask, and tells its real partition count', async (t) => {
    const log = await openLog(t, kind);
    const spec = topicSpec({ partitions: 2 });
    expect(await Promise.all(range(4).map(() => log.ensureTopic(spec)))).toEqual([2, 2, 2, 2]);
    expect(await log.ensureTopic({ ...spec, partitions: 5 })).toBe(2);
    await log.addPartitions(spec.name, 3);
    await log.addPartitions(spec.name, 2);
    expect(await log.append(spec.name, [record('a', 2)])).toEqual([0]);
    expect(await log.ensureTopic(spec)).toBe(3);
    expect(log.identity).not.toBe('');
    expect(log.logger.loud()).toEqual([]);
  });

  test('numbers the records of each partition in the order given', async (t) => {
    const log = await openLog(t, kind);
    const topic = await makeTopic(log, { partitions: 2 });
    expect(await log.append(topic, [record('a', 0), record('b', 1), record('c', 0)])).toEqual([0, 0, 1]);
    expect(await log.append(topic, [record('d', 1), record('e', 0)])).toEqual([1, 2]);
    expect(await log.append(topic, [])).toEqual([]);
    expect(valuesOf(await readAll(log, topic, 0))).toEqual(['a', 'c', 'e']);
    expect(await log.startOffset({ topic, partition: 1 })).toBe(0);
    expect(await log.endOffset({ topic, partition: 1 })).toBe(2);
  });

  test('keeps the time of a copied record', async (t) => {
    const log = await openLog(t, kind);
    const topic = await makeTopic(log, { keep: { retentionMs: 365 * DAY_MS } });
    const now = Date.now();
    const times = [now - 59 * DAY_MS, now - 90 * DAY_MS, now - DAY_MS];
    await log.append(topic, [...times.map((timeMs) => ({ ...record('old'), timeMs })), record('new')]);
    const read = (await readAll(log, topic)).map(({ timeMs }) => timeMs);
    expect(read.slice(0, 3)).toEqual(times);
    expect(read[3]).toBeGreaterThanOrEqual(now);
    expect(await log.offsetAtTime({ topic, partition: 0 }, now - 2 * DAY_MS)).toBe(2);
  });

  test('tells each of many concurrent appends where its record is', async (t) => {
    const log = await openLog(t, kind);
    const topic = await makeTopic(log);
    const offsets = await Promise.all(range(100).map((n) => log.append(topic, [record(n)])));
    const stored = valuesOf(await readAll(log, topic));
    expect(offsets.map(([offset]) => stored[offset])).toEqual(range(100).map(String));
  });

  test('keeps bytes, and tells a tombstone from an empty value', async (t) => {
    const log = await openLog(t, kind);
    const topic = await makeTopic(log, { keep: { tombstoneMs: DAY_MS } });
    const [value, before] = [randomBytes(300), Date.now()];
    await log.append(topic, [
      { partition: 0, key: 'é注文🙂', value, headers: { 注: 'x\u0000🙂', empty: '' } },
      { partition: 0, key: '', value: Buffer.alloc(0) },
      { partition: 0, key: 'gone', value: null },
    ]);
    const timeMs = expect.toSatisfy((time) => time >= before && time <= Date.now());
    const epoch = expect.any(Number);
    const headers = { 注: Buffer.from('x\u0000🙂'), empty: Buffer.alloc(0) };
    expect(await readAll(log, topic)).toEqual([
      { offset: 0, epoch, timeMs, key: Buffer.from('é注文🙂'), value, headers },
      { offset: 1, epoch, timeMs, key: Buffer.alloc(0), value: Buffer.alloc(0), headers: {} },
      { offset: 2, epoch, timeMs, key: Buffer.from('gone'), value: null, headers: {} },
    ]);
  });

  test('reads from the middle of a write, at the end and past it', async (t) => {
    const log = await openLog(t, kind);
    const topic = await makeTopic(log);
    await log.append(topic, records(['a', 'b', 'c']));
    const read = (offset) => log.read({ topic, partition: 0, offset });
    expect(valuesOf((await read(1)).records)).toEqual(['b', 'c']);
    expect(await read(3)).toEqual({ topic, partition: 0, records: [], nextOffset: 3, endOffset: 3 });
    expect(await read(9)).toEqual({ topic, partition: 0, records: [], nextOffset: 9, endOffset: 3 });
  });

  test('bounds a read, yet gets past a record larger than the bound', async (t) => {
    const log = await openLog(t, kind);
    const topic = await makeTopic(log, { maxBytes: 4 * MIB });
    const value = randomBytes(3 * MIB);
    for (let n = 0; n < 2; n++) await log.append(topic, [{ partition: 0, key: null, value }]);
    const batch = await log.read({ topic, partition: 0, offset: 0 }, KIB);
    expect([batch.records.length, batch.nextOffset, batch.endOffset]).toEqual([1, 1, 2]);
    expect(batch.records[0].value.equals(value)).toBe(true);
    const { batches } = followAll(log, { topic });
    await until(() => batches.at(-1)?.nextOffset === 2, 'both records');
  });

  test('finds an offset by time', async (t) => {
    const log = await openLog(t, kind);
    const at = { topic: await makeTopic(log), partition: 0 };
    expect(await log.offsetAtTime(at, 0)).toBe(0);
    await log.append(at.topic, records(['a', 'b']));
    await delay(5);
    await log.append(at.topic, records(['c']));
    const { timeMs } = (await readAll(log, at.topic))[2];
    const found = await Promise.all([-5, 0, timeMs - 0.5, timeMs, timeMs + 1].map((ms) => log.offsetAtTime(at, ms)));
    expect(found).toEqual([0, 0, 2, 2, 3]);
  });

  test('refuses with a code that says what to do', async (t) => {
    const log = await openLog(t, kind);
    const topic = await makeTopic(log, { maxBytes: 10 * KIB });
    const missing = { topic: topicSpec().name, partition: 0, offset: 0 };
    const unknown = { name: 'LogError', code: 'unknown_topic', message: expect.stringContaining(missing.topic) };
    await expect(log.append(missing.topic, records(['a']))).rejects.toMatchObject(unknown);
    await expect(log.read(missing)).rejects.toMatchObject(unknown);
    await expect(log.endOffset(missing)).rejects.toMatchObject(unknown);
    await expect(log.addPartitions(missing.topic, 2)).rejects.toMatchObject(unknown);
    expect(await log.committed('nobody', missing.topic)).toEqual(new Map());
    await expect(log.append(topic, [record('a', 1)])).rejects.toMatchObject({ code: 'unknown_topic' });
    await expect(log.append(topic, records(['x'.repeat(11 * KIB)]))).rejects.toMatchObject({ code: 'too_large' });
    expect(await log.append(topic, records(['a']))).toEqual([0]);
    await Promise.all([log.close(), log.close()]);
    await expect(log.append(topic, records(['a']))).rejects.toMatchObject({ code: 'closed' });
    await expect(log.endOffset({ topic, partition: 0 })).rejects.toMatchObject({ code: 'closed' });
  });

  describe('a follower', () => {
    test('gets a first batch even when there is nothing to read, and then each append', async (t) => {
      const log = await openLog(t, kind);
      const topic = await makeTopic(log);
      await log.append(topic, records(['old']));
      const { batches, values } = followAll(log, { topic, offset: 1 });
      await until(() => batches.length, 'the first batch');
      expect(batches).toEqual([
        { topic, partition: 0, records: [], nextOffset: 1, nextEpoch: expect.any(Number), endOffset: 1 },
      ]);
      await log.append(topic, records(['new']));
      await until(() => batches.length === 2, 'the append');
      expect(values()).toEqual(['new']);
    });

    test('hands over each partition in order, one batch at a time', async (t) => {
      const log = await openLog(t, kind);
      const topic = await makeTopic(log, { partitions: 8 });
      const [seen, inside] = [range(8).map(() => []), new Set()];
      let overlaps = 0;
      const follower = log.follow(async ({ partition, records }) => {
        if (inside.has(partition)) overlaps++;
        inside.add(partition);
        await delay(partition);
        seen[partition].push(...valuesOf(records));
        inside.delete(partition);
      });
      for (const partition of range(8)) follower.add({ topic, partition, offset: 0 });
      for (const n of range(30))
        await log.append(
          topic,
          range(8).map((partition) => record(n, partition)),
        );
      await until(() => seen.flat().length >= 240, 'every record');
      expect(seen).toEqual(range(8).map(() => range(30).map(String)));
      expect(overlaps).toBe(0);
    });

    test('is not held up by a partition whose handler hangs', async (t) => {
      const log = await openLog(t, kind);
      const topic = await makeTopic(log, { partitions: 2 });
      const seen = [];
      const follower = log.follow((batch) =>
        batch.partition ? void seen.push(...batch.records) : new Promise(() => {}),
      );
      for (const partition of [0, 1]) follower.add({ topic, partition, offset: 0 });
      for (const n of [1, 2]) {
        await log.append(topic, [record(n, 0), record(n, 1)]);
        await until(() => seen.length === n, 'the other partition');
      }
    });

    test('brings a batch again when the handler throws', async (t) => {
      const log = await openLog(t, kind);
      const topic = await makeTopic(log);
      await log.append(topic, records(['a']));
      const seen = [];
      const follower = log.follow((batch) => {
        if (seen.push(...valuesOf(batch.records)) === 1) throw new Error('not now');
      });
      follower.add({ topic, partition: 0, offset: 0 });
      await until(() => seen.length === 2, 'the second try');
      expect(seen).toEqual(['a', 'a']);
    });

    test('warns once of a handler that keeps throwing', async (t) => {
      const log = await openLog(t, kind);
      const topic = await makeTopic(log);
      let tries = 0;
      const follower = log.follow(() => {
        if (++tries <= 3) throw new Error('the disk is full');
      });
      follower.add({ topic, partition: 0, offset: 0 });
      await until(() => tries > 3, 'the fourth try');
      expect(log.logger.loud()).toMatchObject([{ level: 'warn', topic, cause: 'the disk is full' }]);
    });

    test('drops a removed partition, and takes it again from any offset', async (t) => {
      const log = await openLog(t, kind);
      const topic = await makeTopic(log, { partitions: 2 });
      const { follower, batches, values } = followAll(log, { topic }, { topic, partition: 1 });
      await until(() => batches.length === 2, 'the first batches');
      follower.remove({ topic, partition: 0 });
      await log.append(topic, records(['a', 'b']));
      await log.append(topic, [record('other', 1)]);
      await until(() => values().length, 'the other partition');
      follower.add({ topic, partition: 0, offset: 1 });
      await until(() => values().length > 1, 'the partition added again');
      expect(values()).toEqual(['other', 'b']);
    });

    test('waits for a topic that is not there yet', async (t) => {
      const log = await openLog(t, kind);
      const { name: topic } = topicSpec();
      const { values } = followAll(log, { topic });
      await delay(50);
      await log.append(await makeTopic(log, { name: topic }), records(['a']));
      await until(() => values().length, 'the record');
      expect(values()).toEqual(['a']);
    });

    test('starts over from a position that lies past the end', async (t) => {
      const log = await openLog(t, kind);
      const topic = await makeTopic(log);
      await log.append(topic, records(['a']));
      const { values } = followAll(log, { topic, offset: 50 });
      await until(() => values().length, 'the record');
      expect(values()).toEqual(['a']);
    });
  });
});
