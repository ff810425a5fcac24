import { cpSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { Keyring, RegistryMigration } from '@hookstream/registry';
import { openSqliteLog } from '@hookstream/log';
import { silentLogger, systemClock, topicsFor } from '@hookstream/model';
import { tempDir, testBrokers } from '@hookstream/testkit';
import { beforeAll, describe, expect, it } from 'vitest';
import { Cluster, hookstream } from '../../src/index.js';
import { dumpTopics } from './dump.js';
import { clientOf, expectHoldings, expectRecentPast, fill, SERVER } from './holdings.js';

const embedded = () => new Cluster('embedded', { ...SERVER, HOOKSTREAM_TOPIC_PREFIX: 'hookstream.' });
const migrate = (cluster, dataDir, env = {}) =>
  hookstream(['migrate', '--data-dir', dataDir], { env: { ...cluster.env, ...env } }).exited;
const refusal = (pattern) => ({ code: 1, stderr: expect.stringMatching(pattern) });

describe.runIf(testBrokers()).concurrent('hookstream migrate', { timeout: 150_000 }, () => {
  let original, facts;

  beforeAll(async () => {
    await using cluster = embedded();
    original = await cluster.start();
    facts = await fill(cluster, original);
    // Killed, so that its last writes are still in the write-ahead log.
  });

  function folder() {
    const copy = join(tempDir(), 'data');
    cpSync(original.dataDir, copy, { recursive: true });
    return copy;
  }

  /** Puts the record of progress back, as if the run had died in that stage. */
  function rewind(cluster, dataDir, stage) {
    return cluster.withLog(async (log) => {
      const from = openSqliteLog({ file: join(dataDir, 'log.db'), logger: silentLogger });
      const keyring = new Keyring(readFileSync(join(dataDir, 'master.key'), 'utf8').trim());
      const storeOf = (log, prefix) => {
        const topic = topicsFor({ prefix, idempotencyWindowMs: 0 }).registry;
        return { log, topic, keyring, clock: systemClock, logger: silentLogger };
      };
      const migration = await RegistryMigration.open(storeOf(from, 'hookstream.'), storeOf(log, cluster.prefix));
      await migration.record({ ...migration.progress, stage });
      await migration.close();
      await from.close();
    });
  }

  it('moves everything under a new master key, and writes nothing when run again', async () => {
    await using cluster = new Cluster('kafka', SERVER);
    const dataDir = folder();
    const early = await cluster.start();
    expect(await migrate(cluster, dataDir)).toMatchObject(refusal(/Stop the nodes/));
    await early.stop();

    const { code, stdout, stderr } = await migrate(cluster, dataDir);
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    expect(stdout).toMatch(/subscriptions: 1\s+waiting deliveries: 3\s+dead letters: 2\s+messages not yet \w+: 3\n/);
    const node = await cluster.start({ HOOKSTREAM_DATA_DIR: dataDir });
    await expectRecentPast(cluster, node, await expectHoldings(cluster, node, facts));
    await node.stop();

    const before = await dumpTopics(cluster.env.KAFKA_BROKERS, cluster.prefix);
    expect(await migrate(cluster, dataDir)).toMatchObject({ code: 0, stdout: expect.stringMatching(/already/) });
    expect(await dumpTopics(cluster.env.KAFKA_BROKERS, cluster.prefix)).toEqual(before);

    const back = await embedded().add({ HOOKSTREAM_DATA_DIR: dataDir });
    expect(await back.spawn().exited).toMatchObject(refusal(/has been migrated/));
    rmSync(join(dataDir, 'MIGRATED'));
    await clientOf(await back.start()).send({ eventType: 'order.created' });
    expect(await migrate(cluster, dataDir)).toMatchObject(refusal(/in use by another Hookstream/));
    await back.stop();
    expect(await migrate(cluster, dataDir)).toMatchObject(refusal(/has been used since/));
  });

  it("keeps the folder's key when given none, and lets no node start until an interrupted run is finished", async () => {
    const dataDir = folder();
    const key = readFileSync(join(dataDir, 'master.key'), 'utf8').trim();
    await using cluster = new Cluster('kafka', { ...SERVER, HOOKSTREAM_MASTER_KEY: key });
    const { stdout } = await migrate(cluster, dataDir, { HOOKSTREAM_MASTER_KEY: undefined });
    expect(stdout).toContain(join(dataDir, 'master.key'));
    expect(stdout).not.toContain(key);

    await rewind(cluster, dataDir, 'undispatched');
    const node = await cluster.add();
    expect(await node.spawn().exited).toMatchObject(refusal(/has not finished/));
    expect((await migrate(cluster, dataDir)).stdout).toMatch(/not yet dispatched: 0\n/);
    await expectHoldings(cluster, await node.start(), facts);
  });

  it('refuses topics that are in use, a folder with no log, and no brokers', async () => {
    await using cluster = new Cluster('kafka', SERVER);
    const node = await cluster.start();
    await clientOf(node).send({ eventType: 'theirs' });
    await node.stop();
    expect(await migrate(cluster, folder())).toMatchObject(refusal(/already holds another Hookstream's data/));
    expect(await migrate(cluster, tempDir())).toMatchObject(refusal(/no embedded log/));
    expect(await migrate(cluster, folder(), { KAFKA_BROKERS: undefined })).toMatchObject(refusal(/KAFKA_BROKERS/));
  });
});
