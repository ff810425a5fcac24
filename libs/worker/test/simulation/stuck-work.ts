import { decodePending, every } from '@hookstream/model';
import { COMMIT_MS } from './coordinator.js';
import type { Fault } from './faults.js';
import type { World } from './world.js';

/** The watchdog's minute, and time to notice. */
const STUCK_MS = 75_000;
const LOOK_EVERY_MS = 5000;

/**
 * Watches the broker, not the nodes, for work that is due and does not move. Its owner must not be ready, and must not
 * keep it when the fault is that node's own and another is well. Returns a function that ends the watch with its findings.
 */
export function watchStuckWork(world: World, faults: Fault[]) {
  const { time, broker } = world;
  const found = new Set<string>();
  let seen = new Map<string, number>();

  function* dueWork() {
    for (const [topic, group] of world.groups) {
      for (const [partition, { end, records }] of broker.topics.get(topic).entries()) {
        const owner = group.ownerOf(partition);
        const commit = group.commits.get(partition) ?? 0;
        if (records.at(-1)?.offset >= commit && commit < end)
          yield { owner, what: `${topic}/${partition} at ${commit}` };
        if (topic !== 'pending') continue;
        for (const record of new Map(records.map((one) => [String(one.key), one])).values()) {
          const { delivery, progress } = decodePending(record);
          const isFree = delivery?.endpoint.includes('steady') && !delivery.sequence;
          if (isFree && progress.dueAt <= time.now()) yield { owner, what: `the delivery ${delivery.key}` };
        }
      }
    }
  }

  const stop = every(time, LOOK_EVERY_MS, () => {
    const before = seen;
    seen = new Map();
    const recent = faults.filter(({ to }) => to > time.now() - STUCK_MS);
    const isWell = ({ name }) => recent.every(({ nodes }) => nodes && !nodes.includes(name));
    for (const { owner, what } of dueWork()) {
      const node = world.nodes.find(({ name }) => name === owner);
      const key = `${owner} ${node?.lives} ${what}`;
      const since = before.get(key) ?? time.now();
      seen.set(key, since);
      if (time.now() - since < STUCK_MS) continue;
      // A node that has just recovered is ready a moment before its commit arrives.
      const isStillDue = () => [...dueWork()].some((due) => due.what === what);
      if (node?.isReady)
        time.after(COMMIT_MS + 1, () => isStillDue() && found.add(`${owner} was ready, with ${what} stuck`));
      if (world.nodes.some(isWell)) found.add(`${what} was stuck, though a node was well`);
    }
  });

  return () => {
    stop();
    const unwell = world.nodes.filter((node) => !node.isReady || node.problems.all().length > 0);
    return [
      ...found,
      ...unwell.map(({ name, problems }) => `${name} did not recover: ${JSON.stringify(problems.all())}`),
    ];
  };
}
