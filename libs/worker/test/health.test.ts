import { afterEach, expect, test, vi } from 'vitest';
import { HOUR_MS, MINUTE_MS, SECOND_MS } from '@hookstream/model';
import { Backlog, Backlogs } from '@hookstream/delivery';
import { watchStuckWork } from './simulation/stuck-work.js';
import { World } from './simulation/world.js';

let world: World;
afterEach(async () => {
  expect(world.errors).toEqual([]);
  await world.close();
});

const range = (count: number) => Array.from({ length: count }, (_, index) => index);
const start = async (settings = {}) => void (world = await World.start({ heartbeats: true, ...settings }));
const run = (seconds: number) => world.time.run(seconds * SECOND_MS);
const postAll = (messages) => world.time.finish(Promise.all(messages.map((message) => world.post(message))));
/** Scheduled, so that each goes through `pending`. */
const postToMany = (name: string) =>
  postAll(
    range(24).map((index) => ({
      id: `${name}${index}`,
      url: `http://steady${index}/`,
      deliverAt: world.time.now() + 100,
    })),
  );
const arrived = () => world.subscribers.arrivals.map(({ id }) => id);
const kindsOf = ({ problems }) => [...new Set(problems.all().map(({ kind }) => kind))];
const owners = () =>
  new Set([...world.groups.values()].flatMap((group) => range(3).flatMap((one) => group.ownerOf(one) ?? [])));

test.each([
  ['index_failing', (node, isOn) => node.disk.setFull(isOn)],
  ['writes_failing', (node, isOn) => (node.process.aheadMs = isOn ? 2 * HOUR_MS : 0)],
])('a node with %s hands over, goes unready, and comes back', async (kind, set) => {
  await start();
  const [sick, well] = world.nodes;
  set(sick, true);
  await postToMany('m');
  await run(30);
  expect(new Set(arrived()).size).toBe(24);
  expect([well.isReady, sick.isReady, kindsOf(sick), owners()]).toEqual([true, false, [kind], new Set([well.name])]);
  set(sick, false);
  await run(15);
  expect([sick.isReady, kindsOf(sick), owners().size]).toEqual([true, [], 2]);
});

test('a fault that all share makes none leave, and leaves callers the API', async () => {
  await start({ roles: ['ingest', 'worker'] });
  for (const { disk } of world.nodes) disk.setFull(true);
  await postToMany('m');
  for (let second = 0; second < 100; second++) {
    await run(1);
    expect([owners().size, ...world.nodes.map(({ isReady }) => isReady)]).toEqual([2, true, true]);
  }
  expect(world.nodes.map(kindsOf)).toEqual(Array(2).fill(['index_failing', 'work_stuck']));
  for (const { disk } of world.nodes) disk.setFull(false);
  await run(30);
  expect([arrived().length, ...world.nodes.map(kindsOf)]).toEqual([24, [], []]);
});

test('a node that has left returns when the other falls ill too', async () => {
  await start();
  world.nodes[0].disk.setFull(true);
  await postToMany('m');
  await run(30);
  world.nodes[1].disk.setFull(true);
  await postToMany('n');
  await run(30);
  expect(owners().size).toBe(2);
});

test.each([
  ['none is marked as due', Backlogs, 'step'],
  ['none is leased', Backlog, 'next'],
])('deliveries that are due and are not attempted are reported, as when %s', async (_name, part, method) => {
  await start({ nodes: 1 });
  const [node] = world.nodes;
  await postAll([{ id: 'm', url: 'http://r/secret', deliverAt: world.time.now() + 5 * SECOND_MS }]);
  await run(1);
  const broken = vi.spyOn(part.prototype, method).mockImplementation(() => {});
  await run(60);
  expect(node.problems.all()).toEqual([]);
  await run(15);
  broken.mockRestore();
  expect(node.problems.all()).toMatchObject([{ kind: 'work_stuck', subject: 'http://r', unready: true }]);
});

test('deliveries that wait for their rate, their turn or a subscriber are not stuck', async () => {
  await start({ nodes: 1, endpointConcurrency: 1, timeoutMs: 2 * MINUTE_MS });
  const kinds = { rare: { ratePerSecond: 0.005 }, paused: { status: 'paused' }, hanging: {} };
  await world.time.finish(Promise.all(Object.entries(kinds).map(([name, fields]) => world.subscribe(name, fields))));
  world.subscribers.behaviours.set('hanging', () => 'hang');
  await postAll(range(6).map((index) => ({ id: `m${index}`, orderingKey: index < 3 ? 'k' : undefined })));
  for (let round = 0; round < 60; round++) {
    await run(10);
    expect(world.nodes[0].problems.all()).toEqual([]);
  }
});

