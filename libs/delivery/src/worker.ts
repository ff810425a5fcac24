import { openIndexFile, stopSyncing } from '@hookstream/log';
import { within } from '@hookstream/model';
import { Attempts } from './attempt/attempts.js';
import { Groups } from './dispatcher/groups.js';
import { MAX_INBOX_BYTES } from './dispatcher/inbox.js';
import { Router } from './dispatcher/router.js';
import { SEEN_SCHEMA, SeenStore } from './dispatcher/seen-store.js';
import type { Given } from './given.js';
import { MAX_IN_FLIGHT } from './lanes/admission.js';
import { Health } from './lanes/health.js';
import { Lanes, MAX_QUEUED } from './lanes/lanes.js';
import { Outbox } from './outbox/outbox.js';
import { MIRROR_SCHEMA } from './scheduler/mirror-schema.js';
import { Mirror } from './scheduler/mirror.js';
import { Picker } from './scheduler/picker.js';
import { Scheduler } from './scheduler/scheduler.js';
import { Tasks } from './tasks.js';

const INDEX_VERSION = 1;
const BUSY_FROM = 0.85;

export interface WorkerOptions extends Omit<Given, 'observer'>, Partial<Pick<Given, 'observer'>> {
  /** The SQLite file for the ids seen and the waiting deliveries. It may be deleted between runs. */
  indexFile: string;
  /** Replaces the measurement of the event loop, which a simulation cannot repeat. */
  watchLoad?: () => () => boolean;
}

export interface WorkerLoad {
  buffers: { name: string; used: number; limit: number; unit: 'bytes' | 'count' }[];
  /** Why the worker is taking no more work now, if it is not. */
  pushingBack: string[];
}

export interface Worker {
  isReady(): boolean;
  load(): WorkerLoad;
  /** Hands its partitions over and finishes the attempts under way. Resolves false if the time ran out first. */
  stop(drainMs: number): Promise<boolean>;
}

/** The `worker` role: a dispatcher for each event type and the scheduler, sharing one set of lanes. */
export function startWorker({ indexFile, watchLoad = watchEventLoop, observer = {}, ...rest }: WorkerOptions): Worker {
  const { registry, clock, logger, settings } = rest;
  const schema = SEEN_SCHEMA + MIRROR_SCHEMA;
  const db = openIndexFile({ file: indexFile, version: INDEX_VERSION, logIdentity: registry.identity, schema, logger });
  // It has no other user, and a shared file costs two system calls for each statement.
  db.pragma('locking_mode = EXCLUSIVE');
  const closeIndex = stopSyncing(db);
  const tasks = new Tasks(clock, logger);
  const given = { ...rest, observer, tasks };
  const health = new Health(given);
  const outbox = new Outbox(given);
  const capOf = (endpoint: string) =>
    registry.subscriptions.get(endpoint)?.maxConcurrency ?? settings.endpointConcurrency;
  const lanes = new Lanes({ clock, capOf, watchLoad });
  const parts = { ...given, health, outbox, lanes, attempts: new Attempts({ ...given, health }) };
  const inboxes = { bytes: 0 };
  const scheduler = new Scheduler({ ...parts, mirror: new Mirror(db), picker: new Picker(db) });
  const groups = new Groups({ ...parts, router: new Router(given), seen: new SeenStore(db), inboxes });

  async function drain(): Promise<boolean> {
    await Promise.all([groups.stop(), scheduler.stop()]);
    await tasks.idle();
    return true;
  }

  async function stop(drainMs: number): Promise<boolean> {
    try {
      return await within(clock, drainMs, drain(), () => false);
    } finally {
      tasks.abort();
      groups.abandon();
      scheduler.abandon();
      outbox.writer.close();
      lanes.stop();
      closeIndex();
    }
  }

  let stopping: Promise<boolean> | undefined;
  return {
    isReady: () => !stopping && scheduler.isJoined() && groups.isJoined(),
    stop: (drainMs) => (stopping ??= stop(drainMs)),
    load: () => ({
      buffers: [
        { name: 'fetched', used: inboxes.bytes, limit: MAX_INBOX_BYTES.worker, unit: 'bytes' },
        { name: 'queued', used: lanes.queued.count, limit: MAX_QUEUED.count, unit: 'count' },
        { name: 'in flight', used: lanes.inFlight.count, limit: MAX_IN_FLIGHT.count, unit: 'count' },
        { name: 'unwritten', used: outbox.writer.bytes, limit: outbox.writer.maxBytes, unit: 'bytes' },
      ],
      pushingBack: [
        ...(outbox.isBehind() ? ['the log is slow to take outcomes, so no new attempts start'] : []),
        ...(lanes.isFull() ? ['the lanes are full, so messages are read more slowly'] : []),
      ],
    }),
  };
}

function watchEventLoop(): () => boolean {
  const start = performance.eventLoopUtilization();
  return () => performance.eventLoopUtilization(start).utilization >= BUSY_FROM;
}
