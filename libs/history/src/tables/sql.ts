import type Database from 'better-sqlite3';
import type { IndexFile } from '@hookstream/log';
import type { Cutoffs } from '@hookstream/model';

export type Value = string | number | null;

/** A piece of a `WHERE` clause, with its values. It is left out when one of them is undefined. */
export type Condition = readonly [sql: string, ...values: (Value | undefined)[]];

export interface Query {
  sql: string;
  values: Value[];
}

export function where(conditions: readonly Condition[]): Query {
  const given = conditions.filter((condition) => !condition.includes(undefined));
  return {
    sql: given.map(([sql]) => sql).join(' AND ') || '1',
    values: given.flatMap(([, ...values]) => values.map((value) => value ?? null)),
  };
}

export const inList = (column: string, list: readonly string[] | undefined): Condition => [
  `${column} IN (SELECT value FROM json_each(?))`,
  list && JSON.stringify(list),
];

/** Leaves out what `isCutOff` does, by the columns that hold a message's type and the time of its acceptance. */
export const pastCutoffs = (cutoffs: Cutoffs | undefined, type = 'eventType', time = 'acceptedAt'): Condition[] => [
  [`${time} > ?`, cutoffs?.tenant],
  [
    `NOT EXISTS (SELECT 1 FROM json_each(?) WHERE key = ${type} AND ${time} <= value)`,
    cutoffs?.eventTypes.length ? JSON.stringify(Object.fromEntries(cutoffs.eventTypes)) : undefined,
  ],
];

/** An index that all tenants share is not read for one of them when it has so many entries to offer. */
const SHARED_ENTRIES = 20_000;

/**
 * Whether a tenant's read should go through its own rows, and not through an index that all tenants share, such as that
 * of a tag. The shorter way is taken, so that the read never costs much more than the tenant's own data does.
 */
export function isOwnShorter(sql: Sql, own: Query, shared: Query): boolean {
  const count = ({ sql: from, values }: Query, limit: number) =>
    sql.number(`SELECT count(*) FROM (SELECT 1 ${from} LIMIT ?)`, ...values, limit);
  const owned = count(own, SHARED_ENTRIES);
  return count(shared, owned + 1) > Math.min(owned, SHARED_ENTRIES - 1);
}

/** The entries of an index that conditions on its columns lead to. */
export function entriesOf(source: string, ...conditions: Condition[]): Query {
  const { sql, values } = where(conditions);
  return { sql: `FROM ${source} WHERE ${sql}`, values };
}

/** Runs statements, and prepares each only once. Their texts come from the code, so there are few. */
export class Sql {
  private readonly statements = new Map<string, Database.Statement>();

  constructor(private readonly db: IndexFile) {}

  run(sql: string, ...values: Value[]): Database.RunResult {
    return this.prepared(sql).run(values);
  }

  get<Row>(sql: string, ...values: Value[]): Row | undefined {
    return this.prepared(sql).get(values) as Row | undefined;
  }

  all<Row>(sql: string, ...values: Value[]): Row[] {
    return this.prepared(sql).all(values) as Row[];
  }

  each<Row>(sql: string, ...values: Value[]): Iterable<Row> {
    return this.prepared(sql).iterate(values) as Iterable<Row>;
  }

  /** The first column of the first row, or 0. */
  number(sql: string, ...values: Value[]): number {
    return Object.values(this.get<Record<string, number | null>>(sql, ...values) ?? {})[0] ?? 0;
  }

  transaction(work: () => void): void {
    this.db.transaction(work)();
  }

  /** A number that the index keeps about itself, or 0. */
  fact(name: string): number {
    return this.number('SELECT value FROM facts WHERE name = ?', name);
  }

  setFact(name: string, value: number): void {
    this.run('INSERT OR REPLACE INTO facts VALUES (?, ?)', name, value);
  }

  private prepared(sql: string): Database.Statement {
    let statement = this.statements.get(sql);
    if (!statement) this.statements.set(sql, (statement = this.db.prepare(sql)));
    return statement;
  }
}
