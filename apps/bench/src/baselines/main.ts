import { bullmq } from './bullmq.js';
import { openFrontDoor, type Job } from './front-door.js';
import { barePipe, naive } from './kafka.js';
import { send } from './send.js';

/** Takes a request and sends it on. It stores nothing. */
const relay = () => (jobs: Job[]) => Promise.resolve(jobs.forEach((job) => void send(job)));

const [name, port, store = ''] = process.argv.slice(2);
const start = Object.entries({ relay, pipe: barePipe, bullmq, naive }).find(([known]) => known === name)?.[1];
if (!start) throw new Error(`There is no baseline named ${name}`);
openFrontDoor(Number(port), await start(store));
