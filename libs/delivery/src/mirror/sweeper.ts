import { MINUTE_MS, sleep } from '@hookstream/model';
import type { WorkerDeps } from '../deps.js';
import type { MirrorUpkeep } from './upkeep.js';

/** A partition often comes back soon, as when the nodes restart in turn. */
const KEEP_MS = 5 * MINUTE_MS;
const STEP_EVERY_MS = { wipe: 10, shrink: 50 };

/** In small steps, removes the mirrors of partitions that other nodes have taken over, and gives free disk back. */
export class MirrorSweeper {
  private lostAt = new Map<number, number>();
  private running: Promise<void> | undefined;

  constructor(
    private readonly deps: Pick<WorkerDeps, 'clock' | 'tasks'> & { upkeep: MirrorUpkeep },
    private readonly owner: { owns(partition: number): boolean; isStopped: boolean },
  ) {}

  sweep(): void {
    this.running ??= this.run()
      .catch((error: unknown) => this.deps.tasks.warn('tidy the index of waiting deliveries', error))
      .finally(() => (this.running = undefined));
  }

  private async run(): Promise<void> {
    const { upkeep, clock } = this.deps;
    const { owner } = this;
    const now = clock.elapsed();
    const lost = upkeep.partitions().filter((partition) => !owner.owns(partition));
    this.lostAt = new Map(lost.map((partition) => [partition, this.lostAt.get(partition) ?? now]));
    for (const [partition, at] of this.lostAt) {
      while (now - at >= KEEP_MS && !owner.isStopped && !owner.owns(partition) && upkeep.wipeSome(partition))
        await sleep(clock, STEP_EVERY_MS.wipe);
    }
    while (!owner.isStopped && upkeep.shrink()) await sleep(clock, STEP_EVERY_MS.shrink);
    if (!owner.isStopped) upkeep.dropOldPages();
  }
}
