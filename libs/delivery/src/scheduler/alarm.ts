import { MINUTE_MS, SECOND_MS } from '@hookstream/model';
import type { WorkerDeps } from '../deps.js';

/** Due times are on the wall clock, which may step while a timer runs. */
const MAX_SLEEP_MS = MINUTE_MS;

/** Runs work on the mirror at the earliest of the times that it is set for. */
export class Alarm {
  private timer: { at: number; cancel: () => void } | undefined;
  private isStopped = false;

  constructor(
    private readonly deps: Pick<WorkerDeps, 'clock' | 'tasks'>,
    private readonly work: () => void,
  ) {}

  set(afterMs = 0): void {
    const { clock } = this.deps;
    const delayMs = Math.min(Math.max(0, afterMs), MAX_SLEEP_MS);
    const at = clock.elapsed() + delayMs;
    if (this.isStopped || (this.timer && this.timer.at <= at)) return;
    this.timer?.cancel();
    const ring = () => {
      this.timer = undefined;
      this.guarded(this.work);
    };
    this.timer = { at, cancel: clock.after(delayMs, ring) };
  }

  /** The mirror fails when its disk is full or damaged. The alarm then rings again in a second. */
  guarded<T>(work: () => T): T | undefined {
    try {
      return work();
    } catch (error) {
      this.deps.tasks.warn('use the index of waiting deliveries', error);
      // The work may have asked to go on at once, and would then fail in a tight loop.
      this.timer?.cancel();
      this.timer = undefined;
      this.set(SECOND_MS);
      return undefined;
    }
  }

  stop(): void {
    this.isStopped = true;
    this.timer?.cancel();
  }
}
