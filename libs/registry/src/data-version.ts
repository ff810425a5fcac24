import type { Log } from '@hookstream/log';
import { DATA_VERSION, SECOND_MS, sleep, type Clock, type Logger } from '@hookstream/model';
import type { Peers } from './peers.js';
import type { Store } from './store.js';

/** Longer than the gap between two heartbeats. A node whose clock is slow is heard only by a fresh one. */
const LISTEN_MS = 4 * SECOND_MS;
const LOOK_EVERY_MS = SECOND_MS / 2;

/**
 * Takes data of an earlier version over, once no node of that version is alive: it would misread what this one writes.
 * The version is the `v` of the cluster's own record, so writing that record again raises it, and an earlier release
 * refuses to start from then on.
 */
export async function raiseDataVersion(
  store: Store,
  peers: Peers,
  { log, clock, logger }: { log: Pick<Log, 'shared'>; clock: Clock; logger: Logger },
): Promise<void> {
  const stored = () => store.replica.root()?.v ?? DATA_VERSION;
  const from = stored();
  if (from === DATA_VERSION) return;
  const listenUntil = clock.elapsed() + LISTEN_MS;
  for (let named = ''; log.shared && stored() < DATA_VERSION; await sleep(clock, LOOK_EVERY_MS)) {
    await peers.catchUp();
    const nodes = peers
      .alive()
      .filter(({ heartbeat }) => heartbeat.dataVersion < DATA_VERSION)
      .map(({ heartbeat: { id, host, version } }) => `${id} (${host}, ${version})`);
    if (nodes.length === 0 && clock.elapsed() >= listenUntil) break;
    if (nodes.length > 0 && nodes.join() !== named)
      logger.warn({ nodes }, 'Waiting for the nodes of an earlier data version to stop');
    named = nodes.join();
  }
  await store.update('cluster', 'root', () =>
    stored() < DATA_VERSION ? { value: store.replica.root()?.value, sealed: true } : undefined,
  );
  logger.info({ from, to: DATA_VERSION }, 'Raised the data version');
}
