import { describe, expect, test } from 'vitest';
import { Intake } from '@hookstream/ingest';
import { DAY_MS, HOUR_MS, MINUTE_MS, partitionOf } from '@hookstream/model';
import { delivered, range, reasons, start, subscribe, world } from './simulation/scenario.js';
import { Process } from './simulation/time.js';

const IDS = range(30).map((number) => `id${number}`);
const idsAt = (host = 's') => delivered(host).map(({ id }) => id);
const once = (ids: string[]) => expect(idsAt().sort()).toEqual(ids.toSorted());
const stopAll = () => world.time.finish(Promise.all(world.nodes.map((node) => node.stop())));
const startAll = () => world.time.finish(Promise.all(world.nodes.map((node) => node.start())));

/** Posts through the real intake, which seals the secrets and picks the partitions. */
async function accept(...messages: object[]) {
  const log = world.connect('intake', new Process(world.time));
  const intake = new Intake({ log, registry: world.registry, clock: world.time, logger: world.logger });
  const common = { eventType: 'a', contentType: 'application/json', payload: Buffer.from('1') };
  const ids = await world.time.finish(intake.accept(messages.map((fields) => ({ ...common, ...fields }))));
  intake.close();
  return ids;
}
const acceptAll = (fields = {}) => accept(...IDS.map((id) => ({ id, ...fields })));

async function growTo(partitions: number) {
  const logs = world.broker.topics.get('events.a');
  while (logs.length < partitions) logs.push({ records: [], end: 0, epochStarts: [0] });
  await world.time.finish(world.registry.eventTypes.define('a', { partitions }, undefined));
  world.heartbeat();
}

describe('a second message with one id', () => {
  const url = 'http://s/hook';
  const other = Buffer.from('2');
  test.each([
    [
      'the same request',
      { url: 'http://a:b@s/', headers: { a: '1', B: '2' } },
      { headers: { b: '2', A: '1' } },
      'repeat',
    ],
    ['the default method, named', { url }, { method: 'POST' }, 'repeat'],
    ['other tags, source and trace', { url }, { tags: ['x'], source: 'y', traceparent: 'z' }, 'repeat'],
    ['its URL marked as secret', { url }, { secretUrl: true }, 'repeat'],
    ['another user', { url: 'http://alice:a@s/hook' }, { url: 'http://bob:b@s/hook' }, 'new'],
    ['another password', { url: 'http://api:a@s/hook' }, { url: 'http://api:b@s/hook' }, 'new'],
    ['another secret path', { url, secretUrl: true }, { url: `${url}2` }, 'new'],
    ['another method', { url, method: 'PUT' }, { method: 'DELETE' }, 'conflict'],
    ['another header', { url, headers: { authorization: 'a' } }, { headers: { authorization: 'b' } }, 'conflict'],
    ['a header more', { url }, { headers: { a: '1' } }, 'conflict'],
    ['another content type', { url }, { contentType: 'text/plain' }, 'conflict'],
    ["its sender's id, and another body", { upstream: { id: 'x' } }, { payload: other, headers: { a: '1' } }, 'repeat'],
    ["its sender's id, after one stored without", {}, { upstream: { id: 'x' }, payload: other }, 'repeat'],
    ['a mapped id, retried', { upstream: { id: 'e1' } }, { payload: other }, 'repeat'],
    ['a mapped id, sent again', { upstream: { id: 'e1' } }, { upstream: { id: 'e2' } }, 'repeat'],
    [
      'a mapped id, of another event',
      { upstream: { id: 'e1' } },
      { upstream: { id: 'e2' }, payload: other },
      'conflict',
    ],
    ['a doubtful id, and other relayed headers', { upstream: {} }, { headers: { a: '1' } }, 'repeat'],
    ['a doubtful id, and another body', { upstream: {} }, { payload: other }, 'conflict'],
  ])('with %s', async (_name, first, change, verdict) => {
    await start({ nodes: 1 });
    await subscribe('s');
    await accept({ id: 'x', ...first });
    await accept({ id: 'x', ...first, ...change });
    await world.time.run(1000);
    expect([idsAt().length, reasons()]).toEqual([
      verdict === 'new' ? 2 : 1,
      verdict === 'conflict' ? ['id_conflict'] : [],
    ]);
  });

  test('conflicts when it moves the time of delivery, and not when it gives that time or delay again', async () => {
    await start({ nodes: 1 });
    await subscribe('s');
    const deliverAt = world.time.now() + HOUR_MS;
    await acceptAll({ deliverAt });
    await world.time.run(MINUTE_MS);
    await accept({ id: 'id0', deliverAt }, { id: 'id1', deliverAt: world.time.now() + HOUR_MS });
    await accept({ id: 'id2', deliverAt: deliverAt + HOUR_MS }, { id: 'id3' });
    await world.time.run(HOUR_MS);
    await accept({ id: 'id4', deliverAt });
    await world.time.run(HOUR_MS);
    once(IDS);
    expect(
      world
        .deadLetters()
        .map(({ delivery }) => delivery.message.id)
        .sort(),
    ).toEqual(['id2', 'id3']);
  });
});

