import type { z } from 'zod';
import type { Connection, Statement } from './connection.js';
import { OUTCOMES_OUTLAST_MS, TABLES } from './schema.js';

/** One read's view of the tables, and the values that its statements name. */
export class Scope {
  /** TTL removes rows only when it gets to them, so these leave out what has expired. Each ends in a `WHERE` clause. */
  readonly deliveries: string;
  readonly outcomes: string;
  readonly answers: string;
  private readonly params: NonNullable<Statement['params']> = {};

  constructor(
    private readonly db: Connection,
    keptSince: number,
    /** Whose turn the read is. */
    private readonly tenant: string | undefined,
  ) {
    const from = (table: string, since: number) =>
      `${db.table(table)} WHERE touchedAt >= toDateTime(${this.number(Math.max(0, Math.floor(since / 1000)))})`;
    this.deliveries = from(TABLES.deliveries, keptSince);
    this.outcomes = from(TABLES.outcomes, keptSince - OUTCOMES_OUTLAST_MS);
    this.answers = from(TABLES.answers, keptSince);
  }

  text(value: string): string {
    return this.bind(value, 'String');
  }

  texts(values: readonly string[]): string {
    return this.bind(values, 'Array(String)');
  }

  numbers(values: readonly number[]): string {
    return this.bind(values, 'Array(Int64)');
  }

  /** A cursor may hold any number. */
  number(value: number): string {
    return this.bind(Math.round(Math.max(-Number.MAX_SAFE_INTEGER, Math.min(Number.MAX_SAFE_INTEGER, value))), 'Int64');
  }

  select<Row>(row: z.ZodType<Row>, text: string): Promise<Row[]> {
    const params = Object.entries(this.params).filter(([name]) => text.includes(`{${name}:`));
    return this.db.read(this.tenant, row, { text, params: Object.fromEntries(params) });
  }

  private bind(value: unknown, type: string): string {
    const name = `p${Object.keys(this.params).length}`;
    this.params[name] = value;
    return `{${name}:${type}}`;
  }
}

/** Joins the conditions that are given. */
export const all = (...conditions: (string | false | undefined)[]) => conditions.filter(Boolean).join(' AND ') || '1';
