import { MIB, type JournalPlace, type StoredUsageRow } from '@hookstream/model';
import { dayOf } from './calendar.js';
import type { Fact } from './facts.js';
import { Figures } from './figures.js';
import { holderOf, isInternal, type Owners } from './owners.js';
import { sizeOfRow, type Days, type RowKey } from './tables/days.js';

/** With one more record of the journal, and the rows that are moved, a step still fits its topic. */
const FULL_BYTES = MIB;

/** Another producer's message may claim any time, and one that no calendar has must not stop the count. */
const LAST_DAY = dayOf(Date.UTC(9999, 0));

const nameOf = ([day, tenant, holder, eventType, internal]: RowKey | StoredUsageRow) =>
  `${day} ${holder} ${internal} ${eventType} ${tenant}`;

interface Row {
  key: RowKey;
  figures: Figures;
}

/** The next step, while it is being counted: the rows that have changed since the last, as they now stand. */
export class Tally {
  /** The key under which it was written. */
  key: string | undefined;
  private readonly changed = new Map<string, Row>();
  /** A message's facts come together, and have one row. */
  private last: Row | undefined;
  private bytes = 0;

  constructor(
    private readonly days: Pick<Days, 'figuresOf' | 'rowsToMove'>,
    readonly place: JournalPlace,
  ) {}

  get size(): number {
    return this.changed.size;
  }

  isFull(): boolean {
    return this.bytes >= FULL_BYTES;
  }

  add(fact: Fact, owners: Owners): void {
    const { at, tenant = '', eventType } = fact;
    const day = Math.max(0, Math.min(LAST_DAY, dayOf(at)));
    const key: RowKey = [day, tenant, holderOf(owners, fact), eventType, Number(isInternal(owners, fact))];
    if (!this.last?.key.every((part, place) => part === key[place])) this.last = this.rowAt(key);
    fact.count(this.last.figures);
  }

  rows(): StoredUsageRow[] {
    const changed = Array.from(this.changed.values(), ({ key, figures }): StoredUsageRow => [...key, figures.stored()]);
    return [...changed, ...this.days.rowsToMove().filter((row) => !this.changed.has(nameOf(row)))];
  }

  private rowAt(key: RowKey): Row {
    const name = nameOf(key);
    let row = this.changed.get(name);
    if (!row) {
      const stored = this.days.figuresOf(key);
      this.changed.set(name, (row = { key, figures: new Figures().addText(stored) }));
      this.bytes += sizeOfRow(key, stored);
    }
    return row;
  }
}
