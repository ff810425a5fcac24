import Database from 'better-sqlite3';
import { expect, onTestFinished, test, vi } from 'vitest';
import { MINUTE_MS, SECOND_MS } from '@hookstream/model';
import { answer, delivered, postMany, start, subscribe, world } from './simulation/scenario.js';

const run = (seconds: number) => world.time.run(seconds * SECOND_MS);

/** Has the chosen queries of an open index fail as they do on a damaged page. An index that is built again is whole. */
function damage(db: Database.Database, isHit: (sql: string) => boolean) {
  const statements = Object.getPrototypeOf(db.prepare('SELECT 1'));
  const spies = ['get', 'all', 'run', 'iterate'].map((method) => {
    const original = statements[method];
    return vi.spyOn(statements, method).mockImplementation(function (...values) {
      if (this.database === db && !/^(BEGIN|COMMIT|ROLLBACK|SAVEPOINT|RELEASE)/.test(this.source) && isHit(this.source))
        throw new Database.SqliteError('database disk image is malformed', 'SQLITE_CORRUPT');
      return original.apply(this, values);
    });
  });
  const mend = () => spies.forEach((spy) => spy.mockRestore());
  onTestFinished(mend);
  return mend;
}

test.each([
  ['sends', { retryRound: 1 }, () => delivered('s').map(({ id }) => id)],
  ['gives up', { status: 'disabled' }, () => world.deadLetters().map(({ body }) => body)],
])('a backlog that %s does not spin on a damaged index, whichever query meets the damage', async (_, edit, ended) => {
  async function play(isHit: (sql: string) => boolean) {
    await start({ nodes: 1, retry: { attempts: 3, initialMs: 10 * MINUTE_MS, factor: 1, maxMs: 10 * MINUTE_MS } });
    await subscribe('s');
    answer('s', () => ({ status: 500 }));
    await postMany(3);
    await run(2);
    answer('s', () => ({ status: 200 }));
    const mend = damage(world.nodes[0].disk.db, isHit);
    await subscribe('s', edit);
    // It throws if timers keep firing while no time passes.
    await run(30);
    mend();
    expect(new Set(ended()).size).toBe(3);
  }
  const queries = new Set<string>();
  await play((sql) => (queries.add(sql), false));
  expect(queries.size).toBeGreaterThan(3);
  for (const query of queries) {
    await world.close();
    await play((sql) => sql === query);
  }
});

test("a partition's last owner does not set its bookmark back", async () => {
  await start();
  const [first, second] = world.nodes;
  await subscribe('s');
  await world.time.finish(second.stop());
  await postMany(20, {}, 'early');
  await run(2);
  await world.time.finish(second.start());
  await run(2);
  const group = world.groups.get('events.a');
  expect([0, 1, 2].map((partition) => group.ownerOf(partition))).toContain(second.name);
  await postMany(20, {}, 'late');
  await run(2);

  // The first saves what it had read while the second is still stopping, and so never holds those partitions again.
  const stopping = second.stop();
  first.process.state = 'frozen';
  await world.time.finish(stopping);
  const last = first.stop();
  first.process.thaw();
  await world.time.finish(last);

  group.commits.clear();
  await world.time.finish(first.start());
  await run(5);
  expect(delivered('s')).toHaveLength(40);
});

test('a short rest does not hide stuck work', async () => {
  await start({ nodes: 1 });
  const [node] = world.nodes;
  world.broker.refusals.add((topic) => topic === 'pending' && 'denied');
  await postMany(1, { url: 'http://r/', deliverAt: world.time.now() + MINUTE_MS }, 'stuck');
  await run(40);
  const { db } = node.disk;
  damage(db, () => true);
  await postMany(3, { url: 'http://r/' });
  await run(30);
  expect(node.disk.db).not.toBe(db);
  expect(node.problems.all().map(({ kind }) => kind)).toContain('work_stuck');
});
