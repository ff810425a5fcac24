import { Worker } from 'node:worker_threads';
import { messageOf, MINUTE_MS, Turns } from '@hookstream/model';
import { Supervisor, Thread } from '@hookstream/threads';
import type { Batch, JobResult } from './protocol.js';
import { batchOf, type Job, takeBatch } from './job-queue.js';
import { MAX_GROWTH_BYTES, type Usage, usageMonitor } from './usage-monitor.js';

export interface JobRunnerOptions {
  threadUrl: URL | string;
  batchJobs: number;
  /** Keeps a second thread loaded, so that stopping one job does not make the others wait for a cold start. */
  keepSpare: boolean;
  /** Asked again and again while the job runs. */
  limitMs(job: Job): number;
  finished(job: Job, finished: JobResult): void;
  /** The job is now the caller's to settle or to run again. */
  stopped(job: Job, usage: Usage): void;
}

interface Session {
  thread: Thread<Batch>;
  usage: () => Usage | undefined;
}

const WATCH_EVERY_MS = 10;
const IDLE_MS = MINUTE_MS;
const MIN_BATCH_JOBS = 32;

/**
 * V8 can abort the whole process when a thread passes its heap limit in one large step. So that limit is set out of
 * reach, and memory is watched from outside, like time.
 */
const RESOURCE_LIMITS = { maxOldGenerationSizeMb: 4096, maxYoungGenerationSizeMb: 16 };

/**
 * One thread and its queue. It has no thread until the first job, then is busy with one batch or idle, and gives the
 * thread up after an idle minute. While it is busy a timer watches the running job. One that passes its time or memory
 * ends the thread and goes to `stopped`, and the rest of its batch runs again on the next thread. If the thread dies
 * by itself, every job is rejected.
 */
export class JobRunner {
  readonly queue = new Turns<Job>();
  private readonly sent = new Map<number, Job>();
  private readonly supervisor = new Supervisor(() => this.start());
  /** Watches the thread while it has jobs, and ends it when it has long had none. */
  private timer: NodeJS.Timeout | undefined;
  private scheduled = false;
  /** About as many jobs as the thread runs before it hands a batch back. The rest would be copied to it in vain. */
  private batchJobs = 4 * MIN_BATCH_JOBS;

  constructor(private readonly options: JobRunnerOptions) {}

  add(job: Job): void {
    this.queue.add(job);
    this.sendSoon();
  }

  /** In front of its expression's other jobs. */
  addFirst(job: Job): void {
    this.queue.putBack([job]);
    this.sendSoon();
  }

  /** Ends the thread, and rejects every job. */
  async abandon(error: Error): Promise<void> {
    const stopped = this.stop();
    for (const job of this.queue.remove()) job.reject(error);
    await stopped;
  }

  private sendSoon(): void {
    if (this.scheduled || this.sent.size > 0) return;
    this.scheduled = true;
    setImmediate(() => {
      this.scheduled = false;
      this.send();
    });
  }

  private send(): void {
    if (this.sent.size > 0) return;
    clearTimeout(this.timer);
    const jobs = takeBatch(this.queue, Math.min(this.batchJobs, this.options.batchJobs));
    if (jobs.length === 0) {
      this.timer = setTimeout(() => void this.stop(), IDLE_MS).unref();
      return;
    }
    for (const job of jobs) this.sent.set(job.id, job);
    try {
      const { thread } = this.supervisor.live();
      const batch = batchOf(jobs);
      // Whoever ended the thread has dealt with its jobs.
      thread.call<JobResult[]>(batch, { transfer: [batch.payloads.buffer] }).then(
        (results) => thread.ended === undefined && this.receive(results),
        (error: unknown) => thread.ended === undefined && this.broke(error),
      );
      this.timer = setInterval(() => this.watch(), WATCH_EVERY_MS);
    } catch (error) {
      this.broke(error);
    }
  }

  private start(): Session {
    const cells = new Int32Array(new SharedArrayBuffer(8));
    const worker = new Worker(this.options.threadUrl, { workerData: cells, resourceLimits: RESOURCE_LIMITS });
    const thread: Session['thread'] = new Thread(worker, {
      describeDeath: (death) => ('error' in death ? messageOf(death.error) : `it exited with code ${death.exitCode}`),
      onDeath: (cause) => {
        if (this.supervisor.current?.thread === thread) this.broke(cause);
      },
    });
    // While there are jobs, the timer that watches them keeps the process alive.
    worker.unref();
    return { thread, usage: usageMonitor(cells) };
  }

  private receive(results: JobResult[]): void {
    const ran = results.map((finished) => ({ job: this.sent.get(finished.id), finished }));
    for (const { id } of results) this.sent.delete(id);
    if (this.sent.size > 0) this.batchJobs = Math.max(MIN_BATCH_JOBS, results.length);
    else if (results.length === this.batchJobs) this.batchJobs += MIN_BATCH_JOBS;
    this.takeBack();
    for (const { job, finished } of ran) {
      if (!job) continue;
      // A turn is worth a millisecond, so that tenants share the thread's time and not its count of jobs.
      this.queue.charge(job.tenant, finished.tookMs);
      this.options.finished(job, finished);
    }
    this.send();
    try {
      if (this.options.keepSpare) this.supervisor.keepSpare();
    } catch {
      // A machine that is out of threads does without.
    }
  }

  private watch(): void {
    const session = this.supervisor.current;
    const usage = session?.usage();
    const job = usage && this.sent.get(usage.id);
    if (!session || !job) return;
    if (usage.grownBytes <= MAX_GROWTH_BYTES && usage.spentMs < this.options.limitMs(job)) return;
    this.sent.delete(job.id);
    clearTimeout(this.timer);
    this.takeBack();
    this.queue.charge(job.tenant, usage.spentMs);
    void session.thread.end('a job overran');
    this.options.stopped(job, usage);
    this.send();
  }

  private broke(cause: unknown): void {
    void this.abandon(new Error(`The thread for filters and transforms failed: ${messageOf(cause)}`, { cause }));
  }

  /** Expressions have no effects, so the jobs that the thread held can simply be run again. */
  private takeBack(): void {
    this.queue.putBack([...this.sent.values()]);
    this.sent.clear();
  }

  private async stop(): Promise<void> {
    clearTimeout(this.timer);
    this.takeBack();
    await Promise.all(this.supervisor.release().map(({ thread }) => thread.end('it is no longer needed')));
  }
}
