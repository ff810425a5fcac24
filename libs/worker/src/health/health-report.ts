import type { Symptoms, WorkerDeps } from '@hookstream/delivery';
import { SECOND_MS, Watchdog, type Problem } from '@hookstream/model';
import { troublesOf, type Fault } from './diagnosis.js';
import type { Cover } from './other-nodes.js';

/** Two heartbeats: by then, nodes that share a fault have heard of each other's. */
const KNOWN_AFTER_MS = 7 * SECOND_MS;

export interface NodeRoles {
  id: string;
  roles: readonly string[];
}

export interface Health {
  fault: Fault | undefined;
  symptoms: Symptoms | undefined;
  cover: Cover;
  isResting: boolean;
}

/** Keeps a worker's problems up to date. They make the node unready, unless no other node could take its callers' posts. */
export class HealthReport {
  private readonly watchdog: Watchdog;
  private reported = new Map<string, Problem>();
  private faultSince = Infinity;
  private troubleSince = Infinity;

  constructor(private readonly deps: Pick<WorkerDeps, 'clock' | 'problems' | 'registry'> & { node: NodeRoles }) {
    this.watchdog = new Watchdog(deps.clock);
  }

  isKnownToAll(): boolean {
    return this.deps.clock.elapsed() - this.faultSince >= KNOWN_AFTER_MS;
  }

  /** The heartbeat finds out that this node can write nothing even when the worker is idle. */
  faultOfNode(): Fault | undefined {
    const { problems, registry } = this.deps;
    const own = problems.all().find(({ kind, subject, unready }) => {
      return kind === 'writes_failing' && subject === registry.topics.heartbeats.name && unready;
    });
    return own && { kind: 'writes_failing', cause: own.cause };
  }

  update({ fault, symptoms, cover, isResting }: Health): void {
    const { problems, clock, node } = this.deps;
    const now = clock.elapsed();
    // The watchdog keeps what it knows through a rest, or work that is still stuck afterwards would get a new minute.
    const found = symptoms ? troublesOf(symptoms, this.watchdog) : [];
    const stepsAside = isResting && !fault?.isDamage ? ', so the worker has left its groups' : '';
    if (fault) found.push({ kind: fault.kind, cause: fault.cause + stepsAside });
    const stopsWork = ({ kind }: Problem) => kind !== 'write_refused';
    this.faultSince = fault ? Math.min(this.faultSince, now) : Infinity;
    this.troubleSince = found.some(stopsWork) ? Math.min(this.troubleSince, now) : Infinity;
    const unready = !node.roles.includes('ingest') || (cover.posts && now - this.troubleSince >= KNOWN_AFTER_MS);

    const current = new Map(found.map((problem) => [`${problem.kind} ${problem.subject}`, problem]));
    for (const [name, { kind, subject }] of this.reported) if (!current.has(name)) problems.clear(kind, subject);
    for (const problem of current.values()) problems.report({ ...problem, unready: unready && stopsWork(problem) });
    this.reported = current;
  }
}
