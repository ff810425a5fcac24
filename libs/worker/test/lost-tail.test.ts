import { MINUTE_MS, SECOND_MS } from '@hookstream/model';
import { describe, expect, test } from 'vitest';
import { delivered, postMany, start, subscribe, world } from './simulation/scenario.js';
import { Process } from './simulation/time.js';

const run = (ms: number) => world.time.run(ms);

function openRegistry() {
  const process = new Process(world.time);
  return world.time.finish(world.openRegistry(world.connect('other', process), process));
}

/** Does some work, and then has every partition of some topics lose what was written since. */
async function losing(topics: string[], work: () => Promise<unknown>) {
  await run(5 * SECOND_MS);
  const since = world.time.now();
  await work();
  await run(5 * SECOND_MS);
  return () => {
    for (const topic of topics)
      for (const partition of world.broker.topics.get(topic).keys()) world.broker.loseTail({ topic, partition }, since);
  };
}

describe('a registry that lost its end', () => {
  const remove = (id: string) => world.time.finish(world.registry.subscriptions.update(id, () => undefined));

  test('gets its edits and deletions back, and no older version returns', async () => {
    await start();
    for (const name of ['edited', 'deleted']) await subscribe(name);
    const cut = await losing(['registry'], async () => {
      await subscribe('edited', { timeoutMs: 1234 });
      await subscribe('made');
      await remove('deleted');
    });
    cut();
    // Long enough for the deletion's own record to be forgotten, which a later write sets off.
    await run(11 * MINUTE_MS);
    await subscribe('made', { timeoutMs: 1 });
    await run(5 * SECOND_MS);
    world.broker.compact('registry');

    const fresh = await openRegistry();
    expect([...fresh.subscriptions.values()]).toMatchObject([{ id: 'edited', timeoutMs: 1234 }, { id: 'made' }]);
    expect(world.broker.liveKeys('registry').filter((key) => key.startsWith('subscription/'))).toHaveLength(2);
  });

  test('keeps the edit of a node that started after the cut, though its version is lower', async () => {
    await start({ nodes: 1 });
    await subscribe('s');
    const cut = await losing(['registry'], async () => {
      for (const timeoutMs of [1, 2]) await subscribe('s', { timeoutMs });
    });
    const process = new Process(world.time);
    const witness = await world.time.finish(world.openRegistry(world.connect('witness', process), process));
    await world.time.finish(Promise.all([world.nodes[0].stop(), world.registry.close()]));
    process.state = 'frozen';
    cut();

    const newcomer = await openRegistry();
    await world.time.finish(newcomer.subscriptions.update('s', (old) => ({ ...old, timeoutMs: 3 })));
    process.thaw();
    await run(5 * SECOND_MS);
    const all = [witness, newcomer, await openRegistry()];
    expect(all.map(({ subscriptions }) => subscriptions.get('s').timeoutMs)).toEqual([3, 3, 3]);
  });
});

test('messages that take the offsets of lost ones are delivered, also by a worker that was away', async () => {
  await start({ nodes: 1 });
  const [node] = world.nodes;
  await postMany(10, { url: 'http://r/' }, 'old');
  const cut = await losing(['events.a', 'journal'], () => postMany(10, { url: 'http://r/' }, 'cut'));
  node.kill('kept');
  cut();
  await postMany(30, { url: 'http://r/' }, 'new');
  await world.time.finish(node.start());
  await run(30 * SECOND_MS);
  const ids = delivered('r').map(({ id }) => id);
  expect([ids.length, new Set(ids).size]).toEqual([50, 50]);
});

test.each(['runs', 'is killed'])(
  'deliveries that `pending` has lost are parked again by a worker that %s',
  async (fate) => {
    await start({ nodes: 1 });
    const [node] = world.nodes;
    await subscribe('r', { status: 'paused' });
    await postMany(3, {}, 'old');
    const cut = await losing(['pending'], () => postMany(50, {}, 'cut'));
    if (fate === 'is killed') node.kill('kept');
    cut();
    if (fate === 'is killed') await world.time.finish(node.start());
    await run(30 * SECOND_MS);

    // The next owner has only the log.
    node.kill('lost');
    await world.time.finish(node.start());
    await subscribe('r', { status: 'active' });
    await run(MINUTE_MS);
    expect([delivered('r').length, world.broker.liveKeys('pending')]).toEqual([53, []]);
  },
);

test('a worker that writes to a pending before it has seen its cut does not send the same again and again', async () => {
  await start({ nodes: 1 });
  await subscribe('s', { status: 'paused' });
  await postMany(1, {}, 'kept');
  const cut = await losing(['pending'], () => postMany(40, {}, 'cut'));
  // Its next fetch fails, and the one after it is half a second away.
  world.broker.weather = { down: true };
  cut();
  world.broker.weather = {};
  await subscribe('s', { status: 'active', maxConcurrency: 1 });
  await run(MINUTE_MS);
  const ids = delivered('s').map(({ id }) => id);
  expect([new Set(ids).size, ids.filter((id) => id.startsWith('kept')).length]).toEqual([41, 1]);
});
