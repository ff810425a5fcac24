import type { Push } from '../attempt/push.js';
import type { BackgroundTasks } from '../background-tasks.js';
import type { JobSource } from '../lanes/lane.js';
import type { Lanes } from '../lanes/lanes.js';
import type { Backlog, Consumer } from './backlog.js';

/** Sends backlogs over HTTP. It leases a delivery whenever the queue's lane has a place, and settles it with the answer. */
export class PushConsumer implements Consumer {
  private readonly sources = new WeakMap<Backlog, JobSource>();

  constructor(private readonly deps: { lanes: Lanes; push: Push; tasks: BackgroundTasks }) {}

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
    const { push, tasks } = this.deps;
    return (hasPlace) => {
      const [lease] = backlog.lease(1, push.ttlMs(backlog.key.endpoint), hasPlace);
      if (!lease) return undefined;
      const start = () => {
        const settled = push.send(lease).then((report) => backlog.settle([{ lease, report }]));
        tasks.run(settled);
        return settled;
      };
      return { target: lease.target, bytes: lease.payload.length, start };
    };
  }
}
