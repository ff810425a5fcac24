export const INDEX_VERSION = 2;

/** Each has an older generation beside it, whose name ends in `_before`. */
export const SEEN_TABLES = Object.entries({
  seen: '(subject TEXT PRIMARY KEY, names TEXT NOT NULL) WITHOUT ROWID',
  seen_runs: '(subject TEXT NOT NULL UNIQUE, lines TEXT NOT NULL)',
});

export const SCHEMA = `
  CREATE TABLE state (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;

  -- The records of the topic. "live" of their "size" rows have not been replaced. One that lost has no number.
  CREATE TABLE steps (key TEXT PRIMARY KEY, number INTEGER UNIQUE, size INTEGER NOT NULL, live INTEGER NOT NULL);
  CREATE INDEX spent_steps ON steps (live) WHERE live * 2 < size OR live = 0;

  CREATE TABLE days (
    day INTEGER NOT NULL, tenant TEXT NOT NULL, holder INTEGER NOT NULL, eventType TEXT NOT NULL,
    internal INTEGER NOT NULL, figures TEXT NOT NULL, step INTEGER NOT NULL,
    PRIMARY KEY (day, tenant, holder, eventType, internal)
  ) WITHOUT ROWID;
  CREATE INDEX days_by_step ON days (step);

  -- Sums of "days", for the reads that cover all tenants.
  CREATE TABLE tenant_months (
    month INTEGER NOT NULL, tenant TEXT NOT NULL, holder INTEGER NOT NULL, figures TEXT NOT NULL,
    PRIMARY KEY (month, tenant, holder)
  ) WITHOUT ROWID;
  CREATE TABLE type_days (
    day INTEGER NOT NULL, eventType TEXT NOT NULL, figures TEXT NOT NULL, PRIMARY KEY (day, eventType)
  ) WITHOUT ROWID;

  ${SEEN_TABLES.map(([name, columns]) => `CREATE TABLE ${name} ${columns}; CREATE TABLE ${name}_before ${columns};`).join('')}
`;
