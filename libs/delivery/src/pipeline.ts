import { BackgroundTasks, type Failure, type IndexFile, type WriteDelay } from '@hookstream/log';
import { within, type DueWork, type NodeLoad } from '@hookstream/model';
import { Repeats, SEEN_IDS_SCHEMA } from '@hookstream/repeats';
import { Judge } from './attempt/judge.js';
import { Push } from './attempt/push.js';
import { Deadlines } from './deadline.js';
import type { WorkerDeps } from './deps.js';
import { ConsumerGroups } from './dispatcher/consumer-groups.js';
import { MAX_FETCHED_BYTES } from './dispatcher/fetch-buffer.js';
import { Router } from './dispatcher/router.js';
import { WAITING_KEYS_SCHEMA, WaitingKeys } from './dispatcher/waiting-keys.js';
import { Gates } from './gate/gates.js';
import { MAX_IN_FLIGHT } from './lanes/admission.js';
import { Lanes, MAX_QUEUED } from './lanes/lanes.js';
import { LETTER_SCHEMA, letterIndex } from './mirror/letter-index.js';
import { Mirror } from './mirror/mirror.js';
import { mirrorQueries } from './mirror/queries.js';
import { MIRROR_SCHEMA } from './mirror/schema.js';
import { MirrorUpkeep } from './mirror/upkeep.js';
import type { PullConsumers } from './scheduler/pull-consumer.js';
import { PushConsumer } from './scheduler/push-consumer.js';
import { Scheduler } from './scheduler/scheduler.js';
import { WaitingLimits } from './scheduler/waiting-limits.js';
import { OutcomeWriter } from './writers/outcome-writer.js';

const BUSY_FROM = 0.85;

/** What a pipeline keeps in SQLite. */
export const INDEX = { version: 13, schema: SEEN_IDS_SCHEMA + MIRROR_SCHEMA + LETTER_SCHEMA + WAITING_KEYS_SCHEMA };

export interface Symptoms {
  failures: Failure[];
  delays: WriteDelay[];
  dueWork: DueWork[];
}

export interface PipelineOptions extends Omit<WorkerDeps, 'observer' | 'tasks'>, Partial<Pick<WorkerDeps, 'observer'>> {
  /** Replaces the measurement of the event loop, which a simulation cannot repeat. */
  watchLoad?: () => () => boolean;
}

export interface Pipeline {
  pull: Scheduler['pull'];
  isJoined(): boolean;
  load(): NodeLoad;
  symptoms(): Symptoms;
  /** Hands its partitions over, within the time or else by force, and closes the index. Attempts under way go on. */
  leave(limitMs: number): Promise<void>;
  /** Leaves, and finishes the attempts under way. Resolves false if the time ran out first. */
  stop(drainMs: number): Promise<boolean>;
}

/** A worker's running parts: a dispatcher for each event type, and the scheduler. They share the lanes and the gates. */
export function startPipeline(
  { watchLoad = watchEventLoop, observer = {}, ...rest }: PipelineOptions,
  { db, close: closeIndex }: { db: IndexFile; close: () => void },
  pulls: PullConsumers,
): Pipeline {
  const { registry, clock, logger, settings } = rest;
  const tasks = new BackgroundTasks(clock, logger);
  const base = { ...rest, observer, tasks };
  const gates = new Gates(base);
  const deadlines = new Deadlines({ ...base, gates });
  const outcomes = new OutcomeWriter(base);
  const capOf = (endpoint: string) =>
    registry.subscriptions.get(endpoint)?.maxConcurrency ?? settings.endpointConcurrency;
  const batchingOf = (endpoint: string) => registry.subscriptions.get(endpoint)?.batch;
  const lanes = new Lanes({ clock, capOf, batchingOf, watchLoad });
  const judge = new Judge({ ...base, gates, deadlines });
  const deps = { ...base, gates, deadlines, outcomes, lanes, judge, push: new Push(base) };
  const fetched = { bytes: 0 };
  const queries = mirrorQueries(db);
  const mirror = new Mirror(db, { ...deps, queries });
  const tables = { mirror, queries, upkeep: new MirrorUpkeep(db), letters: letterIndex(db) };
  const waitingKeys = new WaitingKeys(base, db);
  const waitingLimits = new WaitingLimits(
    { ...base, queries, isMirrored: (partition) => scheduler.isMirrored(partition) },
    db,
  );
  const scheduler = new Scheduler({ ...deps, ...tables, pullsOf: pulls(deps), pushes: new PushConsumer(deps) });
  const groups = new ConsumerGroups({
    ...deps,
    waitingKeys,
    waitingLimits,
    router: new Router(base),
    repeats: new Repeats(base, db),
    fetched,
  });

  let leaving: Promise<unknown> | undefined;
  const leaveGroups = () => (leaving ??= Promise.all([groups.stop(), scheduler.stop()]));

  function letGo(): void {
    waitingLimits.stop();
    void waitingKeys.stop();
    groups.abandon();
    scheduler.abandon();
    closeIndex();
  }

  function abort(): void {
    tasks.abort();
    letGo();
    outcomes.close();
    lanes.stop();
  }

  return {
    pull: (ask) => scheduler.pull(ask),
    isJoined: () => scheduler.isJoined() && groups.isJoined(),
    symptoms: () => ({
      failures: tasks.failures(),
      delays: outcomes.writer.delays(),
      dueWork: [...groups.dueWork(), ...scheduler.dueWork()],
    }),
    async leave(limitMs) {
      await within(clock, limitMs, leaveGroups(), abort);
      letGo();
    },
    stop(drainMs) {
      const drained = leaveGroups()
        .then(() => tasks.idle())
        .then(() => true);
      return within(clock, drainMs, drained, () => false).finally(abort);
    },
    load: () => ({
      buffers: [
        { name: 'fetched', used: fetched.bytes, limit: MAX_FETCHED_BYTES.worker, unit: 'bytes' },
        { name: 'queued', used: lanes.queued.count, limit: MAX_QUEUED.count, unit: 'count' },
        { name: 'in flight', used: lanes.admission.attempts.used, limit: MAX_IN_FLIGHT.count, unit: 'count' },
        { name: 'unwritten', used: outcomes.writer.bytes, limit: outcomes.writer.maxBytes, unit: 'bytes' },
      ],
      pushingBack: [
        ...(outcomes.isBehind() ? ['the log is slow to take outcomes, so no new attempts start'] : []),
        ...(lanes.isFull() ? ['the lanes are full, so messages are read more slowly'] : []),
      ],
    }),
  };
}

function watchEventLoop(): () => boolean {
  const start = performance.eventLoopUtilization();
  return () => performance.eventLoopUtilization(start).utilization >= BUSY_FROM;
}
