import { expect, test } from 'vitest';
import { DAY_MS, decodeLate, HOUR_MS, MINUTE_MS } from '@hookstream/model';
import { answer, delivered, post, range, start, subscribe, world } from './simulation/scenario.js';

const copies = () => world.broker.written.filter(({ topic }) => topic.endsWith('late')).map(decodeLate);

test('a message that is delivered late is copied once, however many get it, and a prompt one never', async () => {
  await start({ nodes: 1, retry: { attempts: 3, initialMs: 2 * HOUR_MS, factor: 1, maxMs: 2 * HOUR_MS } });
  for (const index of range(5)) await subscribe(`s${index}`);
  await post({ id: 'prompt' }, { id: 'scheduled', deliverAt: world.time.now() + 90 * MINUTE_MS });
  await world.time.run(100 * MINUTE_MS);
  expect(delivered('s4')).toHaveLength(2);
  expect(copies().map(({ message }) => message.id)).toEqual(['scheduled']);

  answer('s0', () => ({ status: 400 }));
  await post({ id: 'retried', orderingKey: 'k' });
  await world.time.run(MINUTE_MS);
  answer('s0', () => ({ status: 200 }));
  await world.time.run(3 * HOUR_MS);
  expect(copies().slice(1)).toMatchObject([{ message: { id: 'retried' }, sequence: { offset: 0 } }]);
});

test('a topic that takes no copies holds no delivery up', async () => {
  await start({ nodes: 1 });
  world.broker.refusals.add((topic) => topic.endsWith('late') && 'denied');
  await subscribe('s', { status: 'paused' });
  for (const index of range(20)) await post({ id: `m${index}`, orderingKey: 'k' });
  await world.time.run(DAY_MS / 12);
  await subscribe('s', { status: 'active' });
  await world.time.run(MINUTE_MS / 2);
  expect(delivered('s')).toHaveLength(20);
  expect(copies()).toEqual([]);
});
