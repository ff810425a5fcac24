import type { Clock } from '@hookstream/model';
import type { Table } from '@hookstream/registry';

const SWEPT_AT_ONCE = 20;

/** Records that only one node can win, and that lapse by themselves. */
export class Claims<Claim extends { until: number }> {
  constructor(
    readonly table: Table<Claim>,
    private readonly clock: Clock,
  ) {}

  inForce(claim: Claim | undefined): Claim | undefined {
    return claim && claim.until > this.clock.now() ? claim : undefined;
  }

  /** A claim that cannot be changed now lapses by itself, so that is no reason to fail a request. */
  async settle(id: string, edit: (claim: Claim) => Claim | undefined): Promise<void> {
    await this.table.update(id, (stored) => stored && edit(stored)).catch(() => undefined);
  }

  /** Drops a few that have lapsed. The oldest come first, so there is no need to look at all. */
  async sweep(): Promise<void> {
    const lapsed: string[] = [];
    let seen = 0;
    for (const [id, claim] of this.table.entries()) {
      if (++seen > SWEPT_AT_ONCE) break;
      if (!this.inForce(claim)) lapsed.push(id);
    }
    await Promise.all(lapsed.map((id) => this.settle(id, (claim) => this.inForce(claim))));
  }
}
