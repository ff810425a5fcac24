import Database from 'better-sqlite3';
import { describe, expect, test } from 'vitest';
import { BackgroundTasks } from '@hookstream/log';
import { HOUR_MS, shortHash, silentLogger, webhookIdOf } from '@hookstream/model';
import { Deduplicator } from '../src/deduplicator.js';
import { Repeats } from '../src/repeats.js';
import { SEEN_IDS_SCHEMA } from '../src/seen-ids.js';

const WINDOW_MS = 24 * HOUR_MS;

async function setUp() {
  const db = new Database(':memory:').exec(SEEN_IDS_SCHEMA);
  const time = { now: 0 };
  const clock = { now: () => time.now };
  const tasks = new BackgroundTasks(clock, silentLogger);
  const registry = { secretFor: () => Buffer.alloc(32), eventTypes: new Map() };
  const repeats = new Repeats({ clock, tasks, registry, settings: { idempotencyWindowMs: WINDOW_MS } }, db);
  const deduplicator = new Deduplicator(
    repeats,
    { topic: 'events', partition: 0, firstOffset: 0 },
    { isOwning: () => true },
  );
  await tasks.idle();
  let offset = 0;
  const check = (id, tenant = 'acme') => {
    const webhookId = webhookIdOf(id, tenant, 'order');
    const message = { id, webhookId, tenant, eventType: 'order', acceptedAt: time.now, contentType: 'text/plain' };
    return deduplicator.check({ offset: offset++, timeMs: time.now }, { message, payload: Buffer.from('a') });
  };
  const stored = () => (deduplicator.save(), db.prepare('SELECT offset FROM seen ORDER BY key').pluck().all());
  return { time, check, stored };
}

describe('the ids seen', () => {
  test('are told apart by their ends and their tenants, however long a start they share', async () => {
    const { check, stored } = await setUp();
    const start = 'a'.repeat(100);
    const all = () => [check(`${start}1`), check(`${start}2`), check(`${start}1`, 'globex')];

    expect(all()).toEqual(['first', 'first', 'first']);
    expect(stored()).toHaveLength(3);
    expect(all()).toEqual(['repeat', 'repeat', 'repeat']);
  });

  test('are stored in order when they count up, so that few pages are written', async () => {
    const { check, stored } = await setUp();
    const numbers = Array.from({ length: 100 }, (_, number) => number);
    for (const number of numbers) check(`order-${1000 + number}`);

    expect(stored()).toEqual(numbers);
  });

  test.each([
    ['count up', (number) => `order-${100_000 + number}`],
    ['count down', (number) => `order-${999_999 - number}`],
    ['are random', (number) => shortHash(String(number), 32)],
    ['sort after ASCII', (number) => `注文-${number}`],
  ])('stay near one window in number when they %s', async (_kind, idOf) => {
    const { time, check, stored } = await setUp();
    const PER_WINDOW = 4000;
    for (let number = 0; number < 6 * PER_WINDOW; number++) {
      time.now += WINDOW_MS / PER_WINDOW;
      check(idOf(number));
    }

    expect(stored().length).toBeLessThan(1.5 * PER_WINDOW);
    expect(check(idOf(5 * PER_WINDOW + 1))).toBe('repeat');
  });
});
