import { randomUUID } from 'node:crypto';
import { Queue, Worker } from 'bullmq';
import type { Job } from './front-door.js';
import { send } from './send.js';

/** A job for each message. Finished jobs are removed, which is BullMQ's fastest setting. */
export async function bullmq(redisPort: string) {
  const name = randomUUID();
  const connection = { host: '127.0.0.1', port: Number(redisPort) };
  const queue = new Queue<Job>(name, { connection, defaultJobOptions: { removeOnComplete: true } });
  await new Worker<Job>(name, ({ data }) => send(data), { connection, concurrency: 500 }).waitUntilReady();
  return (jobs: Job[]) => {
    const [only] = jobs;
    if (only && jobs.length === 1) return queue.add('send', only, { jobId: only.id });
    return queue.addBulk(jobs.map((data) => ({ name: 'send', data, opts: { jobId: data.id } })));
  };
}
