import { execFileSync, spawnSync } from 'node:child_process';
import { copyFileSync, existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as turn } from 'node:timers/promises';
import { DAY_MS, HOUR_MS, KIB, MIB, MINUTE_MS } from '@hookstream/model';
import { tempDir, until } from '@hookstream/testkit';
import Database from 'better-sqlite3';
import { describe, expect, test } from 'vitest';
import { followAll, joinGroup, makeTopic, openLog, range, readAll, record, records } from './fixtures.js';
import { topicSpec, valuesOf } from './fixtures.js';
import { startLogProcess } from './log-process.js';
import { steppedClock } from './stepped-clock.js';

const newFile = () => join(tempDir(), 'data', 'log.db');
const startError = (pattern) => ({ name: 'StartError', message: expect.stringMatching(pattern) });

describe.concurrent('the embedded log', () => {
  test('belongs to one process, and keeps what it acknowledged when that is killed', async (t) => {
    const [file, spec] = [newFile(), topicSpec()];
    const node = await startLogProcess(t, { file });
    await node.call('ensureTopic', spec);
    expect((await node.call('append', spec.name, 3)).result).toEqual([0]);
    await expect(openLog(t, 'embedded', { file })).rejects.toMatchObject(startError(/in use.*HOOKSTREAM_DATA_DIR/));
    await node.kill();
    expect(await readAll(await openLog(t, 'embedded', { file }), spec.name)).toHaveLength(1);
  });

  test('keeps its identity, ends and commits across a restart', async (t) => {
    const file = newFile();
    const before = await openLog(t, 'embedded', { file });
    const topic = await makeTopic(before);
    await before.append(topic, records(['a']));
    const member = joinGroup(before, topic);
    await until(() => member.values().length, 'the record');
    await member.stop();
    await before.close();
    const after = await openLog(t, 'embedded', { file });
    await expect(openLog(t, 'embedded', { file })).rejects.toMatchObject(startError(/in use/));
    expect(await after.append(topic, records(['b']))).toEqual([1]);
    expect(await after.committed(topic, topic)).toEqual(new Map([[0, 1]]));
    expect(after.identity).toBe(before.identity);
    expect(after.identity).not.toBe((await openLog(t, 'embedded')).identity);
  });

  test.for([
    ['of a newer format', (file) => new Database(file).exec('PRAGMA user_version = 99').close(), /newer.*Upgrade/],
    ['of another program', (file) => new Database(file).exec('PRAGMA application_id = 1').close(), /not a Hookstream/],
    ['that is no database', (file) => writeFileSync(file, 'notes '.repeat(500)), /damaged/],
  ])('refuses a file %s, and leaves it as it is', async ([, alter, cause], t) => {
    const file = newFile();
    await (await openLog(t, 'embedded', { file })).close();
    alter(file);
    const bytes = readFileSync(file);
    await expect(openLog(t, 'embedded', { file })).rejects.toMatchObject(startError(cause));
    expect(readFileSync(file).equals(bytes)).toBe(true);
  });

  test('names a folder that it cannot make', async (t) => {
    const notFolder = join(tempDir(), 'file');
    writeFileSync(notFolder, '');
    const opening = openLog(t, 'embedded', { file: join(notFolder, 'log.db') });
    await expect(opening).rejects.toMatchObject(startError(/Cannot open.*writable folder/));
  });

  test.runIf(!spawnSync('prlimit', ['-V']).error)('refuses writes while the disk is full, then goes on', async (t) => {
    const [file, spec] = [newFile(), topicSpec()];
    const node = await startLogProcess(t, { file });
    const limitFiles = (bytes) => execFileSync('prlimit', [`--pid=${node.child.pid}`, `--fsize=${bytes}:`]);
    await node.call('ensureTopic', spec);
    limitFiles(statSync(`${file}-wal`).size + 600 * KIB);
    expect((await node.call('append', spec.name, 400 * KIB)).result).toEqual([0]);
    expect(await node.call('append', spec.name, 400 * KIB)).toMatchObject({ code: 'unavailable' });
    limitFiles('unlimited');
    expect((await node.call('append', spec.name, 400 * KIB)).result).toEqual([1]);
    await node.kill();
    expect(await readAll(await openLog(t, 'embedded', { file }), spec.name)).toHaveLength(2);
  });

  test('gathers concurrent appends into one transaction', async (t) => {
    const file = newFile();
    const log = await openLog(t, 'embedded', { file });
    const topic = await makeTopic(log);
    const before = statSync(`${file}-wal`).size;
    await Promise.all(range(100).map((n) => log.append(topic, [record(n)])));
    // Each transaction adds at least one page, whose size the file's header gives.
    const wal = readFileSync(`${file}-wal`);
    expect((wal.length - before) / wal.readUInt32BE(8)).toBeLessThan(10);
  });

  test('wakes its readers with no timer', async (t) => {
    const log = await openLog(t, 'embedded', { clock: steppedClock() });
    const topic = await makeTopic(log);
    const readers = [joinGroup(log, topic), followAll(log, { topic })];
    await until(() => readers[0].spells.length && readers[1].batches.length, 'the readers');
    await log.append(topic, records(['a']));
    await until(() => readers.every((reader) => reader.values().length), 'the record');
  });

  test('expires old records in steps, and reports those that a group had not read', async (t) => {
    const clock = steppedClock();
    const log = await openLog(t, 'embedded', { clock });
    const at = { topic: await makeTopic(log), partition: 0 };
    await log.append(at.topic, records(['read']));
    const member = joinGroup(log, at.topic);
    await until(() => member.values().length, 'the record');
    await member.stop();
    await log.append(at.topic, records(range(2999)));
    await clock.advance(23 * HOUR_MS);
    await log.append(at.topic, records(['young']));

    const advancing = clock.advance(2 * HOUR_MS);
    const starts = new Set();
    for (let turns = 0; turns < 1000 && !starts.has(3000); turns++, await turn()) starts.add(await log.startOffset(at));
    await advancing;
    expect([...starts].at(-1)).toBe(3000);
    expect(starts.size).toBeGreaterThan(3);
    expect(valuesOf(await readAll(log, at.topic))).toEqual(['young']);
    const next = joinGroup(log, at.topic);
    await until(() => next.values().length, 'what is left');
    expect(log.logger.loud()).toMatchObject([{ level: 'error', records: 2999 }]);
  });

  test('keeps what its group has not read, however old, and also before the topic is ensured again', async (t) => {
    const [file, clock] = [newFile(), steppedClock()];
    const spec = topicSpec({ partitions: 2, keep: { retentionMs: DAY_MS, untilRead: true } });
    const before = await openLog(t, 'embedded', { file, clock });
    await before.ensureTopic(spec);
    await before.append(spec.name, records(['read']));
    const member = joinGroup(before, spec.name);
    await until(() => member.values().length, 'the record');
    await member.stop();
    await before.append(spec.name, [record('unread'), record('never committed', 1)]);
    const left = async (log) => valuesOf([...(await readAll(log, spec.name)), ...(await readAll(log, spec.name, 1))]);
    await clock.advance(8 * DAY_MS);
    expect(await left(before)).toEqual(['unread', 'never committed']);
    await before.close();

    const log = await openLog(t, 'embedded', { file, clock });
    await clock.advance(8 * DAY_MS);
    const next = joinGroup(log, spec.name);
    await until(() => next.values().length === 2, 'both records');
    await next.stop();
    await clock.advance(MINUTE_MS);
    expect([await left(log), log.logger.loud()]).toEqual([[], []]);
  });

  const bytesOf = (file) => statSync(file).size + statSync(`${file}-wal`).size;
  const large = (count) => range(count).map((n) => record('x'.repeat(500 * KIB), 0, `key${n}`));

  test('gives the disk back when records expire, are compacted away, or go with their topic', async (t) => {
    const [file, clock] = [newFile(), steppedClock()];
    const log = await openLog(t, 'embedded', { file, clock });
    const topics = [
      await makeTopic(log),
      await makeTopic(log, { keep: { tombstoneMs: DAY_MS } }),
      await makeTopic(log),
    ];
    for (const topic of topics) await log.append(topic, large(30));
    await log.append(
      topics[1],
      large(29).map((one) => ({ ...one, value: null })),
    );
    await log.deleteTopic(topics[2]);
    expect(bytesOf(file)).toBeGreaterThan(45 * MIB);
    await clock.advance(2 * DAY_MS);
    expect(bytesOf(file)).toBeLessThan(2 * MIB);
    expect(valuesOf(await readAll(log, topics[1]))).toEqual(valuesOf(large(1)));
  });

  test('rewrites a half-empty file of an earlier release, which could not shrink', async (t) => {
    const file = newFile();
    const before = await openLog(t, 'embedded', { file });
    const topic = await makeTopic(before);
    await before.append(topic, [...large(20), record('kept')]);
    await before.close();
    new Database(file).exec('PRAGMA auto_vacuum = NONE; VACUUM; DELETE FROM records WHERE offset < 20').close();
    expect(statSync(file).size).toBeGreaterThan(9 * MIB);
    const log = await openLog(t, 'embedded', { file });
    expect(statSync(file).size).toBeLessThan(MIB);
    expect(valuesOf(await readAll(log, topic))).toEqual(['kept']);
  });

  describe('that is copied while it is open', () => {
    /** In another process, since closing a file drops all of this one's locks on it. */
    const copy = (from, to) => execFileSync('cp', [from, to]);
    async function running(t) {
      const [file, backup] = [newFile(), join(tempDir(), 'log.db')];
      const log = await openLog(t, 'embedded', { file });
      const topic = await makeTopic(log);
      await log.append(topic, records(['a']));
      const opened = (options = {}) => openLog(t, 'embedded', { file: backup, ...options });
      const passCheckpoint = () => log.append(topic, large(40));
      return { file, backup, log, topic, opened, passCheckpoint };
    }
    const refusal = startError(/lacks the writes that were in its log\.db-wal/);

    test.for([false, true])('is refused without its WAL, until told (past a checkpoint: %s)', async (isLater, t) => {
      const { file, backup, topic, opened, passCheckpoint } = await running(t);
      if (isLater) await passCheckpoint();
      copy(file, backup);
      for (const readOnly of [false, true, false]) await expect(opened({ readOnly })).rejects.toMatchObject(refusal);
      const [, cure] = /'(PRAGMA .*)'/.exec((await opened().catch((error) => error)).message);
      new Database(backup).exec(cure).close();
      const log = await opened();
      expect(await log.endOffset({ topic, partition: 0 }).catch(() => 0)).toBe(isLater ? 41 : 0);
    });

    test('is refused beside a WAL that was copied after a checkpoint', async (t) => {
      const { file, backup, opened, passCheckpoint } = await running(t);
      copy(file, backup);
      await passCheckpoint();
      copy(`${file}-wal`, `${backup}-wal`);
      await expect(opened()).rejects.toMatchObject(refusal);
    });

    test('opens with its own WAL, also once another program has folded that in', async (t) => {
      const { file, backup, topic, opened } = await running(t);
      for (const suffix of ['', '-wal']) copy(file + suffix, backup + suffix);
      new Database(backup).exec('SELECT 1 FROM records').close();
      expect(existsSync(`${backup}-wal`)).toBe(false);
      expect(valuesOf(await readAll(await opened(), topic))).toEqual(['a']);
    });

    test('takes writes while a backup reads it, and that backup is refused beside its WAL', async (t) => {
      const { file, backup, topic, opened, passCheckpoint } = await running(t);
      const reader = new Database(file, { readonly: true });
      reader.exec('BEGIN; SELECT count(*) FROM records');
      await passCheckpoint();
      const torn = join(tempDir(), 'log.db');
      copy(file, torn);
      await expect(opened({ file: torn })).rejects.toMatchObject(refusal);
      reader.exec(`COMMIT; VACUUM INTO '${backup}'`).close();
      copyFileSync(backup, torn);
      copy(`${file}-wal`, `${torn}-wal`);
      await expect(opened({ file: torn })).rejects.toMatchObject(startError(/-wal was left by another log\.db/));
      expect(await readAll(await opened(), topic)).toHaveLength(41);
    });
  });

  test('refuses the empty file that a copy of a young log of an earlier release is', async (t) => {
    const file = join(tempDir(), 'log.db');
    new Database(file).exec('PRAGMA journal_mode = WAL').close();
    await expect(openLog(t, 'embedded', { file })).rejects.toMatchObject(startError(/lacks the writes/));
  });

  test.for([
    { clock: 'a year fast', offMs: 365 * DAY_MS, count: 1200, left: ['young'] },
    { clock: 'a day fast', offMs: DAY_MS, count: 1, left: ['young'] },
    { clock: 'a year slow', offMs: -365 * DAY_MS, count: 1, left: ['young', 'wrong'], late: true },
  ])('records from a clock $clock neither stop retention nor hasten it', async ({ offMs, count, left, late }, t) => {
    const clock = steppedClock();
    const log = await openLog(t, 'embedded', { clock });
    const topic = await makeTopic(log);
    const wrong = () => records(Array(count).fill('wrong')).map((one) => ({ ...one, timeMs: clock.now() + offMs }));
    await log.append(topic, [...records(['old']), ...(late ? [] : wrong()), ...records(['old too'])]);
    await clock.advance(23 * HOUR_MS);
    await log.append(topic, [...records(['young']), ...(late ? wrong() : [])]);
    await clock.advance(2 * HOUR_MS);
    expect(valuesOf(await readAll(log, topic))).toEqual(left);
  });

  test('compacts to the last record of each key, and drops a tombstone only in its time', async (t) => {
    const clock = steppedClock();
    const log = await openLog(t, 'embedded', { clock });
    const topic = await makeTopic(log, { keep: { tombstoneMs: DAY_MS } });
    const left = async () => valuesOf(await readAll(log, topic));
    await log.append(topic, [...range(1200).map((n) => record(n, 0, 'kept')), record('doomed', 0, 'gone')]);
    await log.append(topic, [{ partition: 0, key: 'gone', value: null }]);
    await clock.advance(5 * MINUTE_MS);
    expect(await left()).toHaveLength(1202);
    await clock.advance(DAY_MS - HOUR_MS);
    expect(await left()).toEqual(['1199', null]);
    await clock.advance(2 * HOUR_MS);
    expect(await left()).toEqual(['1199']);
    expect(await log.read({ topic, partition: 0, offset: 1200 })).toMatchObject({ records: [], nextOffset: 1202 });
    expect(await log.append(topic, [record('next', 0, 'kept')])).toEqual([1202]);
  });
});
