import type { IndexCall } from './indexer/index-thread.js';
import type { MessageStore } from './store.js';

/** The default store: the tables of the node's own index. */
export function sqliteStore(call: IndexCall): MessageStore {
  return {
    places: (...args) => call('places', ...args),
    message: (...args) => call('message', ...args),
    records: (...args) => call('records', ...args),
    backfill: (...args) => call('backfill', ...args),
    countBackfill: (...args) => call('countBackfill', ...args),
    stats: (...args) => call('stats', ...args),
    endpoints: (...args) => call('endpoints', ...args),
  };
}
