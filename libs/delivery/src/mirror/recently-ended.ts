const ENDED_PER_GENERATION = 10_000;

/**
 * The keys of the deliveries that ended last. A write that was reported as failed may have been stored, and its retries
 * then bring a body again after its tombstone. Without this memory, each of them would be delivered.
 */
export class RecentlyEnded {
  private newer = new Set<string>();
  private older = new Set<string>();

  add(key: string): void {
    if (this.newer.size >= ENDED_PER_GENERATION) [this.older, this.newer] = [this.newer, new Set<string>()];
    this.newer.add(key);
  }

  has(key: string): boolean {
    return this.newer.has(key) || this.older.has(key);
  }
}
