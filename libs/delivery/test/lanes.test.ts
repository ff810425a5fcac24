import { expect, onTestFinished, test } from 'vitest';
import { KIB, MIB, systemClock } from '@hookstream/model';
import { MAX_IN_FLIGHT } from '../src/lanes/admission.js';
import { Lanes } from '../src/lanes/lanes.js';
import { targetAt } from '../src/queue-key.js';

const hanging = (endpoint: string, bytes: number, tenant?: string) => ({
  target: targetAt(endpoint, tenant),
  bytes,
  start: () => new Promise<void>(() => {}),
  overflow() {},
});

function emptyLanes() {
  const lanes = new Lanes({ clock: systemClock, capOf: () => 64, watchLoad: () => () => false });
  onTestFinished(lanes.stop);
  return lanes;
}

function crowdedLanes() {
  const lanes = emptyLanes();
  for (let index = 0; index < 400; index++) lanes.offer(hanging(`bad${index % 200}`, MIB));
  return lanes;
}

const sourceOf = (jobs) => (hasPlace) => (jobs[0] && hasPlace('', () => jobs[0].bytes) ? jobs.shift() : undefined);

test.each([
  ['new', (lanes, job) => lanes.offer(job)],
  ['waiting', (lanes, job) => lanes.serve(job.target.queue, sourceOf([job]))],
])('two hundred endpoints that hang on large payloads do not hold back a %s delivery to another', (_name, give) => {
  const lanes = crowdedLanes();
  let started = false;
  give(lanes, { ...hanging('good', KIB), start: () => void (started = true) });
  expect(started).toBe(true);
});

test('any number of hanging endpoints leaves room for those that answer', () => {
  const lanes = crowdedLanes();
  for (let index = 0; index < 10_000; index++) lanes.offer(hanging(`more${index}`, index < 2000 ? 60 * KIB : 1));
  expect(lanes.admission.bytes.used).toBeLessThan(0.9 * MAX_IN_FLIGHT.bytes);
  expect(lanes.admission.attempts.used).toBeLessThan(0.9 * MAX_IN_FLIGHT.count);
});

test("a tenant whose endpoints all hang leaves another tenant's slow endpoint its whole lane", () => {
  const lanes = emptyLanes();
  for (let index = 0; index < 12_000; index++) lanes.offer(hanging(`bad${index % 3000}`, KIB, 'red'));
  const ofRed = lanes.admission.attempts.used;
  for (let index = 0; index < 100; index++) lanes.offer(hanging('slow', KIB, 'blue'));
  expect(ofRed).toBeLessThan(MAX_IN_FLIGHT.count / 2);
  expect(lanes.admission.attempts.used - ofRed).toBe(64);
});

test('starved tenants take turns at the places that come free', async () => {
  const lanes = emptyLanes();
  const [ends, started] = [[], []];
  for (let index = 0; index < 8000 && lanes.queued.count === 0; index++)
    lanes.offer({ ...hanging(`filler${index}`, 1), start: () => new Promise((resolve) => ends.push(resolve)) });
  const job = (endpoint, tenant) => ({
    ...hanging(endpoint, 1, tenant),
    start: () => (started.push(tenant), new Promise(() => {})),
  });
  for (let index = 0; index < 100; index++) lanes.offer(job(`red${index}`, 'red'));
  lanes.offer(job('blue', 'blue'));
  for (const end of ends.slice(0, 3)) end();
  await Promise.resolve();
  expect(started).toEqual(['red', 'blue']);
});
