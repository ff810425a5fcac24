/**
 * Only so many endpoints or URLs are kept in memory. When one does not fit, a rescan is asked for, which finds it in the
 * mirror once there is room. It goes through the names in order and then begins again, so each has its turn.
 */
export class Rescan {
  private after: string | undefined;
  private isAskedAgain = false;

  /** `find` gives the first name after another. */
  constructor(private readonly find: (after: string) => string | undefined) {}

  get isPending(): boolean {
    return this.after !== undefined;
  }

  ask(): void {
    if (this.after === undefined) this.after = '';
    else this.isAskedAgain = true;
  }

  /** Nothing at the end of a round, even if another is to follow. */
  next(): string | undefined {
    if (this.after === undefined) return undefined;
    const name = this.find(this.after);
    this.after = name ?? (this.isAskedAgain ? '' : undefined);
    if (name === undefined) this.isAskedAgain = false;
    return name;
  }
}
