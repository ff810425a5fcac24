import { ApiError, type Hookstream, type Page } from '@hookstream/client';
import { useInfiniteQuery, type QueryKey } from '@tanstack/react-query';
import { useEffect, useState } from 'react';
import { everyPage } from '../../hooks/queries.js';
import { useSession } from '../../session/session.js';

/** A search of the payloads rests each time it has found so many more. */
const FOUND_PER_GO = 50;
const NOTHING = { data: [], nextCursor: null };
/** A search is forgotten once it is left. */
const PAGED = {
  staleTime: Infinity,
  gcTime: 0,
  initialPageParam: '',
  getNextPageParam: (page: Page<unknown>) => page.nextCursor,
};

type Finder = { messageId?: string; tag?: string; contains?: string; cursor?: string | undefined };

export interface Tagged {
  tags?: string[] | undefined;
}

/** A list under its filters. */
export interface Searchable<Row> {
  key: QueryKey;
  /** The tag that it is filtered by, which a search for another must not replace. */
  tag: string | undefined;
  list: (api: Hookstream, more: Finder) => Promise<Page<Row>>;
  keyOf: (row: Row) => string;
}

/** Ids and tags are indexed, so these rows stay as live as the whole list would. */
function useIndexed<Row extends Tagged>({ key, tag, list }: Searchable<Row>, by: Finder, everyMs: number | undefined) {
  const { api } = useSession();
  return useInfiniteQuery({
    ...PAGED,
    queryKey: [...key, by],
    queryFn: ({ pageParam }): Promise<Page<Row>> =>
      list(api, { ...by, cursor: pageParam || undefined }).catch((error: unknown) => {
        // Not every text can be a tag.
        if (by.tag !== undefined && error instanceof ApiError && error.code === 'INVALID_REQUEST') return NOTHING;
        throw error;
      }),
    select: ({ pages }) => pages.flatMap(({ data }) => data).filter(({ tags }) => !tag || tags?.includes(tag)),
    refetchInterval: everyPage(everyMs),
  });
}

/** Tries the text as an id and as a tag. If it is neither, it reads the payloads, a page at a time and only once. */
export function useSearch<Row extends Tagged>(source: Searchable<Row>, text: string, everyMs?: number) {
  const { key, list, keyOf } = source;
  const { api } = useSession();
  const [asked, setAsked] = useState<'stop' | { upTo: number }>();
  const indexed = [useIndexed(source, { messageId: text }, everyMs), useIndexed(source, { tag: text }, everyMs)];
  const exact = indexed.flatMap(({ data }) => data ?? []);
  const isLookingUp = indexed.some(({ isPending }) => isPending);
  const isWanted =
    asked === undefined ? indexed.every(({ isSuccess }) => isSuccess) && exact.length === 0 : asked !== 'stop';
  const byText = useInfiniteQuery({
    ...PAGED,
    queryKey: [...key, 'text', text],
    queryFn: ({ pageParam }) => list(api, { contains: text, cursor: pageParam || undefined }),
    enabled: isWanted,
  });
  // A message with that id or tag may come after the reading began. What that found then waits to be asked for.
  const isUnread = asked === undefined && exact.length > 0;
  const pages = isUnread ? [] : (byText.data?.pages ?? []);
  const found = pages.flatMap(({ data }) => data);
  const isWhole = !isUnread && byText.isSuccess && !byText.hasNextPage;
  const upTo = typeof asked === 'object' ? asked.upTo : FOUND_PER_GO;
  const isReading = isWanted && !isWhole && !byText.isError && found.length < upTo;
  const { isFetching, hasNextPage, fetchNextPage } = byText;
  useEffect(() => {
    if (isReading && hasNextPage && !isFetching) void fetchNextPage({ cancelRefetch: false });
  }, [isReading, hasNextPage, isFetching, fetchNextPage, pages.length]);

  const failed = [...indexed, byText].find(({ isError }) => isError);
  const unfinished = indexed.find(({ hasNextPage }) => hasNextPage);
  return {
    rows: [...new Map([...exact, ...found].map((row) => [keyOf(row), row])).values()],
    isExact: exact.length > 0,
    isSearching: isLookingUp || isReading,
    isPaused: !isReading && pages.length > 0,
    isWhole,
    searchedUntil: pages.findLast((page) => page.searchedUntil !== undefined)?.searchedUntil,
    failure: failed?.error && { error: failed.error, retry: failed.refetch },
    showMore: unfinished && (() => void unfinished.fetchNextPage()),
    stop: () => setAsked('stop'),
    goOn: () => setAsked({ upTo: found.length + FOUND_PER_GO }),
  };
}
