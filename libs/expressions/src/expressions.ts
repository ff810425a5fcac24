import {
  Cache,
  type Evaluated,
  type ExpressionInput,
  type Expressions,
  type Logger,
  MIB,
  Strikes,
  systemClock,
} from '@hookstream/model';
import type { JobResult, Kind, Value } from './protocol.js';
import type { Job } from './job-queue.js';
import { JobRunner } from './job-runner.js';
import { MAX_GROWTH_BYTES, type Usage } from './usage-monitor.js';

export interface ExpressionsOptions {
  /** A file that calls `serveExpressions`. */
  threadUrl: URL | string;
  logger: Logger;
}

/** How one tenant's expression has behaved lately. It decides where and when a job runs, and never its result. */
interface RunStats {
  isSlow: boolean;
  /** Runs in a row that were of the other kind. */
  contrary: number;
  /** How long a slow one may run while another tenant waits. */
  turnMs: number;
}

const BUDGET_MS = 1000;
/** Merely mapping over the largest payload takes about a second. */
const BUDGET_MS_PER_MIB = 3000;
/** A quick expression that passes this is stopped, and starts again as a slow one. */
const QUICK_BUDGET_MS = 30;
const SLOW_RUN_MS = 5;
const RUNS_TO_BECOME = { slow: 3, quick: 100 };
const FIRST_TURN_MS = 100;
const TURN_GROWTH = 4;
const STRIKES = 3;
const MAX_WAITING_SLOW_JOBS = { expression: 10_000, tenant: 50_000 };

const budgetMs = ({ input }: Job) => BUDGET_MS + Math.floor((BUDGET_MS_PER_MIB * input.payload.length) / MIB);
const tenantOf = ({ input }: Pick<Job, 'input'>) => input.tenant ?? '';
/** A tenant's quick expressions take their turns apart from its slow ones, as if they were another tenant's. */
const turnsOf = (tenant: string, isSlow: boolean) => `${isSlow ? 'slow' : 'quick'} ${tenant}`;

function isFull({ queue }: JobRunner, { tenant, line }: Job): boolean {
  return (
    queue.count(tenant, line) >= MAX_WAITING_SLOW_JOBS.expression || queue.count(tenant) >= MAX_WAITING_SLOW_JOBS.tenant
  );
}

/**
 * Runs filters and transforms on two threads, each started when it first has something to run. An expression is quick
 * until it overruns the quick budget or has been slow three times in a row, and is then slow until it has been quick a
 * hundred times in a row. A tenant can write new expressions faster than they are found out, so after three overruns
 * even its quick ones run on the slow thread, for a minute.
 *
 * A job can only be stopped by ending its thread. On the slow thread, one that has had its turn is stopped when another
 * tenant waits, and starts again later with a longer turn. So every job gets its whole budget in the end.
 */
