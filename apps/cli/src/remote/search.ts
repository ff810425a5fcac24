import { ApiError, type Page } from '@hookstream/client';
import { count } from '../terminal/table.js';
import { EXIT } from './errors.js';
import { Progress } from './progress.js';

/** The rows of a list. While payloads are searched it shows how far that is, and Ctrl-C keeps what was found. */
export async function* followed<Row>(pages: AsyncIterable<Page<Row>>): AsyncGenerator<Row> {
  const progress = new Progress();
  const interrupt = new AbortController();
  const stop = () => interrupt.abort();
  let found = 0;
  try {
    for await (const { data, searchedUntil, nextCursor } of pages) {
      yield* data;
      found += data.length;
      if (searchedUntil === undefined || nextCursor === null) continue;
      if (interrupt.signal.aborted) {
        progress.clear();
        console.error(
          `Stopped. To search further, add --until ${new Date(Date.parse(searchedUntil) + 1).toISOString()}`,
        );
        process.exitCode = EXIT.interrupted;
        return;
      }
      process.off('SIGINT', stop).once('SIGINT', stop);
      progress.say(`${count(found)} found, searched back to ${searchedUntil}. Ctrl-C stops.`);
    }
  } finally {
    process.off('SIGINT', stop);
    progress.clear();
  }
}

interface Search<Row> {
  pages: (by: { messageId: string } | { tag: string } | { contains: string }) => AsyncIterable<Page<Row>>;
  keyOf: (row: Row) => string;
  /** Called when the payloads are left unread. */
  onExact: () => void;
}

/** Tries the text as an id and as a tag, which are indexed. If it is neither, it reads the payloads. */
export async function* searched<Row>(text: string, { pages, keyOf, onExact }: Search<Row>): AsyncGenerator<Row> {
  const seen = new Set<string>();
  let unanswered: ApiError | undefined;
  for (const by of [{ messageId: text }, { tag: text }]) {
    const before = seen.size;
    try {
      for await (const row of followed(pages(by))) if (seen.size < seen.add(keyOf(row)).size) yield row;
    } catch (error) {
      if (!(error instanceof ApiError) || seen.size > before) throw error;
      // History that is behind may still know the text as the other.
      if (error.code === 'UNAVAILABLE') unanswered = error;
      // Not every text can be a tag. A wrong filter is refused again below.
      else if (error.code !== 'INVALID_REQUEST') throw error;
    }
  }
  if (seen.size > 0) onExact();
  else if (unanswered) throw unanswered;
  else yield* followed(pages({ contains: text }));
}
