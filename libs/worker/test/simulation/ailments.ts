import type { LogErrorCode, NewRecord } from '@hookstream/log';
import * as model from '@hookstream/model';
import type { Fault } from './faults.js';
import type { Node } from './node.js';
import { RUN_MS } from './workload.js';
import type { World } from './world.js';

const { HOUR_MS, sleep } = model;
/** Long enough for the watchdog, and for the check on it. */
const LONGEST_MS = 150_000;
/** A node may go on resting for a little after it is mended. */
const LINGERS_MS = 10_000;

/** The faults that kill nothing, and last. Each heals before it resolves. */
export function ailmentsOf(world: World, faults: Fault[]) {
  const { time, broker } = world;
  const engaged = new Set<Node>();
  const pause = (maxMs: number) => sleep(time, time.between(0, maxMs));

  async function during(fault: Omit<Fault, 'from' | 'to'>, maxMs: number, set: (isOn: boolean) => unknown) {
    const noted = { ...fault, from: time.now(), to: Infinity };
    faults.push(noted);
    set(true);
    await pause(maxMs);
    set(false);
    noted.to = time.now() + LINGERS_MS;
  }

  const engaging = (choose: (free: Node[]) => Node[]) => (harm: (...nodes: Node[]) => Promise<unknown>) => async () => {
    const nodes = choose(world.nodes.filter((node) => !engaged.has(node)));
    if (nodes.length === 0) return;
    for (const node of nodes) engaged.add(node);
    await harm(...nodes);
    for (const node of nodes) engaged.delete(node);
  };
  const onOne = engaging((free) => (free.length > 0 ? [time.pick(free)] : []));
  const onAll = engaging((free) => (engaged.size === 0 ? free : []));

  const fillDisks = (...nodes: Node[]) =>
    during({ what: 'a full disk', nodes: nodes.map(({ name }) => name) }, LONGEST_MS, (isOn) => {
      for (const { disk } of nodes) disk.setFull(isOn);
    });

  const wrongClock = (aheadMs: () => number, maxMs: number) =>
    onOne(({ name, process }) => {
      const byMs = aheadMs();
      const fault = { what: `a clock wrong by ${byMs} ms`, nodes: [name], aheadMs: byMs };
      return during(fault, maxMs, (isOn) => (process.aheadMs = isOn ? byMs : 0));
    });

  const refusing = (what: string, refuses: (topic: string, records: readonly NewRecord[]) => LogErrorCode | false) =>
    during({ what }, LONGEST_MS, (isOn) => (isOn ? broker.refusals.add(refuses) : broker.refusals.delete(refuses)));

  /** It is no fault, and so excuses no repeat, unless a drain runs out of time. */
  const whileStopped = (harm: (nodes: Node[]) => void) =>
    onAll(async (...nodes) => {
      const from = time.now();
      const drained = await Promise.all(nodes.map((node) => node.stop()));
      if (drained.includes(false)) faults.push({ what: 'a drain that ran out of time', from, to: time.now() });
      harm(nodes);
      await Promise.all(nodes.map((node) => node.start()));
    });

  return {
    fullDisk: onOne(fillDisks),
    allDisksFull: onAll(fillDisks),
    // It may lie unnoticed until the page is next read.
    damagedIndex: onOne(async ({ disk, name }) => {
      disk.damage((pages) => time.between(1, pages - 1));
      faults.push({ what: 'a damaged index', nodes: [name], from: time.now(), to: time.now() + LONGEST_MS });
      await sleep(time, LONGEST_MS);
    }),
    skewedClock: wrongClock(() => time.between(-5000, 5000), LONGEST_MS),
    clockStepsBack: wrongClock(() => -HOUR_MS, RUN_MS),
    refusedClock: wrongClock(() => 2 * HOUR_MS, LONGEST_MS),

    refusedRecord() {
      let body: string | undefined;
      const isRefused = ({ key, value }: NewRecord) => value && /\/(body|shared)$/.test(key) && (body ??= key) === key;
      return refusing(
        'a refused record',
        (topic, records) => topic === 'pending' && records.some(isRefused) && 'too_large',
      );
    },
    refusingTopic() {
      const name = time.pick(['dlt.a', 'dlt.a', 'pending', 'journal']);
      return refusing(`${name} refuses all`, (topic) => topic === name && 'denied');
    },

    lostCommits: whileStopped(() => {
      for (const group of world.groups.values()) group.commits.clear();
    }),
    /** As after a quiet day: a partition's last records are gone, and no mirror is recent enough to be kept. */
    compactedTail: whileStopped((nodes) => {
      broker.compact('pending');
      for (const log of broker.topics.get('pending')) log.records = log.records.filter(({ value }) => value !== null);
      for (const node of nodes) node.loseIndex();
    }),
  };
}

/** Gives a seed a few ailments, and resolves once all have healed. */
export async function ail(world: World, faults: Fault[]) {
  const { time } = world;
  const ailments = Object.values(ailmentsOf(world, faults));
  const one = () => sleep(time, time.between(0, RUN_MS)).then(time.pick(ailments));
  await Promise.all(Array.from({ length: time.between(1, 3) }, one));
  return faults;
}
