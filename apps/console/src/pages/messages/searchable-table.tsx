import type { ReactNode } from 'react';
import { usePagedQuery } from '../../hooks/queries.js';
import { count } from '../../text/format.js';
import { Button } from '../../ui/button.js';
import { TextFilter } from '../../ui/filters.js';
import { Empty, Failure } from '../../ui/states.js';
import { PagedTable, Paused, Table, type Column } from '../../ui/table.js';
import { ExactTime } from '../../ui/time.js';
import { useSearch, type Searchable, type Tagged } from './use-search.js';

/** The most rows that one request may name. */
export const MAX_PICKED = 200;

/** The bulk buttons of a search. `which` says in words what they take, as in "Cancel the 5 found". */
export type FoundActions<Row> = (rows: Row[], which: string) => ReactNode;

interface Props<Row> {
  source: Searchable<Row>;
  /** Without it, the whole list is shown. */
  search?: string | undefined;
  everyMs?: number | undefined;
  columns: (shown: readonly Row[]) => (Column<Row> | false)[];
  empty: ReactNode;
  isStacked?: boolean;
  foundActions?: FoundActions<Row> | undefined;
}

function Progress({ search, children }: { search: ReturnType<typeof useSearch>; children: ReactNode }) {
  const { rows, isExact, isSearching, isWhole, searchedUntil, stop, goOn } = search;
  const reach = searchedUntil && (
    <>
      {' '}
      back to <ExactTime at={searchedUntil} />
    </>
  );
  const isUnread = isExact && !searchedUntil;
  let words: ReactNode = reach ? <>The payloads were searched{reach}.</> : 'The search was stopped.';
  if (isSearching) words = <>Searching the payloads{reach}…</>;
  else if (isWhole) words = 'Every payload was searched.';
  else if (isUnread) words = 'It is an id or a tag.';
  return (
    <div className="card-head">
      <span role="status">
        <strong>{count(rows.length)} found.</strong> <span className="muted">{words}</span>
      </span>
      <div className="row">
        {isSearching && <Button onClick={stop}>Stop</Button>}
        {!isSearching && !isWhole && (
          <Button onClick={goOn}>{isUnread ? 'Search the payloads too' : 'Search further'}</Button>
        )}
        {children}
      </div>
    </div>
  );
}

function Found<Row extends Tagged>(props: Props<Row> & { text: string }) {
  const { source, text, everyMs, columns, isStacked, foundActions } = props;
  const search = useSearch(source, text, everyMs);
  const { rows, failure, isWhole, isPaused, showMore } = search;
  const none = isWhole && <Empty title="Nothing under these filters has this id, tag or text" />;
  const which = rows.length > MAX_PICKED ? `the first ${MAX_PICKED} found` : `the ${rows.length} found`;
  const actions = rows.length > 0 && foundActions?.(rows.slice(0, MAX_PICKED), which);
  return (
    <>
      {failure ? <Failure {...failure} /> : <Progress search={search}>{actions}</Progress>}
      {isPaused && rows.length > 0 && (
        <Paused>Payloads are searched once, so these rows do not update by themselves.</Paused>
      )}
      <Table rows={rows} keyOf={source.keyOf} columns={columns(rows)} empty={none} isStacked={isStacked} />
      {showMore && (
        <div className="card-foot">
          <Button onClick={showMore}>Show more</Button>
        </div>
      )}
    </>
  );
}

function Listed<Row>({ source: { key, list, keyOf }, everyMs, columns, empty, isStacked }: Props<Row>) {
  const query = usePagedQuery(key, (api, cursor) => list(api, { cursor }), everyMs);
  return (
    <PagedTable query={query} keyOf={keyOf} columns={columns(query.data ?? [])} empty={empty} isStacked={isStacked} />
  );
}

export function SearchableTable<Row extends Tagged>(props: Props<Row>) {
  const { source, search } = props;
  if (!search) return <Listed {...props} />;
  return <Found key={JSON.stringify([source.key, search])} {...props} text={search} />;
}

export function SearchBox(bound: SearchBoxProps) {
  return (
    <div role="search" className="search">
      <TextFilter label="Find by id, tag or text" {...bound} />
    </div>
  );
}

interface SearchBoxProps {
  value: string | undefined;
  onChange: (text: string) => void;
}
