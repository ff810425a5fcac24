import type { Push } from '../attempt/push.js';
import type { WorkerDeps } from '../deps.js';
import type { JobSource } from '../lanes/lane.js';
import type { Lanes } from '../lanes/lanes.js';
import type { Backlog, Consumer } from './backlog.js';

/** Sends backlogs over HTTP. Whenever the queue's lane has a place, it leases a delivery or a batch, and sends that. */
export class PushConsumer implements Consumer {
  private readonly sources = new WeakMap<Backlog, JobSource>();

  constructor(private readonly deps: Pick<WorkerDeps, 'registry' | 'tasks'> & { lanes: Lanes; push: Push }) {}

  offer(backlog: Backlog): void {
    const source = this.sources.get(backlog) ?? this.sourceOf(backlog);
    this.sources.set(backlog, source);
    this.deps.lanes.serve(backlog.key, source);
  }

  forget(backlog: Backlog): void {
    const source = this.sources.get(backlog);
    if (source) this.deps.lanes.stopServing(backlog.key, source);
  }

  private sourceOf(backlog: Backlog): JobSource {
    const { registry, push, tasks } = this.deps;
    const { endpoint } = backlog.key;
    return (hasPlace) => {
      const [batch, ttlMs] = [registry.subscriptions.get(endpoint)?.batch, push.ttlMs(endpoint)];
      const leases = batch ? backlog.leaseBatch(batch, ttlMs, hasPlace) : backlog.lease(1, ttlMs, hasPlace);
      const start = () => {
        const settled = push.send(leases).then((reports) => backlog.settle(reports));
        tasks.run(settled);
        return settled;
      };
      const bytes = leases.reduce((sum, { payload }) => sum + payload.length, 0);
      return leases[0] && { target: leases[0].target, bytes, start };
    };
  }
}
