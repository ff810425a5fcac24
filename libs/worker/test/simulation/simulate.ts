import { MINUTE_MS, SECOND_MS, SHARE_FROM_BYTES } from '@hookstream/model';
import { ail } from './ailments.js';
import type { Weather } from './broker.js';
import { violations } from './checks.js';
import { inflict } from './faults.js';
import { WAIT_MS } from './puller.js';
import { watchStuckWork } from './stuck-work.js';
import { startWorkload } from './workload.js';
import { World } from './world.js';

const SETTLE_MS = 30 * MINUTE_MS;

/**
 * One seed: load and faults, then healing, then the checks. Every fourth seed has no faults, and so no excuses. Another
 * fourth has ailments in their place.
 */
export async function simulate(seed: number, weather?: Weather) {
  const retry = { attempts: 4, initialMs: 500, factor: 3, maxMs: 10_000 };
  const isAiling = seed % 4 === 2;
  const world = await World.start({
    seed,
    nodes: 1 + (seed % 3),
    heartbeats: isAiling,
    retry,
    // Payloads that are large enough to be shared.
    padding: seed % 7 < 3 ? SHARE_FROM_BYTES : 0,
    timeoutMs: 3000,
    endpointConcurrency: seed % 5 ? 64 : 2,
  });
  try {
    const { time, broker } = world;
    const workload = await startWorkload(world);
    if (weather) broker.weather = weather;
    const ailments = [];
    const endWatch = isAiling ? watchStuckWork(world, ailments) : () => [];
    const [accepted, faults] = await time.finish(
      Promise.all([workload.done, isAiling ? ail(world, ailments) : inflict(world, { harmless: seed % 4 === 0 })]),
      SETTLE_MS,
    );
    for (let waitedMs = 0; waitedMs < SETTLE_MS; waitedMs += MINUTE_MS) {
      await time.run(MINUTE_MS);
      if (broker.liveKeys('pending').length === 0) break;
    }
    // Pullers write to `pending` for as long as they ask. The answer to their last call, and its commit, come later.
    for (const puller of workload.pullers) puller.stop();
    await time.run((workload.pullers.length > 0 ? WAIT_MS : 0) + SECOND_MS);
    const checked = violations(world, accepted, faults);
    checked.found.push(...endWatch());
    return { ...checked, faults, arrivals: world.subscribers.arrivals };
  } finally {
    await world.close();
  }
}