test('the check on stuck work catches a worker that does not look after itself', async () => {
  await start();
  const [sick] = world.nodes;
  sick.worker.look = () => {};
  const endWatch = watchStuckWork(world, [{ what: 'a full disk', nodes: [sick.name], from: 0, to: Infinity }]);
  sick.disk.setFull(true);
  await postToMany('m');
  await run(120);
  const found = endWatch().join('\n');
  expect(found).toMatch(/node0 was ready, with .* stuck/);
  expect(found).toMatch(/was stuck, though a node was well/);
});

test('whichever page of the index is zeroed, all that waits goes once, with its own bytes', async () => {
  for (let page = 1, pages = 2; page < pages; page += 3) {
    if (page > 1) await world.close();
    await start({ nodes: 1, heartbeats: false });
    const deliverAt = world.time.now() + 10 * SECOND_MS;
    const messages = range(12).map((index) => ({
      id: `m${index}`,
      url: 'http://r/',
      body: `${index}`.repeat(7000),
      deliverAt,
    }));
    await postAll(messages);
    await run(6);
    world.nodes[0].disk.damage((count) => ((pages = count), page));
    await run(30);
    const bodies = (list) => list.map(({ body }) => body).sort();
    expect(bodies(world.subscribers.arrivals), `page ${page}`).toEqual(bodies(messages));
  }
});

test('a letter that its topic refuses waits in pending, and a stop repeats nothing', async () => {
  await start({ nodes: 1 });
  const [node] = world.nodes;
  world.subscribers.behaviours.set('gone', () => ({ status: 410 }));
  world.broker.refusals.add((topic) => topic === 'dlt.a' && 'unavailable');
  await postAll([
    { id: 'dead', url: 'http://gone/' },
    ...range(50).map((index) => ({ id: `m${index}`, url: 'http://r/' })),
  ]);
  await run(1);
  expect(await world.time.finish(node.stop())).toBe(true);
  await world.time.finish(node.start());
  await run(90);
  expect([arrived().length, kindsOf(node), node.isReady]).toEqual([51, ['write_refused'], true]);
  world.broker.refusals.clear();
  await run(10);
  expect(world.deadLetters()).toMatchObject([{ reason: 'gone', body: 'dead' }]);
  expect([world.broker.liveKeys('pending'), kindsOf(node)]).toEqual([[], []]);
});

test('commits that are lost after a crash repeat only the last minutes, and a topic that is made again is read whole', async () => {
  await start({ nodes: 1 });
  const [node] = world.nodes;
  const post = (name) => postAll(range(20).map((index) => ({ id: `${name}${index}`, url: 'http://r/' })));
  async function loseCommits() {
    node.kill('lost');
    await run(15);
    for (const { commits } of world.groups.values()) commits.clear();
  }
  await post('early');
  await run(130);
  await loseCommits();
  await world.time.finish(node.start());
  await run(5);
  expect(arrived()).toHaveLength(20);

  await loseCommits();
  for (const log of world.broker.topics.get('events.a')) Object.assign(log, { records: [], end: 0 });
  await post('new');
  await post('newer');
  await world.time.finish(node.start());
  await run(5);
  expect(arrived()).toHaveLength(60);
});

test('a new owner reads old ids back before any record comes', async () => {
  await start({ nodes: 1, heartbeats: false });
  const [node] = world.nodes;
  const messages = range(12).map((index) => ({ id: `m${index}`, url: 'http://r/' }));
  await postAll(messages);
  await world.time.run(30 * MINUTE_MS);
  await world.time.finish(node.stop());
  node.loseIndex();
  await world.time.finish(node.start());
  await run(10);
  await postAll(messages);
  await run(5);
  expect(arrived()).toHaveLength(12);
});

test('the mirror of a partition that another node has taken is removed', async () => {
  await start({ heartbeats: false });
  const [second, first] = world.nodes;
  await world.time.finish(second.stop());
  const deliverAt = world.time.now() + HOUR_MS;
  await postAll(range(900).map((index) => ({ id: `m${index}`, url: `http://r${index % 30}/`, deliverAt })));
  await run(5);
  const bodiesAt = ({ disk }) => disk.db.prepare('SELECT count(*) FROM bodies').pluck().get();
  expect(bodiesAt(first)).toBe(900);
  await world.time.finish(second.start());
  await world.time.run(7 * MINUTE_MS);
  expect(bodiesAt(second)).toBeGreaterThan(0);
  expect(bodiesAt(first) + bodiesAt(second)).toBe(900);
});
