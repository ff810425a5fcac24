/** Finds one tenant's rows without a look at any other's. Those of no tenant are kept together too. */
export class ByTenant<Row> {
  private readonly groups = new Map<unknown, Map<string, Row>>();

  constructor(private readonly tenantOf: (row: Row) => unknown) {}

  /** By id, the one that was last written coming last. */
  of(tenant: string | undefined): ReadonlyMap<string, Row> {
    return this.groups.get(tenant) ?? new Map<string, Row>();
  }

  replace(id: string, now: Row | undefined, before: Row | undefined): void {
    const { groups, tenantOf } = this;
    const former = before === undefined ? undefined : groups.get(tenantOf(before));
    if (before !== undefined && former?.delete(id) && former.size === 0) groups.delete(tenantOf(before));
    if (now !== undefined)
      groups.set(tenantOf(now), (groups.get(tenantOf(now)) ?? new Map<string, Row>()).set(id, now));
  }
}
