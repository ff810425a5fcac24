import type { BackgroundTasks } from '@hookstream/log';
import type { EndpointHealth } from '@hookstream/model';
import type { Table } from '@hookstream/registry';

export const HEALTHY: EndpointHealth = {};

/** Returns the same object when it changes nothing. */
type Edit = (health: EndpointHealth) => EndpointHealth;

export interface SharedHealthOptions {
  table: Table<EndpointHealth>;
  tasks: BackgroundTasks;
  /** Every node keeps the records in memory. A target past the limit has no breaker or pace, only its retries. */
  limit: number;
  /** Called on the one node whose write made the difference. */
  onBreaker(name: string, isOpen: boolean): void;
}

/** What gates have found out. A change takes effect on this node at once, and reaches the others through the registry. */
export class SharedHealth {
  private readonly unpublished = new Map<string, Edit[]>();

  constructor(private readonly options: SharedHealthOptions) {}

  of(name: string): EndpointHealth {
    const shared = this.options.table.get(name) ?? HEALTHY;
    return this.unpublished.get(name)?.reduce((health, edit) => edit(health), shared) ?? shared;
  }

  change(name: string, edit: Edit): void {
    const { table, limit, tasks } = this.options;
    const health = this.of(name);
    if (edit(health) === health) return;
    const edits = this.unpublished.get(name);
    if (edits) return void edits.push(edit);
    if (health === HEALTHY && table.size + this.unpublished.size >= limit) return;
    const fresh = [edit];
    this.unpublished.set(name, fresh);
    tasks.run(this.publish(name, fresh));
  }

  private async publish(name: string, edits: Edit[]): Promise<void> {
    const { table, tasks } = this.options;
    while (edits.length > 0) {
      const taken = [...edits];
      let before = HEALTHY;
      const edit = (shared = HEALTHY) => {
        const after = taken.reduce((health, step) => step(health), (before = shared));
        return after === HEALTHY ? undefined : after;
      };
      const after = (await tasks.keepTrying("share an endpoint's health", () => table.update(name, edit))) ?? HEALTHY;
      edits.splice(0, taken.length);
      if (after !== HEALTHY && isDown(before) !== isDown(after)) this.options.onBreaker(name, isDown(after));
    }
    this.unpublished.delete(name);
  }
}

const isDown = ({ openedAt }: EndpointHealth) => openedAt !== undefined;
