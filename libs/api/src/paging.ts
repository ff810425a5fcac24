import { z } from 'zod';
import type { Listed } from '@hookstream/history';
import { fieldError, fitPage, timeText, type Page } from '@hookstream/model';

/** A cursor is opaque to callers, so what it holds can change. */
export function encodeCursor(position: unknown): string {
  return Buffer.from(JSON.stringify(position)).toString('base64url');
}

export function decodeCursor<T>(cursor: string | undefined, schema: z.ZodType<T>): T | undefined {
  if (cursor === undefined || cursor === '') return undefined;
  try {
    return schema.parse(JSON.parse(Buffer.from(cursor, 'base64url').toString()));
  } catch {
    throw fieldError('cursor', 'must be the nextCursor of an earlier page of this list');
  }
}

export interface Listing<Item, View> {
  /** Unique, and greater for newer items. The cursor holds one, so writes between pages skip and repeat nothing. */
  keyOf: (item: Item) => string;
  view: (item: Item) => View;
}

/** One page, newest first, of items that are all in memory. */
export function pageOf<Item, View>(
  items: readonly Item[],
  { limit, cursor }: { limit: number; cursor?: string | undefined },
  { keyOf, view }: Listing<Item, View>,
): Page<View> {
  const below = decodeCursor(cursor, z.string());
  const rest = items
    .map((item) => ({ item, key: keyOf(item) }))
    .filter(({ key }) => below === undefined || key < below);
  rest.sort((one, other) => (one.key < other.key ? 1 : -1));
  const data = fitPage(rest.slice(0, limit), ({ item }) => view(item));
  return { data, nextCursor: rest.length > data.length ? encodeCursor(rest[data.length - 1]?.key) : null };
}

/** One page of a list of history. */
export async function pageFrom<Cursor, Item>(
  { limit, cursor }: { limit: number; cursor?: string | undefined },
  schema: z.ZodType<Cursor>,
  read: (after: Cursor | undefined, limit: number) => Promise<Listed<Item, Cursor>>,
): Promise<Page<Item>> {
  const { data, next, searchedUntil } = await read(decodeCursor(cursor, schema), limit);
  return {
    data,
    nextCursor: next === undefined ? null : encodeCursor(next),
    searchedUntil: searchedUntil === undefined ? undefined : timeText(searchedUntil),
  };
}
