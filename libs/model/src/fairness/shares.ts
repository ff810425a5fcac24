/**
 * A bounded amount of something, shared so that no tenant can use it up: a tenant may hold no more than is still free.
 * One alone gets about half, each of two a third, and some is always left for the next. What is taken for no tenant is
 * the operator's, who may use it all.
 */
export class Shares {
  used = 0;
  private readonly held = new Map<string, number>();

  constructor(readonly limit: number) {}

  fits(tenant: string | undefined, amount: number, limit = this.limit): boolean {
    return this.heldBy(tenant) + amount <= limit - this.used;
  }

  /** False, with nothing taken, when the amount does not fit. */
  take(tenant: string | undefined, amount: number, limit = this.limit): boolean {
    if (!this.fits(tenant, amount, limit)) return false;
    this.used += amount;
    if (tenant !== undefined) this.held.set(tenant, this.heldBy(tenant) + amount);
    return true;
  }

  giveBack(tenant: string | undefined, amount: number): void {
    this.used -= amount;
    if (tenant === undefined) return;
    const left = this.heldBy(tenant) - amount;
    if (left > 0) this.held.set(tenant, left);
    else this.held.delete(tenant);
  }

  /** Holds the amount until the work has settled. When it does not fit, the work is not begun. */
  async hold<T>(tenant: string, amount: number, refusal: () => Error, work: () => Promise<T>): Promise<T> {
    if (!this.take(tenant, amount)) throw refusal();
    try {
      return await work();
    } finally {
      this.giveBack(tenant, amount);
    }
  }

  private heldBy(tenant: string | undefined): number {
    return tenant === undefined ? 0 : (this.held.get(tenant) ?? 0);
  }
}
