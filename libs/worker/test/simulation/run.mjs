// Runs SEEDS seeds, or the one SEED, on every core.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { bundle } from './bundle.mjs';

const outfile = await bundle(new URL('seeds.ts', import.meta.url));
const { SEED, SEEDS = '10000', PROCESSES = availableParallelism() } = process.env;
const [from, count] = SEED ? [Number(SEED), 1] : [0, Number(SEEDS)];
const processes = Math.min(count, Number(PROCESSES));
const totals = { seeds: 0, faults: 0, deliveries: 0, deadLetters: 0, duplicates: 0 };
const children = Array.from({ length: processes }, (_, index) =>
  fork(outfile, [from + index, from + count, processes].map(String)).on('message', take),
);

function take(run) {
  if (run.found.length > 0) {
    console.error(`${run.found.join('\n')}\nIts faults: ${JSON.stringify(run.faults)}`);
    console.error(`Seed ${run.seed} failed. Run it again with: SEED=${run.seed} npm run simulate`);
    for (const child of children) child.off('message', take).kill();
    return;
  }
  totals.faults += run.faults.length;
  for (const name of ['deliveries', 'deadLetters', 'duplicates']) totals[name] += run[name];
  if (++totals.seeds % 500 === 0) console.log(`${totals.seeds} of ${count} seeds`);
}

await Promise.all(children.map((child) => once(child, 'close')));
if (totals.seeds === count) console.log(`The invariants held in: ${JSON.stringify(totals)}`);
process.exitCode = totals.seeds === count ? 0 : 1;
