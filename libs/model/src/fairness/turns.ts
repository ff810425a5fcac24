import type { Clock } from '../clock.js';

/** Where an item waits. Items of one line keep their order. */
export interface Queued {
  tenant: string;
  line: string;
}

interface Waiting<Item> {
  count: number;
  lines: Map<string, Item[]>;
}

/**
 * A queue in which tenants take turns, and within each tenant's turns its lines do. So neither a long backlog nor many
 * lines put one tenant in front of another. A tenant that is charged for a long turn sits out as many while others wait.
 */
export class Turns<Item extends Queued> {
  /** In the order of their next turns: an entry that is set again goes to the back. */
  private readonly waiting = new Map<string, Waiting<Item>>();
  private readonly debts = new Map<string, number>();

  /** How many tenants are waiting. */
  get tenants(): number {
    return this.waiting.size;
  }

  count(tenant: string, line?: string): number {
    const waiting = this.waiting.get(tenant);
    return (line === undefined ? waiting?.count : waiting?.lines.get(line)?.length) ?? 0;
  }

  add(item: Item): void {
    this.lineFor(item).push(item);
  }

  /** Returns items that were taken but not served to the front of their lines. */
  putBack(items: readonly Item[]): void {
    for (const item of items.toReversed()) this.lineFor(item).unshift(item);
  }

  /** The next turn: up to `limit` items of one line, and none only if nothing waits. */
  take(limit = 1): Item[] {
    for (const [tenant, waiting] of this.waiting) {
      this.waiting.delete(tenant);
      const taken = this.sitsOut(tenant) ? [] : takeFrom(waiting, limit);
      if (waiting.count > 0) this.waiting.set(tenant, waiting);
      if (taken.length > 0) return taken;
    }
    if (this.debts.size > 0) this.debts.clear();
    return [];
  }

  charge(tenant: string, turns: number): void {
    if (turns >= 1) this.debts.set(tenant, (this.debts.get(tenant) ?? 0) + Math.floor(turns));
  }

  /** Removes the items of one line, of one tenant, or all. */
  remove(tenant?: string, line?: string): Item[] {
    if (tenant === undefined) return [...this.waiting.keys()].flatMap((each) => this.remove(each));
    const waiting = this.waiting.get(tenant);
    if (!waiting) return [];
    if (line === undefined) return [...waiting.lines.keys()].flatMap((each) => this.remove(tenant, each));
    const items = waiting.lines.get(line) ?? [];
    waiting.lines.delete(line);
    if ((waiting.count -= items.length) === 0) this.waiting.delete(tenant);
    return items;
  }

  private sitsOut(tenant: string): boolean {
    const debt = this.debts.get(tenant);
    if (debt === undefined) return false;
    const othersWait = this.waiting.size > 0;
    if (debt > 1 && othersWait) this.debts.set(tenant, debt - 1);
    else this.debts.delete(tenant);
    return othersWait;
  }

  private lineFor({ tenant, line }: Item): Item[] {
    let waiting = this.waiting.get(tenant);
    if (!waiting) this.waiting.set(tenant, (waiting = { count: 0, lines: new Map<string, Item[]>() }));
    let items = waiting.lines.get(line);
    if (!items) waiting.lines.set(line, (items = []));
    waiting.count++;
    return items;
  }
}

function takeFrom<Item>(waiting: Waiting<Item>, limit: number): Item[] {
  for (const [line, items] of waiting.lines) {
    const taken: Item[] = [];
    // Unlike `splice`, `shift` does not move a long backlog.
    for (let item; taken.length < limit && (item = items.shift());) taken.push(item);
    waiting.count -= taken.length;
    waiting.lines.delete(line);
    if (items.length > 0) waiting.lines.set(line, items);
    return taken;
  }
  return [];
}

/** Work that takes longer costs its tenant a turn for each time this fits in. */
const TURN_MS = 10;

export interface TurnRunnerOptions {
  clock: Pick<Clock, 'elapsed'>;
  /** Default: one piece of work at a time. */
  atOnce?: number;
  /** Keeps a place empty after work that took so long. The work's caller does not wait for it. */
  rest?: (workedMs: number) => Promise<unknown> | undefined;
}

/** Runs work in `Turns`, so that tenants share its time and not its number of calls. The operator counts as one more. */
export class TurnRunner {
  private readonly waiting = new Turns<Queued & { begin(): Promise<void> }>();
  private running = 0;

  constructor(private readonly options: TurnRunnerOptions) {}

  run<T>(tenant: string | undefined, work: () => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const begin = () => Promise.resolve().then(work).then(resolve, reject);
      this.waiting.add({ tenant: tenant ?? '', line: '', begin });
      if (this.running < (this.options.atOnce ?? 1)) void this.serve();
    });
  }

  private async serve(): Promise<void> {
    const { clock, rest } = this.options;
    this.running++;
    for (let next; (next = this.waiting.take()[0]);) {
      const beganAt = clock.elapsed();
      await next.begin();
      const workedMs = clock.elapsed() - beganAt;
      this.waiting.charge(next.tenant, workedMs / TURN_MS);
      await rest?.(workedMs)?.catch(() => undefined);
    }
    this.running--;
  }
}
