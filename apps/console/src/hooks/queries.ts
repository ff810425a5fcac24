import { ApiError, type CatalogEntry, type Hookstream, type Page } from '@hookstream/client';
import { useInfiniteQuery, useQuery, type QueryKey } from '@tanstack/react-query';
import { useSession } from '../session/session.js';

/** How often a view that updates by itself reads again, while its tab is visible. */
export const REFRESH_MS = 5000;
export const LIVE_MS = 1500;

export function useApiQuery<T>(
  queryKey: QueryKey,
  read: (api: Hookstream) => Promise<T>,
  everyMs?: number | ((latest: T) => number),
) {
  const { api } = useSession();
  return useQuery({
    queryKey,
    queryFn: () => read(api),
    refetchInterval: ({ state: { data, error } }) => {
      if (typeof everyMs !== 'function') return everyMs;
      if (data !== undefined) return everyMs(data);
      return !(error instanceof ApiError && error.code === 'NOT_FOUND') && REFRESH_MS;
    },
  });
}

/** A list reads all its pages again, from the first, so it misses no row. It waits the longer the more it has. */
export const everyPage =
  (everyMs: number | undefined) => (query: { state: { data?: { pages: unknown[] } | undefined } }) =>
    everyMs !== undefined && everyMs * (query.state.data?.pages.length ?? 1);

/** A list that grows a page at a time. */
export function usePagedQuery<Item>(
  queryKey: QueryKey,
  read: (api: Hookstream, cursor: string | undefined) => Promise<Page<Item>>,
  everyMs?: number,
) {
  const { api } = useSession();
  return useInfiniteQuery({
    queryKey,
    queryFn: ({ pageParam }) => read(api, pageParam || undefined),
    initialPageParam: '',
    getNextPageParam: (page) => page.nextCursor,
    select: ({ pages }) => pages.flatMap((page) => page.data),
    refetchInterval: everyPage(everyMs),
  });
}

export async function everyItem<Item>(items: AsyncIterable<Item>): Promise<Item[]> {
  const all: Item[] = [];
  for await (const item of items) all.push(item);
  return all;
}

export function useCatalog() {
  return useApiQuery(['catalog'], async (api) => {
    return (await everyItem(api.catalog.all())).sort((one, other) => one.name.localeCompare(other.name));
  });
}

/** Every type that this caller may know of. An operator's include the internal ones, which the catalogue leaves out. */
export function useKnownTypes() {
  const { isOperator } = useSession();
  return useApiQuery(['known-types'], async (api) => {
    const types = await everyItem<CatalogEntry>(isOperator ? api.eventTypes.all() : api.catalog.all());
    return types.sort((one, other) => one.name.localeCompare(other.name));
  });
}

/** The tenant of a portal link. */
export function useAccount() {
  const { tenant = '' } = useSession().me;
  return useApiQuery(['tenant', tenant], (api) => api.tenants.get(tenant)).data;
}
