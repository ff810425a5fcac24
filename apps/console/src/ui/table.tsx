import type { UseInfiniteQueryResult } from '@tanstack/react-query';
import type { ReactNode } from 'react';
import { Button } from './button.js';
import { Loaded } from './states.js';
import { spacesShown } from '../text/format.js';

export interface Column<Row> {
  name: string;
  /** In place of the name, which stays for screen readers. */
  head?: ReactNode;
  cell: (row: Row) => ReactNode;
  /** `main` takes the room that is left and wraps. `minor` is dropped on a phone. `end` aligns right. */
  look?: 'main' | 'minor' | 'end' | 'minor end' | 'main minor' | 'narrow';
}

interface Props<Row> {
  /** A `false` stands for a column that this caller does not get. */
  columns: (Column<Row> | false)[];
  keyOf: (row: Row) => string;
  empty: ReactNode;
  /** On a phone, each row becomes a few lines, and keeps its `minor` columns. */
  isStacked?: boolean;
}

export function Table<Row>({ rows, columns, keyOf, empty, isStacked }: Props<Row> & { rows: readonly Row[] }) {
  if (rows.length === 0) return empty;
  const shown = columns.filter((column) => column !== false);
  return (
    <div className={isStacked ? 'table stacked' : 'table'}>
      <table>
        <thead>
          <tr>
            {shown.map(({ name, head, look }) => (
              <th key={name} scope="col" className={look}>
                {head === undefined ? (
                  name
                ) : (
                  <>
                    <span className="unseen">{name}</span>
                    {head}
                  </>
                )}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row) => (
            <tr key={keyOf(row)}>
              {shown.map(({ name, cell, look }) => (
                <td key={name} className={look}>
                  {spacesShown(cell(row))}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

/** Heads a list that has stopped updating by itself. */
export function Paused({ children }: { children: ReactNode }) {
  return (
    <div className="card-head muted" role="status">
      <span>
        <strong>Paused.</strong> {children}
      </span>
    </div>
  );
}

export function PagedTable<Row>({ query, ...rest }: Props<Row> & { query: UseInfiniteQueryResult<Row[]> }) {
  // A row that moved while the pages were read may be on two of them.
  const distinct = (rows: Row[]) => [...new Map(rows.map((row) => [rest.keyOf(row), row])).values()];
  return (
    <>
      <Loaded query={query}>{(rows) => <Table rows={distinct(rows)} {...rest} />}</Loaded>
      {query.hasNextPage && (
        <div className="card-foot">
          <Button isBusy={query.isFetchingNextPage} onClick={() => void query.fetchNextPage()}>
            Show more
          </Button>
        </div>
      )}
    </>
  );
}
