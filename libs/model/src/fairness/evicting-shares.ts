interface Holding<Item> {
  total: number;
  /** The amount of each item, oldest first. */
  items: Map<Item, number>;
}

/**
 * A bounded amount of something that a newcomer always gets some of: when it is full, the largest holder loses its
 * oldest item. It is for what a caller holds by doing nothing, such as an idle connection. To refuse newcomers there, as
 * `Shares` does, would let a stranger who came first and stayed shut out all who cannot be told from it.
 */
export class EvictingShares<Item> {
  used = 0;
  private readonly holdings = new Map<string, Holding<Item>>();
  private readonly holders = new Map<Item, string>();

  constructor(
    readonly limit: number,
    private readonly onEvicted: (item: Item) => void,
  ) {}

  /** Sets what an item takes. One that is there already keeps its age and its holder. It may be evicted itself. */
  set(item: Item, holder: string, amount: number): void {
    holder = this.holders.get(item) ?? holder;
    const holding = this.holdings.get(holder) ?? { total: 0, items: new Map<Item, number>() };
    const more = amount - (holding.items.get(item) ?? 0);
    this.holders.set(item, holder);
    this.holdings.set(holder, holding);
    holding.items.set(item, amount);
    holding.total += more;
    this.used += more;
    while (this.used > this.limit) this.evict();
  }

  delete(item: Item): void {
    const holder = this.holders.get(item);
    const holding = holder === undefined ? undefined : this.holdings.get(holder);
    if (holder === undefined || !holding) return;
    const amount = holding.items.get(item) ?? 0;
    this.holders.delete(item);
    holding.items.delete(item);
    holding.total -= amount;
    this.used -= amount;
    if (holding.items.size === 0) this.holdings.delete(holder);
  }

  private evict(): void {
    let largest: Holding<Item> | undefined;
    for (const holding of this.holdings.values()) if (holding.total > (largest?.total ?? 0)) largest = holding;
    for (const oldest of largest?.items.keys() ?? []) {
      this.delete(oldest);
      return this.onEvicted(oldest);
    }
  }
}
