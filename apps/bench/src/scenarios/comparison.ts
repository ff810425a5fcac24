import { Node } from '@hookstream/e2e/node';
import { rate, type Work } from '../load/drive.js';
import {
  installation,
  startHookstream,
  startSystem,
  SYSTEMS,
  type System,
  type SystemName,
} from '../systems/systems.js';
import { cpuMs, peakMib, rested, watchStolen } from '../systems/usage.js';
import { measureBatches, measurePull } from './batches-and-pull.js';
import type { Bench, Figures } from './bench.js';
import { measureEncryption } from './encryption.js';
import { measureFeatures } from './features.js';
import { measureLatency } from './latency.js';

const MAX_STOLEN = 0.05;
const MAX_DISCARDS = 2;
/** On two busy cores, V8 is still compiling every system's hot code after 10 s. */
const WARM_UP_SECONDS = 15;

/** The systems take turns, each in a fresh process, so that a noisy minute does not fall on one of them alone. */
export async function compare(bench: Bench): Promise<void> {
  const names = Object.keys(SYSTEMS).filter((name): name is SystemName => bench.wants(name));
  const { stores, earlier } = bench;
  for (let run = 0; run < bench.runs; run++) {
    for (const name of names) {
      await takeTurn(bench, name, async () => measure(bench, name, await startSystem(name, stores)));
      if (name !== 'kafka' || earlier === undefined) continue;
      await takeTurn(bench, 'earlier', async () =>
        measure(bench, name, await startHookstream(installation(name, stores), earlier)),
      );
    }
  }
}

async function takeTurn(bench: Bench, subject: string, run: () => Promise<Figures>): Promise<void> {
  for (let discards = 0; ; discards++) {
    const stolen = watchStolen();
    const figures = await run();
    if (stolen() > MAX_STOLEN && discards < MAX_DISCARDS) continue;
    for (const [figure, value] of figures) bench.note(subject, figure, value);
    return;
  }
}

async function measure(bench: Bench, name: SystemName, system: System): Promise<Figures> {
  const { subscribers, seconds } = bench;
  const { port } = system;
  await using program = system.program;
  const figures: Figures = new Map();
  const measureRate = async (figure: string, work: Work = {}, afterMs = 0) => {
    await rested(program);
    subscribers.answer = { afterMs };
    figures.set(figure, await rate(port, subscribers, seconds, work));
    subscribers.answer = { afterMs: 0 };
  };

  await rate(port, subscribers, WARM_UP_SECONDS);
  await rested(program);
  const brokerMs = () => bench.stores.kafka.nodes.reduce((sum, broker) => sum + cpuMs(broker), 0);
  const [cpuBefore, brokerBefore] = [cpuMs(program), brokerMs()];
  await measureRate('sustained');
  await rested(program);
  // Up to the rest, so that work put off until after the delivery counts too.
  const usEach = (ms: number) => (1000 * ms) / (subscribers.ledger?.delivered ?? NaN);
  figures.set('cpuUs', usEach(cpuMs(program) - cpuBefore));
  if (['pipe', 'kafka', 'naive'].includes(name)) figures.set('brokerUs', usEach(brokerMs() - brokerBefore));
  if (bench.wants('rates')) {
    // At twenty a second, the naive design would need minutes to work the usual backlog off.
    await measureRate('slow', name === 'naive' ? { maxUndelivered: 40 } : {}, 50);
    if (name !== 'naive') await measureRate('batched', { batch: 100 });
  }
  figures.set('mib', peakMib(program));
  if (bench.wants('latency')) await measureLatency(bench, system, figures, name === 'kafka');
  // Last, since the baselines have none of these, and each figure above must follow the same work.
  if (system instanceof Node && name === 'kafka') {
    if (bench.wants('features')) await measureFeatures(bench, system, figures);
    // An earlier release may lack the rest.
    if (system.command !== undefined) return figures;
    if (bench.wants('batches')) await measureBatches(bench, system, figures);
    if (bench.wants('pull')) await measurePull(bench, system, figures);
    if (bench.wants('encryption')) await measureEncryption(bench, system, figures, WARM_UP_SECONDS);
  }
  return figures;
}
