import type { DeadLetterSummary } from '@hookstream/client';
import { navigate, useSearch } from 'wouter/use-browser-location';

export type Filters<Name extends string = string> = Partial<Record<Name, string>>;

export function withQuery(path: string, filters: Filters): string {
  const query = new URLSearchParams();
  for (const [name, value] of Object.entries(filters)) if (value) query.set(name, value);
  return query.size === 0 ? path : `${path}?${query.toString()}`;
}

/** Filters live in the address, so that a view can be shared, reloaded and gone back to. */
export function useFilters<const Name extends string>(names: readonly Name[]) {
  const query = new URLSearchParams(useSearch());
  const filters: Filters<Name> = {};
  for (const name of names) filters[name] = query.get(name) || undefined;
  const set = (changes: Filters) => {
    navigate(withQuery(location.pathname, { ...Object.fromEntries(new URLSearchParams(location.search)), ...changes }));
  };
  const isFiltered = names.some((name) => filters[name] !== undefined);
  const bind = (name: Name) => ({
    value: filters[name],
    onChange: (value: string) => set(Object.fromEntries([[name, value]])),
  });
  return { filters, set, bind, isFiltered, clear: () => navigate(location.pathname) };
}

/** A value from the address, if it is one of those that the page knows. */
export function oneOf<const Value extends string>(values: readonly Value[], given: string | undefined) {
  return values.find((value) => value === given);
}

/** By its ref, since other messages may have its id. With `subscriptionId`, as that subscription saw it. */
export function messagePath({ ref }: { ref: string }, subscriptionId?: string): string {
  return withQuery(`/messages/${encodeURIComponent(ref)}`, { subscriptionId });
}

/** A message that conflicted never entered history, so its letter leads to the one that has its id. */
export function letterMessagePath({ ref = '', reason, messageId = '', eventType, tenant }: DeadLetterSummary): string {
  if (reason !== 'id_conflict') return messagePath({ ref });
  return withQuery(`/messages/${encodeURIComponent(messageId)}`, { eventType, tenant });
}
