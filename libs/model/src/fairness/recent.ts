/** The part of the room past which a tenant's own entries are the first to go. */
const SHARE = 1 / 10;

/**
 * The newest entries, up to a limit. When it is full, the oldest entry goes, unless a tenant holds more than a tenth of
 * the room: then the oldest of the largest holder goes. So no tenant can push out more than a tenth of what others keep.
 */
export class Recent<Entry> {
  private readonly entries = new Map<string, Entry>();
  private readonly idsByTenant = new Map<string, Set<string>>();
  private readonly overShare = new Set<Set<string>>();

  constructor(
    private readonly limit: number,
    private readonly tenantOf: (entry: Entry) => string | undefined,
  ) {}

  has(id: string): boolean {
    return this.entries.has(id);
  }

  get(id: string): Entry | undefined {
    return this.entries.get(id);
  }

  /** Oldest first. */
  values(): Iterable<Entry> {
    return this.entries.values();
  }

  /** Returns the id of the entry that had to go, if one did. */
  add(id: string, entry: Entry): string | undefined {
    this.entries.set(id, entry);
    const tenant = this.tenantOf(entry);
    if (tenant !== undefined) {
      const ids = this.idsByTenant.get(tenant) ?? new Set();
      this.idsByTenant.set(tenant, ids.add(id));
      if (ids.size > this.limit * SHARE) this.overShare.add(ids);
    }
    if (this.entries.size <= this.limit) return undefined;
    const [largest = this.entries] = [...this.overShare].sort((one, other) => other.size - one.size);
    const [oldest] = largest.keys();
    if (oldest !== undefined) this.delete(oldest);
    return oldest;
  }

  delete(id: string): void {
    const entry = this.entries.get(id);
    this.entries.delete(id);
    const tenant = entry === undefined ? undefined : this.tenantOf(entry);
    const ids = tenant === undefined ? undefined : this.idsByTenant.get(tenant);
    if (tenant === undefined || !ids?.delete(id)) return;
    if (ids.size <= this.limit * SHARE) this.overShare.delete(ids);
    if (ids.size === 0) this.idsByTenant.delete(tenant);
  }
}
