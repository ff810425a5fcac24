import type { Problems } from '@hookstream/model';
import { Connection, type ClickHouseSettings } from './clickhouse/connection.js';
import { JournalFeed } from './clickhouse/journal-feed.js';
import { clickHouseStore } from './clickhouse/store.js';
import type { IndexCall } from './indexer/index-thread.js';
import { Indexer, type IndexerOptions } from './indexer/indexer.js';
import { sqliteStore } from './sqlite-store.js';
import type { MessageStore } from './store.js';

export interface StoreOptions extends IndexerOptions {
  /** Absent: messages are kept in the node's own index. */
  clickHouse?: ClickHouseSettings | undefined;
  problems: Pick<Problems, 'report' | 'clear'>;
}

/** Starts the node's index, and the store of messages that goes with it. */
export function openStore(options: StoreOptions): { index: Indexer; store: MessageStore; stop(): Promise<void> } {
  if (!options.clickHouse) {
    const index = new Indexer(options);
    return { index, store: sqliteStore(index.call), stop: () => index.stop() };
  }
  let isReady = false;
  const call: IndexCall = (method, ...args) => index.call(method, ...args);
  const deps = { ...options, db: new Connection(options.clickHouse, options.clock), call, knowsWaiting: () => isReady };
  const feed = new JournalFeed(deps);
  const index = new Indexer(options, feed);
  index.watchReady((now) => (isReady = now));
  return { index, store: clickHouseStore(deps), stop: () => feed.stop().then(() => index.stop()) };
}