export function createExpressions({ threadUrl, logger }: ExpressionsOptions): Expressions & { close(): Promise<void> } {
  const statsByLine = new Cache<RunStats>(16_384);
  const statsOf = ({ line }: Job) =>
    statsByLine.get(line, () => ({ isSlow: false, contrary: 0, turnMs: FIRST_TURN_MS }));
  const strikes = new Strikes(STRIKES - 1, systemClock);
  const outgrown = new WeakSet<Job>();
  const quick = new JobRunner({ threadUrl, batchJobs: 512, keepSpare: true, limitMs, finished, stopped });
  const slow = new JobRunner({ threadUrl, batchJobs: 1, keepSpare: false, limitMs, finished, stopped });
  let lastId = 0;
  let closed: Error | undefined;

  /** Gives the job its place in the turns, and returns the thread that it belongs on. */
  function assign(job: Job): JobRunner {
    const { isSlow } = statsOf(job);
    job.tenant = turnsOf(tenantOf(job), isSlow);
    return isSlow || strikes.isOut(tenantOf(job)) ? slow : quick;
  }

  /** Has the waiting jobs of one expression, or all that share their turns, wait where they now belong. */
  function requeue(turns: string, line?: string): void {
    for (const job of [quick, slow].flatMap(({ queue }) => queue.remove(turns, line))) assign(job).add(job);
  }

  function reclassify(job: Job, isSlow: boolean): void {
    Object.assign(statsOf(job), { isSlow, contrary: 0 });
    requeue(turnsOf(tenantOf(job), !isSlow), job.line);
  }

  function limitMs(job: Job): number {
    if (job.tenant === turnsOf(tenantOf(job), false)) return QUICK_BUDGET_MS;
    const othersWait = slow.queue.tenants > Math.min(1, slow.queue.count(job.tenant));
    return Math.min(budgetMs(job), othersWait ? statsOf(job).turnMs : Infinity);
  }

  function finished(job: Job, { result, tookMs }: JobResult): void {
    const stats = statsOf(job);
    stats.turnMs = Math.max(FIRST_TURN_MS, 2 * tookMs);
    stats.contrary = tookMs > SLOW_RUN_MS === stats.isSlow ? 0 : stats.contrary + 1;
    if (stats.contrary >= RUNS_TO_BECOME[stats.isSlow ? 'quick' : 'slow']) reclassify(job, !stats.isSlow);
    job.resolve(result);
  }

  function stopped(job: Job, { spentMs, grownBytes }: Usage): void {
    const [tenant, stats] = [tenantOf(job), statsOf(job)];
    if (job.tenant === turnsOf(tenant, false)) {
      reclassify(job, true);
      // The operator's expressions are judged one by one.
      if (tenant !== '') strikes.add(tenant);
      if (strikes.isOut(tenant)) requeue(job.tenant);
    } else if (grownBytes > MAX_GROWTH_BYTES) {
      // Memory is measured for the whole process, so the first time it may have been another's.
      if (outgrown.has(job)) return fail(job, `It took more than ${MAX_GROWTH_BYTES / MIB} MiB of memory`);
      outgrown.add(job);
    } else if (spentMs >= budgetMs(job)) return fail(job, `It ran for more than ${budgetMs(job)} ms`);
    else stats.turnMs *= TURN_GROWTH;
    assign(job).addFirst(job);
  }

  function fail(job: Job, error: string): void {
    Object.assign(statsOf(job), { contrary: 0, turnMs: FIRST_TURN_MS });
    logger.warn({ eventType: job.input.type, tenant: job.input.tenant }, `A ${job.kind} was stopped. ${error}`);
    job.resolve({ ok: false, error });
  }

  function run(kind: Kind, source: string, input: ExpressionInput): Promise<Evaluated<Value>> {
    if (closed) return Promise.reject(closed);
    // One tenant's messages must not make the same text count as slow for another.
    const line = `${tenantOf({ input })}\n${source}`;
    // An id has to fit a 32-bit cell.
    const id = (lastId = (lastId % 0x7fffffff) + 1);
    return new Promise((resolve, reject) => {
      const job = { id, kind, source, tenant: '', line, input, resolve, reject };
      const runner = assign(job);
      if (runner === slow && isFull(slow, job)) reject(new Error(`Too many messages are waiting for a slow ${kind}`));
      else runner.add(job);
    });
  }

  return {
    async filter(source, input) {
      const result = await run('filter', source, input);
      return result.ok ? { ok: true, value: result.value === true } : result;
    },
    async transform(source, input) {
      const result = await run('transform', source, input);
      if (!result.ok) return result;
      if (typeof result.value === 'boolean') throw new Error('A transform was answered as a filter');
      return { ok: true, value: { body: Buffer.from(result.value.text), contentType: result.value.contentType } };
    },
    async map(source, input) {
      const result = await run('map', source, input);
      if (!result.ok) return result;
      if (typeof result.value === 'boolean') throw new Error('A map was answered as a filter');
      const value: unknown = JSON.parse(result.value.text);
      return { ok: true, value };
    },
    async close() {
      const error = (closed ??= new Error('Filters and transforms cannot run: this node is stopping'));
      await Promise.all([quick, slow].map((runner) => runner.abandon(error)));
    },
  };
}
