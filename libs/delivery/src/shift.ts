import { within, type NodeLoad } from '@hookstream/model';
import { AttemptRunner } from './attempt/attempt-runner.js';
import { BackgroundTasks } from './background-tasks.js';
import type { DeliveryIndex } from './delivery-index.js';
import type { WorkerDeps } from './deps.js';
import { ConsumerGroups } from './dispatcher/consumer-groups.js';
import { MAX_FETCHED_BYTES } from './dispatcher/fetch-buffer.js';
import { Router } from './dispatcher/router.js';
import type { Symptoms } from './health/diagnosis.js';
import { Failures } from './health/failures.js';
import { MAX_IN_FLIGHT } from './lanes/admission.js';
import { CircuitBreakers } from './lanes/circuit-breakers.js';
import { Lanes, MAX_QUEUED } from './lanes/lanes.js';
import { Repeats } from './repeats/repeats.js';
import { LetterIndex } from './scheduler/letter-index.js';
import { MirrorQueries } from './scheduler/mirror-queries.js';
import { PendingMirror } from './scheduler/pending-mirror.js';
import { Scheduler } from './scheduler/scheduler.js';
import { VoidSweeper } from './tenants/void-sweeper.js';
import { WaitingLimits } from './tenants/waiting-limits.js';
import { OutcomeWriter } from './writers/outcome-writer.js';

const BUSY_FROM = 0.85;

export interface ShiftOptions extends Omit<WorkerDeps, 'observer'>, Partial<Pick<WorkerDeps, 'observer'>> {
  /** Replaces the measurement of the event loop, which a simulation cannot repeat. */
  watchLoad?: () => () => boolean;
}

export interface Shift {
  readonly index: DeliveryIndex;
  isJoined(): boolean;
  load(): NodeLoad;
  symptoms(): Symptoms;
  /** Hands its partitions over, within the time or else by force, and closes the index. Attempts under way go on. */
  leave(limitMs: number): Promise<void>;
  /** Leaves, and finishes the attempts under way. Resolves false if the time ran out first. */
  stop(drainMs: number): Promise<boolean>;
}

/** One spell of a worker in its groups: a dispatcher for each event type and the scheduler, sharing one set of lanes. */
export function startShift(
  { watchLoad = watchEventLoop, observer = {}, ...rest }: ShiftOptions,
  index: DeliveryIndex,
): Shift {
  const { registry, clock, logger, settings } = rest;
  const { db } = index;
  const failures = new Failures(clock);
  const tasks = new BackgroundTasks(clock, logger, failures.note);
  const base = { ...rest, observer, tasks };
  const breakers = new CircuitBreakers(base);
  const outcomes = new OutcomeWriter(base);
  const capOf = (endpoint: string) =>
    registry.subscriptions.get(endpoint)?.maxConcurrency ?? settings.endpointConcurrency;
  const lanes = new Lanes({ clock, capOf, watchLoad });
  const deps = { ...base, breakers, outcomes, lanes, runner: new AttemptRunner({ ...base, breakers }) };
  const fetched = { bytes: 0 };
  const tables = {
    mirror: new PendingMirror(db, breakers.targetOf),
    queries: new MirrorQueries(db),
    letters: new LetterIndex(db),
  };
  const scheduler = new Scheduler({ ...deps, ...tables });
  const owning = { ...deps, ownedPartitions: () => scheduler.ownedPartitions() };
  const [waitingLimits, voidSweeper] = [new WaitingLimits(owning, db), new VoidSweeper(owning, db)];
  const groups = new ConsumerGroups({
    ...deps,
    waitingLimits,
    router: new Router(base),
    repeats: new Repeats(base, db),
    fetched,
  });

  let leaving: Promise<unknown> | undefined;
  const leaveGroups = () => (leaving ??= Promise.all([groups.stop(), scheduler.stop()]));

  function letGo(): void {
    waitingLimits.stop();
    voidSweeper.stop();
    groups.abandon();
    scheduler.abandon();
    index.close();
  }

  function abort(): void {
    tasks.abort();
    letGo();
    outcomes.close();
    lanes.stop();
  }

  return {
    index,
    isJoined: () => scheduler.isJoined() && groups.isJoined(),
    symptoms: () => ({
      failures: failures.current(),
      delays: outcomes.writer.delays(),
      standstills: [...groups.standstills(), ...scheduler.standstills()],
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
        { name: 'in flight', used: lanes.inFlight.count, limit: MAX_IN_FLIGHT.count, unit: 'count' },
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
