import Database from 'better-sqlite3';
import { expect, test, vi } from 'vitest';
import { mirrorQueries } from '../src/mirror/queries.js';
import { MIRROR_SCHEMA } from '../src/mirror/schema.js';

test("no query reads more of a backlog than it returns: an index's seek decides each of its conditions", () => {
  const db = new Database(':memory:').exec(MIRROR_SCHEMA);
  const prepare = vi.spyOn(db, 'prepare');
  mirrorQueries(db);
  const statements = prepare.mock.calls.map(([source]) => source);
  expect(statements.length).toBeGreaterThan(20);
  for (const source of statements) {
    const steps = db.prepare(`EXPLAIN QUERY PLAN ${source}`).all(source.match(/\?/g).map(() => 0));
    const plan = steps.map(({ detail }) => detail).join('\n');
    expect(plan, source).not.toMatch(/SCAN|TEMP B-TREE/);
    const sought = plan.replaceAll('rowid', 'id');
    for (const [, column] of source.matchAll(/(\w+) [<>]?=? \?/g))
      expect(sought, source).toMatch(new RegExp(`\\b${column}[<>=]`));
  }
});
