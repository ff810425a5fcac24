// Runs the seeds from one number up to another in steps, and tells its parent of each.
import { simulate } from './simulate.js';

const [from, to, step] = process.argv.slice(2).map(Number);
for (let seed = from; seed < to; seed += step) {
  const run = await simulate(seed).catch((error) => ({ found: [error.stack], faults: [] }));
  // Several lost tails can take a part of every message, and leave none to be checked to its end.
  if ((run.isAllCutOff ? run.arrivals.length : run.deliveries) === 0) run.found.push('nothing was delivered');
  await new Promise((resolve) => process.send({ ...run, seed }, resolve));
}
process.exit(0);
