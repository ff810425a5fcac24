import { setTimeout as delay } from 'node:timers/promises';
import { Node } from '@hookstream/e2e/node';
import { until } from '@hookstream/testkit';
import { direct, fill, latencies, rate, type Work } from '../load/drive.js';
import { Subscribers } from '../load/subscribers.js';
import { percentile } from '../report/results.js';
import { startSystem, SYSTEMS, type System, type SystemName } from '../systems/systems.js';
import { cpuMs, peakMib, rested, watchStolen } from '../systems/usage.js';
import type { Bench } from './bench.js';
import { subscribe, switchAll, toTenant } from './subscriptions.js';

const MAX_STOLEN = 0.05;
const MAX_DISCARDS = 2;
/** On two busy cores, V8 is still compiling every system's hot code after 10 s. */
const WARM_UP_SECONDS = 15;
/** A 99th percentile needs thousands of messages. */
const LATENCY_LENGTHS = 4;
const BACKLOG = 20_000;
const RETRY_MS = 6000;

type Figures = Map<string, number>;

/** The systems take turns, each in a fresh process, so that a noisy minute does not fall on one of them alone. */
export async function compare(bench: Bench): Promise<void> {
  const names = Object.keys(SYSTEMS).filter((name): name is SystemName => bench.wants(name));
  for (let run = 0; run < bench.runs; run++) {
    for (const name of names) {
      for (let discards = 0; ; discards++) {
        const stolen = watchStolen();
        const system = await startSystem(name, bench.stores);
        const figures = await measure(bench, name, system).finally(() => system.program.kill());
        if (stolen() > MAX_STOLEN && discards < MAX_DISCARDS) continue;
        for (const [figure, value] of figures) bench.note(name, figure, value);
        break;
      }
    }
  }
}

async function measure(bench: Bench, name: SystemName, system: System): Promise<Figures> {
  const { subscribers, seconds } = bench;
  const { port, program } = system;
  const figures: Figures = new Map();
  const measureRate = async (figure: string, work: Work = {}, afterMs = 0) => {
    await rested(program);
    subscribers.answer = { afterMs };
    figures.set(figure, await rate(port, subscribers, seconds, work));
    subscribers.answer = { afterMs: 0 };
  };

  await rate(port, subscribers, WARM_UP_SECONDS);
  await rested(program);
  const cpuBefore = cpuMs(program);
  await measureRate('sustained');
  await rested(program);
  // Up to the rest, so that work put off until after the delivery counts too.
  figures.set('cpuUs', (1000 * (cpuMs(program) - cpuBefore)) / (subscribers.ledger?.delivered ?? NaN));
  if (bench.wants('rates')) {
    // At twenty a second, the naive design would need minutes to work the usual backlog off.
    await measureRate('slow', name === 'naive' ? { maxUndelivered: 40 } : {}, 50);
    if (name !== 'naive') await measureRate('batched', { batch: 100 });
  }
  figures.set('mib', peakMib(program));
  if (bench.wants('latency')) {
    await rested(program);
    for (const [figure, value] of await measureLatency(bench, port)) figures.set(figure, value);
  }

  // Last, since the baselines have none of these, and each figure above must follow the same work.
  if (system instanceof Node && bench.wants('features')) {
    await subscribe(system, subscribers, 10, () => ({ tenant: 'all' }));
    await measureRate('fanOut', { fields: () => toTenant('all'), deliveries: 10 });
    const ordered: Work = {
      fields: (number) => `${direct(subscribers.urlFor(number))},"orderingKey":"key${number % 1000}"`,
    };
    // The scheduler's code has not run yet.
    await rate(port, subscribers, seconds, ordered);
    await measureRate('ordered', ordered);
    figures.set('drain', await drainRetries(system, subscribers));
  }
  return figures;
}

/** Every delivery fails once, and its retry falls due while its subscription is paused. */
async function drainRetries(node: Node, subscribers: Subscribers): Promise<number> {
  const retry = { initialMs: RETRY_MS, factor: 1 };
  const paths = await subscribe(node, subscribers, 10, (index) => ({ tenant: `retry${index}`, retry }));
  subscribers.answer = 'refuse';
  subscribers.refused = 0;
  const ledger = await fill(node.port, subscribers, BACKLOG, { fields: (number) => toTenant(`retry${number % 10}`) });
  await until(() => subscribers.refused >= ledger.undelivered, 'the first attempts');
  await switchAll(node, paths, 'pause');
  await delay(1.2 * RETRY_MS);
  await rested(node.program);
  subscribers.answer = { afterMs: 0 };
  const since = performance.now();
  await switchAll(node, paths, 'resume');
  await ledger.balance();
  return (1000 * ledger.delivered) / (performance.now() - since);
}

async function measureLatency({ subscribers, seconds }: Bench, port: number): Promise<Figures> {
  const length = LATENCY_LENGTHS * seconds;
  const alone = (await latencies(port, subscribers, length)) ?? [];
  const hanging = await Subscribers.start(1);
  hanging.answer = 'never';
  const beside = await latencies(port, subscribers, length, hanging.urlFor(0)).finally(() => hanging.close());
  return new Map([
    ['p50', percentile(alone, 0.5)],
    ['p99', percentile(alone, 0.99)],
    ['p99Beside', beside ? percentile(beside, 0.99) : Infinity],
  ]);
}
