import { statementsOf, type IndexFile } from '@hookstream/log/index-file';
import { MINUTE_MS } from '@hookstream/model';
import type { Fact } from '../facts.js';
import { SEEN_TABLES } from './schema.js';

/**
 * How far back a repeat is known for one: at least both of these. A message with one delivery is two subjects. A kill
 * repeats the last second's work within a minute or, if no worker runs meanwhile, as the next thing in the journal.
 */
export const REMEMBERED = { subjects: 2_000_000, forMs: 15 * MINUTE_MS };

/** So many fill about half a page. */
const RUN_LENGTH = 32;

/**
 * The facts that were counted lately. New ones stay in memory until `save`, since their count may yet be dropped. There
 * are two generations, and when the newer is full it takes the older's place.
 *
 * Record ids sort by time, so most subjects sort after all that are saved. Those need no look-up, and are saved in runs:
 * one row, under the last of them, with a line for each. Any other, such as that of a retry, gets a row of its own.
 */
export class Seen {
  /** By subject, the names of its facts, each between spaces. */
  private readonly unsaved = new Map<string, string>();
  /** No subject in the tables sorts after this. */
  private highest: string;
  private readonly sql;

  constructor(private readonly db: IndexFile) {
    const { change, value, values } = statementsOf(db);
    const namesIn = (table: string) => `(SELECT names FROM ${table} WHERE subject = @subject)`;
    const lineIn = (table: string) => `(
      SELECT substr(lines, nullif(instr(lines, char(10) || @subject || ' '), 0) + 1 + length(@subject))
      FROM ${table} WHERE subject >= @subject ORDER BY subject LIMIT 1)`;
    this.sql = {
      find: value<[{ subject: string }], string | null>(
        `SELECT coalesce(${namesIn('seen')}, ${namesIn('seen_before')}, ${lineIn('seen_runs')}, ${lineIn('seen_runs_before')})`,
      ),
      save: change('INSERT OR REPLACE INTO seen VALUES (?, ?)'),
      saveRun: change('INSERT INTO seen_runs VALUES (?, ?)'),
    };
    const highest = SEEN_TABLES.flatMap(([name]) => [name, `${name}_before`]).flatMap((table) =>
      values<[], string>(`SELECT subject FROM ${table} ORDER BY subject DESC LIMIT 1`)(),
    );
    this.highest = highest.sort().at(-1) ?? '';
  }

  get unsavedSubjects(): number {
    return this.unsaved.size;
  }

  /** Those of the facts that are new, each once. */
  add(facts: readonly Fact[]): Fact[] {
    return facts.filter(({ subject, name }) => {
      const names = this.unsaved.get(subject) ?? this.load(subject) ?? ' ';
      return !names.includes(` ${name} `) && this.unsaved.set(subject, `${names}${name} `);
    });
  }

  /** Returns how many subjects it wrote. */
  save(): number {
    const { unsaved, highest } = this;
    const { size } = unsaved;
    const later: string[] = [];
    for (const [subject, names] of unsaved) {
      if (subject > highest) later.push(subject);
      else this.sql.save(subject, names);
    }
    later.sort();
    for (let from = 0; from < later.length; from += RUN_LENGTH) {
      const run = later.slice(from, from + RUN_LENGTH);
      this.sql.saveRun(run.at(-1), run.map((subject) => `\n${subject}${unsaved.get(subject)}`).join(''));
    }
    this.highest = later.at(-1) ?? highest;
    this.drop();
    return size;
  }

  drop(): void {
    this.unsaved.clear();
  }

  forgetOlder(): void {
    for (const [name, columns] of SEEN_TABLES)
      this.db.exec(
        `DROP TABLE ${name}_before; ALTER TABLE ${name} RENAME TO ${name}_before; CREATE TABLE ${name} ${columns}`,
      );
  }

  /** It will be saved again, and so be remembered for longer. */
  private load(subject: string): string | undefined {
    const names = subject > this.highest ? undefined : this.sql.find({ subject })?.split('\n', 1)[0];
    if (names !== undefined) this.unsaved.set(subject, names);
    return names;
  }
}
