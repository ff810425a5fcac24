import { MINUTE_MS, sleep, type Clock } from '@hookstream/model';
import type { BackgroundTasks } from '../background-tasks.js';
import type { MirrorUpkeep } from './upkeep.js';

/** A partition often comes back soon, as when the nodes restart in turn. */
const KEEP_MS = 5 * MINUTE_MS;
const STEP_EVERY_MS = 10;

/** Removes, in small steps, the mirrors of the partitions that other nodes have taken over. */
export class LostMirrors {
  private lostAt = new Map<number, number>();
  private isWiping = false;

  constructor(
    private readonly deps: { upkeep: MirrorUpkeep; tasks: BackgroundTasks; clock: Clock },
    private readonly mustKeep: (partition: number) => boolean,
  ) {}

  sweep(): void {
    const { upkeep, tasks, clock } = this.deps;
    const now = clock.elapsed();
    const lost = upkeep.partitions().filter((partition) => !this.mustKeep(partition));
    this.lostAt = new Map(lost.map((partition) => [partition, this.lostAt.get(partition) ?? now]));
    if (this.isWiping) return;
    this.isWiping = true;
    void this.wipe([...this.lostAt].flatMap(([partition, at]) => (now - at >= KEEP_MS ? partition : [])))
      .catch((error: unknown) => tasks.warn('remove the mirror of a partition', error))
      .finally(() => (this.isWiping = false));
  }

  private async wipe(partitions: number[]): Promise<void> {
    const { upkeep, clock } = this.deps;
    for (const partition of partitions) {
      while (!this.mustKeep(partition) && upkeep.wipeSome(partition)) await sleep(clock, STEP_EVERY_MS);
    }
  }
}
