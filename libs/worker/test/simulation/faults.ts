import { sleep } from '@hookstream/model';
import { MAX_STRAY_MS } from './connection.js';
import type { Node } from './node.js';
import { RUN_MS } from './workload.js';
import type { World } from './world.js';

/** How much of its latest writes a log can lose. */
const MAX_LOST_MS = 3000;

export interface Fault {
  what: string;
  from: number;
  to: number;
  /** Absent when it is the log's. */
  nodes?: string[];
  /** Of a wrong clock. */
  aheadMs?: number;
}

/** Does a seed's harm, heals all of it, and resolves with the faults. Clean restarts and compaction are not faults. */
export async function inflict(world: World, { harmless }: { harmless: boolean }) {
  const { time, broker } = world;
  const faults: Fault[] = [];
  const note = (what: string, from = time.now(), lingersMs = 0) =>
    faults.push({ what, from, to: time.now() + lingersMs });
  const pause = (maxMs: number) => sleep(time, time.between(0, maxMs));
  const engaged = new Set<Node>();

  const onNode = (harm: (node: Node) => Promise<void>) => async () => {
    const node = time.pick(world.nodes.filter((candidate) => candidate.isRunning && !engaged.has(candidate)));
    if (!node) return;
    engaged.add(node);
    await harm(node);
    engaged.delete(node);
  };

  const restart = onNode(async (node) => {
    const from = time.now();
    if (!(await node.stop())) note('a drain that ran out of time', from);
    await pause(3000);
    await node.start();
  });

  const crash = onNode(async (node) => {
    node.snapshot();
    await pause(2000);
    // It dies at one of its next effects on the outside, or soon anyway.
    let effects = time.between(0, 12);
    const { process } = node;
    const die = () => {
      if (process.state === 'dead') return;
      node.kill(time.pick(['kept', 'lost', 'rolled back']));
      note('a crash');
    };
    process.onEffect = () => effects-- === 0 && die();
    await sleep(time, 3000);
    die();
    await pause(15_000);
    await node.start();
  });

  const freeze = onNode(async ({ process }) => {
    const from = time.now();
    process.state = 'frozen';
    world.heartbeat();
    await pause(20_000);
    process.thaw();
    note('a freeze', from, 1000);
  });

  async function weather() {
    if (Object.keys(broker.weather).length > 0) return;
    const from = time.now();
    const leaderless = time.pick(['pending', 'pending', 'dlt.', 'journal']);
    broker.weather = time.pick([
      { leaderless },
      { leaderless },
      { down: true },
      { failure: 0.3 },
      { latencyMs: 700 },
      { failure: 0.15, latencyMs: 200 },
    ]);
    world.heartbeat();
    await pause(15_000);
    note(JSON.stringify(broker.weather), from, MAX_STRAY_MS + 1000);
    broker.weather = {};
  }

  /** The brokers go down, and come back without the last writes of some partitions. The commits are kept. */
  async function loseTails() {
    if (Object.keys(broker.weather).length > 0) return;
    const from = time.now() - MAX_LOST_MS;
    broker.weather = { down: true };
    world.heartbeat();
    await pause(time.pick([100, 12_000]));
    for (const [topic, partitions] of broker.topics) {
      for (const partition of partitions.keys())
        broker.loseTail({ topic, partition }, time.chance(0.6) ? from + time.between(0, MAX_LOST_MS) : Infinity);
    }
    note('a lost tail', from, MAX_STRAY_MS + 1000);
    broker.weather = {};
  }

  async function rebalance() {
    time.pick([...world.groups.values()]).steal();
    note('a rebalance with no handover', time.now(), 500);
  }

  async function compact() {
    for (const topic of ['pending', 'registry']) broker.compact(topic);
  }

  /** A write is most at risk when its process dies while the log is in trouble. */
  const storm = () => Promise.all([weather(), crash()]);

  const powerCut = () => Promise.all([crash(), sleep(time, 3000).then(loseTails)]);

  const faulty = [crash, freeze, weather, storm, storm, rebalance, loseTails, powerCut];
  const harms = [restart, compact, ...(harmless ? [] : faulty)];
  await Promise.all(Array.from({ length: time.between(2, 9) }, () => pause(RUN_MS).then(time.pick(harms))));
  return faults;
}
