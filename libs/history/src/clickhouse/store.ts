import { SECOND_MS, within, type Clock } from '@hookstream/model';
import type { Wanted } from '../extent.js';
import type { IndexCall } from '../indexer/index-thread.js';
import type { MessageKey, MessageStore } from '../store.js';
import type { EndpointChoice, EndpointSummary } from '../tables/endpoints.js';
import type { Connection } from './connection.js';
import { readMessages } from './message-reader.js';
import { countBackfill, findPlace, readBackfill, readPlaces } from './place-reader.js';
import { Scope } from './scope.js';
import { readAnswers, readStats } from './stats-reader.js';

const ANSWERS_WAIT_MS = 5 * SECOND_MS;
/** A list of them travels in a URL parameter. */
const IDS_AT_ONCE = 500;

export interface ClickHouseStoreDeps {
  db: Connection;
  call: IndexCall;
  clock: Clock;
  retentionMs: number;
}

/** Messages and stats from ClickHouse, with what waits and what is dead from the node's own index. */
export function clickHouseStore({ db, call, clock, retentionMs }: ClickHouseStoreDeps): MessageStore {
  const scope = (asked?: { tenant?: string | undefined }) => new Scope(db, clock.now() - retentionMs, asked?.tenant);
  const load = async (places: MessageKey[], wanted: Wanted) =>
    call('summarise', await readMessages(scope(wanted), places.slice(0, IDS_AT_ONCE), wanted), wanted);
  let answers = new Map<string, EndpointSummary>();
  async function refreshAnswers(choice: EndpointChoice | undefined): Promise<void> {
    if (!choice) return void (answers = await readAnswers(scope(), undefined));
    for (let start = 0; start < choice.names.length; start += IDS_AT_ONCE) {
      const read = await readAnswers(scope(choice), choice.names.slice(start, start + IDS_AT_ONCE));
      for (const [endpoint, facts] of read) answers.set(endpoint, facts);
    }
  }

  return {
    places: (...args) => readPlaces(scope(args[0]), ...args),
    async message(id, choice) {
      return (await load(await findPlace(scope(choice), id, choice), { depth: 'replies', tenant: choice.tenant }))[0];
    },
    records: load,
    backfill: (...args) => readBackfill(scope(args[0]), ...args),
    countBackfill: (filter) => countBackfill(scope(filter), filter),
    stats: (request) => readStats(scope(request), request),
    /** Backlogs and breakers are wanted with ClickHouse away too, so the answers are then the last that were read. */
    async endpoints(choice) {
      await within(clock, ANSWERS_WAIT_MS, refreshAnswers(choice), () => undefined).catch(() => undefined);
      const endpoints = await call('endpoints', choice);
      for (const endpoint of choice?.names ?? answers.keys()) {
        const facts = answers.get(endpoint);
        if (facts) endpoints.set(endpoint, { ...endpoints.get(endpoint), ...facts });
      }
      return endpoints;
    },
  };
}
