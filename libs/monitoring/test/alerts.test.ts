import { silentLogger, systemClock } from '@hookstream/model';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { Alerts } from '../src/alerts/alerts.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

function start({ failures = 0, tenants = {} } = {}) {
  const tried = [];
  const accept = async ([{ id, tenant, payload }]) => {
    if (tried.push({ id, tenant, ...JSON.parse(payload) }) <= failures) throw new Error('the log is away');
  };
  const registry = { match: () => [{}], subscriptions: new Map(), internals: { hiddenFrom() {} }, tenants };
  // The system's clock waits for I/O after a timer, which fake timers count as a millisecond.
  const after = (delayMs, task) => {
    const timer = setTimeout(task, delayMs);
    return () => clearTimeout(timer);
  };
  const clock = { ...systemClock, now: () => Date.now(), after };
  return { tried, alerts: new Alerts({ intake: { accept }, registry, clock, logger: silentLogger }) };
}

const letter = (n) => ({ id: `dl_${n}`, eventType: 'a', reason: 'gone', delivery: { endpoint: `http://${n}` } });

it('gives a storm over thousands of endpoints an event a minute, and is prompt again after it', async () => {
  const { alerts, tried } = start();
  for (let n = 0; n < 6000; n++) {
    alerts.deadLettered(letter(n));
    await vi.advanceTimersByTimeAsync(30);
  }
  await vi.advanceTimersByTimeAsync(120_000);
  expect(tried.map(({ count }) => count)).toEqual([34, 333, 2000, 2000, 1633]);
  expect([tried[2].items.length, tried[2].unlisted]).toEqual([50, 1950]);
  alerts.deadLettered(letter(0));
  await vi.advanceTimersByTimeAsync(1000);
  expect(tried).toHaveLength(6);
});

it('tries an event again under the same id, and keeps what happened meanwhile', async () => {
  const { alerts, tried } = start({ failures: 1 });
  alerts.deadLettered(letter(1));
  await vi.advanceTimersByTimeAsync(1000);
  alerts.deadLettered(letter(2));
  await alerts.stop();
  expect(tried.map(({ items }) => items[0].deadLetterId)).toEqual(['dl_1', 'dl_1', 'dl_2']);
  expect(tried[1].id).toBe(tried[0].id);
});

it("ends a flapping endpoint's events with its true state", async () => {
  const { alerts, tried } = start();
  for (const state of ['open', 'closed', 'open', 'closed', 'open']) {
    alerts.breakerChanged('http://a', state);
    await vi.advanceTimersByTimeAsync(2000);
  }
  await vi.advanceTimersByTimeAsync(120_000);
  expect(tried.map(({ type }) => type.split('.').at(-1))).toEqual(['down', 'up', 'down']);
});

it('tells the next holder of a tenant id nothing that was gathered before the deletion', async () => {
  const deletions = new Map();
  const { tried, alerts } = start({ tenants: { deletedAt: (id) => deletions.get(id) } });
  const ofAcme = (n) => ({ ...letter(n), delivery: { ...letter(n).delivery, message: { tenant: 'acme' } } });
  alerts.deadLettered(ofAcme(1));
  deletions.set('acme', Date.now());
  await vi.advanceTimersByTimeAsync(1000);
  alerts.deadLettered(ofAcme(2));
  await vi.advanceTimersByTimeAsync(10_000);
  expect(tried.filter(({ tenant }) => tenant)).toMatchObject([{ count: 1, items: [{ deadLetterId: 'dl_2' }] }]);
});
