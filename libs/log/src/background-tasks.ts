import { messageOf, SECOND_MS, sleep, type Clock, type Logger } from '@hookstream/model';
import { indexFaultOf } from './index-file.js';
import { LogError } from './log.js';

const RETRY_MS = 500;
const WARN_EVERY_MS = 10 * SECOND_MS;
/** Longer than two rounds of the slowest task that tries again. */
const FAILURE_OVER_AFTER_MS = 12 * SECOND_MS;

/** A task that keeps failing. */
export interface Failure {
  what: string;
  cause: string;
  ofIndex: 'damaged' | 'failing' | undefined;
  /** From its first time to its last. */
  lastedMs: number;
}

/**
 * Work on the log and its indexes that no caller waits for. It is counted so that a stop can wait for it, and its
 * failures are kept for whoever judges the node's health. Each `what` finishes the sentence "Cannot …".
 */
export class BackgroundTasks {
  private running = 0;
  private waiting: (() => void)[] = [];
  private readonly warnedAt = new Map<string, number>();
  private readonly failed = new Map<string, Failure & { lastAt: number }>();
  private aborted = false;
  private latest: { work: Promise<unknown>; steps: (() => void)[] } | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly logger: Logger,
  ) {}

  run(work: Promise<unknown>): void {
    this.running++;
    work.then(this.finish, (error: unknown) => {
      // Work cut short by a stop has released nothing, so the next owner does it again.
      const stopped = error instanceof LogError && error.code === 'closed';
      if (!stopped) this.logger.error({ err: error }, 'A delivery task failed');
      this.finish();
    });
  }

  /** Takes a step once `work` is done. Steps that wait in a row for the same, as for a block of the journal, are one task. */
  after(work: Promise<unknown>, step: () => void): void {
    if (this.latest?.work === work) return void this.latest.steps.push(step);
    const { steps } = (this.latest = { work, steps: [step] });
    this.run(
      work.then(() => {
        if (this.latest?.steps === steps) this.latest = undefined;
        for (const step of steps) step();
      }),
    );
  }

  /** Tries until `work` succeeds or is no longer wanted. */
  async keepTrying<T>(what: string, work: () => Promise<T>, isWanted = () => true): Promise<T | undefined> {
    for (let failures = 0; isWanted(); failures++) {
      if (this.aborted) throw new LogError('closed', 'the node is stopping');
      try {
        return await work();
      } catch (error) {
        if (failures > 0) this.warn(what, error);
        else this.note(what, error);
        await sleep(this.clock, RETRY_MS);
      }
    }
    return undefined;
  }

  /** For work on an index that will come round again. Nothing, if it fails. */
  attempt<T>(what: string, work: () => T): T | undefined {
    try {
      return work();
    } catch (error) {
      return void this.warn(what, error);
    }
  }

  /** For a failure that is routine, or is logged elsewhere. */
  note(what: string, error: unknown): void {
    if (this.aborted) return;
    const [lastAt, ofIndex] = [this.clock.elapsed(), indexFaultOf(error)];
    const run = this.failed.get(ofIndex ?? what);
    const lastedMs = run && lastAt - run.lastAt < FAILURE_OVER_AFTER_MS ? run.lastedMs + lastAt - run.lastAt : 0;
    this.failed.set(ofIndex ?? what, { what, cause: messageOf(error), ofIndex, lastedMs, lastAt });
  }

  failures(): Failure[] {
    const since = this.clock.elapsed() - FAILURE_OVER_AFTER_MS;
    return [...this.failed.values()].filter(({ lastAt, ofIndex }) => lastAt > since || ofIndex === 'damaged');
  }

  warn(what: string, error: unknown): void {
    this.note(what, error);
    const now = this.clock.elapsed();
    if (this.aborted || now - (this.warnedAt.get(what) ?? -Infinity) < WARN_EVERY_MS) return;
    this.warnedAt.set(what, now);
    this.logger.warn({ cause: messageOf(error) }, `Cannot ${what}; retrying`);
  }

  idle(): Promise<void> {
    return this.running === 0 ? Promise.resolve() : new Promise((resolve) => this.waiting.push(resolve));
  }

  abort(): void {
    this.aborted = true;
  }

  private readonly finish = (): void => {
    if (--this.running === 0) for (const resolve of this.waiting.splice(0)) resolve();
  };
}