describe.each([1, 3])('an id in two partitions, on %i workers,', (nodes) => {
  test('is a repeat when partitions were added, for the whole window', async () => {
    await start({ nodes });
    await subscribe('s');
    await acceptAll();
    await growTo(6);
    await acceptAll();
    await world.time.run(20 * HOUR_MS);
    await growTo(7);
    await stopAll();
    for (const node of world.nodes) node.loseIndex();
    await startAll();
    await acceptAll();
    await world.time.run(5 * HOUR_MS);
    once(IDS);
    await acceptAll();
    await world.time.run(1000);
    once([...IDS, ...IDS]);
  });

  test.each([
    [undefined, 'k'],
    ['k', undefined],
    ['k', 'j'],
  ])('is a repeat with the ordering keys %s and %s, at once or in a backlog', async (one, other) => {
    await start({ nodes });
    await subscribe('s');
    const keyed = (id: string, key?: string) => ({ id, orderingKey: key && `${key}${id}` });
    for (const id of IDS) for (const key of [one, other]) await accept(keyed(id, key));
    await world.time.run(2000);
    await stopAll();
    const more = IDS.map((id) => `more-${id}`);
    for (const key of [one, other]) await accept(...more.map((id) => keyed(id, key)));
    await accept({ id: 'clash', orderingKey: one });
    await accept({ id: 'clash', orderingKey: other, payload: Buffer.from('2') });
    await startAll();
    await world.time.run(5000);
    once([...IDS, ...more, 'clash']);
    expect(reasons()).toEqual(['id_conflict']);
  });
});

test.each(range(12))('of two records with one id, a kill never drops both (seed %i)', async (seed) => {
  await start({ seed, nodes: 1 + (seed % 2) });
  await subscribe('s');
  await stopAll();
  for (const orderingKey of ['k', undefined]) await acceptAll({ orderingKey });
  await startAll();
  await world.time.run(10 + 15 * seed);
  world.nodes[0].kill(seed % 3 === 0 ? 'kept' : 'lost');
  await world.time.finish(world.nodes[0].start());
  await world.time.run(2 * MINUTE_MS);
  expect([...new Set(idsAt())].sort()).toEqual(IDS.toSorted());
});

describe('a new owner', () => {
  /** Its reads of the first record of `events.a` hang until the returned function is called. */
  async function withSlowReadBack() {
    await start({ nodes: 1 });
    await subscribe('s');
    await acceptAll();
    await world.time.run(HOUR_MS);
    await stopAll();
    world.nodes[0].loseIndex();
    const { promise, resolve } = gate();
    const connect = world.connect.bind(world);
    world.connect = (...args) => {
      const log = connect(...args);
      const isHeld = ({ topic, offset }) => topic === 'events.a' && offset === 0;
      return { ...log, read: (from) => (isHeld(from) ? promise.then(() => log.read(from)) : log.read(from)) };
    };
    await startAll();
    return resolve;
  }

  function gate() {
    let resolve: () => void;
    return { promise: new Promise<void>((done) => (resolve = done)), resolve };
  }

  test('holds chosen ids until it has read the whole window, and generated ones not', async () => {
    const letRead = await withSlowReadBack();
    const generated = await accept(...range(9).map(() => ({})));
    await accept(...[...IDS, 'new'].map((id) => ({ id })));
    await world.time.run(10_000);
    once([...IDS, ...generated]);
    letRead();
    await world.time.run(1000);
    once([...IDS, ...generated, 'new']);
  });
});

test('a message that the log lost does not make a repeat of its next post, and those before it still do', async () => {
  await start({ nodes: 1 });
  await subscribe('s');
  const [kept, lost, after] = IDS.filter((id) => partitionOf(id, 3) === 0);
  await accept({ id: kept }, { id: lost });
  await world.time.run(1000);
  await stopAll();
  const log = world.broker.at({ topic: 'events.a', partition: 0 });
  log.records.pop();
  log.epochStarts.push(--log.end);
  world.groups.get('events.a').commits.set(0, log.end);
  await accept({ id: after }, { id: kept }, { id: lost });
  await startAll();
  await world.time.run(DAY_MS / 1000);
  once([kept, lost, after, lost]);
});
