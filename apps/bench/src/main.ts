import { rmSync } from 'node:fs';
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { z } from 'zod';
import { buildRelease } from '@hookstream/e2e/earlier-release';
import { killAllPrograms } from '@hookstream/e2e/program';
import { SCRATCH_VARIABLE, tempDir } from '@hookstream/testkit';
import { rate } from './load/drive.js';
import { Subscribers } from './load/subscribers.js';
import { publish } from './report/publish.js';
import { Results } from './report/results.js';
import { againstEarlier, tables } from './report/tables.js';
import type { Bench } from './scenarios/bench.js';
import { compare } from './scenarios/comparison.js';
import { grow, GROWTH } from './scenarios/growth.js';
import { startStores } from './systems/stores.js';
import { startSystem, SYSTEMS } from './systems/systems.js';

const BROKER_WARM_UP_SECONDS = 25;
const NAMES = [
  ...Object.keys(SYSTEMS),
  'rates',
  'features',
  'batches',
  'pull',
  'encryption',
  'latency',
  ...Object.keys(GROWTH),
];

const { values } = parseArgs({
  options: {
    runs: { type: 'string' },
    seconds: { type: 'string' },
    only: { type: 'string' },
    against: { type: 'string' },
    publish: { type: 'boolean' },
  },
});
const parsed = z
  .object({
    runs: z.coerce.number().int().min(1).max(20).default(3),
    seconds: z.coerce.number().min(1).max(60).default(5),
    only: z.array(z.enum(NAMES)).default(NAMES),
  })
  .safeParse({ ...values, only: values.only?.split(',') });
if (!parsed.success) {
  console.error(z.prettifyError(parsed.error));
  process.exit(2);
}
const { runs, seconds, only } = parsed.data;

const scratch = (process.env[SCRATCH_VARIABLE] = tempDir());
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(1));
process.once('exit', () => {
  void killAllPrograms();
  rmSync(scratch, { recursive: true, force: true, maxRetries: 3 });
});

console.log(
  `${cpus().length} × ${cpus()[0]?.model}, Node ${process.version}. Starting Kafka and Redis, and warming up.`,
);
const results = new Results();
const bench: Bench = {
  stores: await startStores(),
  subscribers: await Subscribers.start(10),
  earlier: values.against === undefined ? undefined : buildRelease(values.against),
  runs,
  seconds,
  wants: (name) => only.includes(name),
  note(subject, figure, value) {
    results.add(subject, figure, value);
    console.log(`${process.uptime().toFixed(0).padStart(5)} s  ${subject}: ${figure} = ${Number(value.toFixed(2))}`);
  },
};

// The two write and fetch in different ways, and the broker's compiler must have seen both.
for (const name of ['pipe', 'kafka'] as const) {
  const { port, program } = await startSystem(name, bench.stores);
  await rate(port, bench.subscribers, BROKER_WARM_UP_SECONDS / 2);
  await program.kill();
}
await compare(bench);
const failed: string[] = [];
for (const name of only) {
  const growth = GROWTH[name];
  // One that fails must not cost the half hour of those before it.
  if (growth)
    await grow(bench, name, growth).catch((error: unknown) => failed.push(`${name} failed: ${String(error)}`));
}

console.log(
  `\n${tables(results, { judged: true })}\n\n${failed.join('\n') || 'No message was lost, refused or repeated.'}`,
);
if (bench.earlier) console.log(`\n${againstEarlier(results)}`);
if (values.publish && failed.length === 0) await publish(results);
await bench.stores.kafka.stop();
process.exit(failed.length > 0 ? 1 : 0);
