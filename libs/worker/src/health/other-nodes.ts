import { SECOND_MS, type Clock, type Heartbeat } from '@hookstream/model';
import type { Peers } from '@hookstream/registry';

/** Under two beats. A node that has been quiet for longer may be failing to write, as this one is. */
const HEARD_WITHIN_MS = 5 * SECOND_MS;

/** What the other nodes could take over from this one. */
export interface Cover {
  work: boolean;
  posts: boolean;
}

/** Follows the other nodes' heartbeats, to tell a fault of this node from one that all share. */
export class OtherNodes {
  private heard = new Map<string, { beatAt: number; at: number }>();

  constructor(
    private readonly peers: Pick<Peers, 'alive'>,
    private readonly clock: Clock,
    private readonly self: { readonly id: string },
  ) {}

  /** To be called every second or so. */
  look(): Cover {
    const now = this.clock.elapsed();
    const before = this.heard;
    this.heard = new Map();
    const others = this.peers
      .alive()
      .map(({ heartbeat }) => heartbeat)
      .filter(({ id, at: beatAt }) => {
        const last = before.get(id);
        const at = last?.beatAt === beatAt ? last.at : now;
        this.heard.set(id, { beatAt, at });
        return id !== this.self.id && now - at < HEARD_WITHIN_MS;
      });
    return { work: others.some(canWork), posts: others.some(staysReady) };
  }
}

function canWork({ roles, problems = [] }: Heartbeat): boolean {
  return (
    roles.includes('worker') && !problems.some(({ kind }) => kind === 'index_failing' || kind === 'writes_failing')
  );
}

function staysReady({ roles, problems = [] }: Heartbeat): boolean {
  const mayGoUnready = ['index_failing', 'writes_failing', 'work_stuck'];
  return roles.includes('ingest') && !problems.some(({ kind, unready }) => unready || mayGoUnready.includes(kind));
}
