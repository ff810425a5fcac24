import type { Log, TopicSpec } from '@hookstream/log';
import {
  HookstreamError,
  HOUR_MS,
  messageOf,
  MINUTE_MS,
  SECOND_MS,
  timeText,
  within,
  type Clock,
  type HistoryStatus,
  type Logger,
} from '@hookstream/model';
import type { Registry } from '@hookstream/registry';
import { Supervisor } from '@hookstream/threads';
import type { RetentionLimits } from '../tables/eviction.js';
import { MAX_AWAY_MS } from '../tables/checkpoints.js';
import { IndexConsumer } from './index-consumer.js';
import { IndexThread, type IndexCall, type StartThread } from './index-thread.js';
import type { TopicKind } from './packed-batch.js';

export const MESSAGE_TOPICS: readonly TopicKind[] = ['journal', 'pending', 'late'];
export const DEAD_LETTER_TOPICS: readonly TopicKind[] = ['letters', 'resolutions'];
export const ALL_TOPICS = [...MESSAGE_TOPICS, ...DEAD_LETTER_TOPICS];

const READ_WAIT_MS = 2 * SECOND_MS;
const WRITE_WAIT_MS = 8 * SECOND_MS;
const RETRY_MS = SECOND_MS;

export interface IndexerOptions extends RetentionLimits {
  log: Log;
  registry: Registry;
  clock: Clock;
  logger: Logger;
  file: string;
  startThread: StartThread;
}

/** Whoever reads the journal in the index's place, when messages are kept in another store. */
export interface JournalReader {
  catchUp(limitMs: number): Promise<boolean>;
  readonly behind: number;
  readonly isFilled: boolean;
  readonly failure: string | undefined;
}

/** One life of the thread. */
interface Session {
  thread: IndexThread;
  consumer: IndexConsumer;
  /** It has read every partition to its end at least once. */
  isReady: boolean;
  mirroredAt: number;
  ending?: Promise<void>;
}

/**
 * Keeps the index running and level with the log, and says how current it is. It is rebuilding until it has read every
 * partition to its end, and ready from then on. When its thread dies, a batch cannot be applied, or it has been away
 * from the log too long, it ends the session and starts another, with backoff, which is rebuilding again. A read is
 * answered from whatever the index holds; `requireCurrent` passes only if it holds all that the log had at the call.
 */
export class Indexer {
  private readonly supervisor: Supervisor<Session>;
  private readonly readyListeners: ((isReady: boolean) => void)[] = [];
  private onFailure: ((cause: string | undefined) => void) | undefined;
  private onUnchecked: (() => void) | undefined;
  private readonly unwatch: () => void;
  private cancelTimer: (() => void) | undefined;

  constructor(
    private readonly options: IndexerOptions,
    private readonly journal?: JournalReader,
  ) {
    const { registry, clock } = options;
    this.supervisor = new Supervisor(() => this.startSession(), { clock });
    this.supervisor.latest();
    this.unwatch = registry.eventTypes.watch((name, type) => {
      const letters = registry.topics.deadLetters(name);
      // Following a topic would make it again.
      if (!type || registry.eventTypes.isBeingDeleted(type)) return void this.session.consumer.leave(letters, !type);
      // The next read or round of upkeep tries again.
      this.session.consumer.follow('letters', letters).catch(() => undefined);
    });
  }

  readonly call: IndexCall = (method, ...args) => this.session.thread.call(method, ...args);

  /** Tells `listener` when the index has caught up with the log, at once if it has, and when its thread has died. */
  watchReady(listener: (isReady: boolean) => void): void {
    this.readyListeners.push(listener);
    if (this.session.isReady) listener(true);
  }

  /** Tells `listener` why the index has failed, and nothing once it has caught up again. */
  watchFailure(listener: (cause: string | undefined) => void): void {
    this.onFailure = listener;
  }

  /** Tells `listener` when there are dead letters whose endpoint may have had the message since. */
  watchUnchecked(listener: () => void): void {
    this.onUnchecked = listener;
  }

  /** Waits briefly for the index to hold all that the log has now, and tells whether it does. */
  catchUp(kinds: readonly TopicKind[], limitMs = READ_WAIT_MS): Promise<boolean> {
    const others = this.journal && kinds.includes('journal') ? this.journal.catchUp(limitMs) : true;
    const reached = Promise.all([this.reach(this.session, kinds, limitMs), others]).then(
      (each) => each.every(Boolean),
      () => false,
    );
    return within(this.options.clock, limitMs, reached, () => false);
  }

  /** For whoever acts on what the index says: a partial one would miss things, or do them twice. */
  async requireCurrent(kinds: readonly TopicKind[]): Promise<void> {
    if (!(await this.catchUp(kinds, WRITE_WAIT_MS))) throw this.behind();
  }

  behind(): HookstreamError {
    if (this.journal?.failure !== undefined) {
      return new HookstreamError(
        'UNAVAILABLE',
        'History is in ClickHouse, which cannot be written to. /v1/status says why.',
      );
    }
    const cause =
      this.session.isReady && this.journal?.isFilled !== false
        ? 'is behind the log, or cannot reach it'
        : 'is still being rebuilt from the log';
    return new HookstreamError('UNAVAILABLE', `This node's history ${cause}. /v1/status shows how far it has come.`);
  }

  async status(): Promise<HistoryStatus> {
    const { journal } = this;
    const { isReady, consumer } = this.session;
    const { evictedUntil, ...usage } = await this.call('usage').catch(() => {
      return { bytes: 0, maxBytes: this.options.maxBytes, overCap: false, evictedUntil: undefined };
    });
    return {
      store: journal ? 'clickhouse' : 'sqlite',
      state: isReady && journal?.isFilled !== false ? 'ready' : 'rebuilding',
      behind: consumer.behind() + (journal?.behind ?? 0),
      error: journal?.failure,
      ...usage,
      evictedUntil: evictedUntil === undefined ? undefined : timeText(evictedUntil),
    };
  }

  async stop(): Promise<void> {
    this.supervisor.stopRestarts();
    this.unwatch();
    await this.end(this.session);
  }

  private get session(): Session {
    return this.supervisor.latest();
  }

  private startSession(): Session {
    const { log, registry, clock, logger, file, retentionMs, maxBytes, startThread } = this.options;
    const onFailure = (cause: string) => void this.restart(session, cause);
    const settings = { file, retentionMs, maxBytes, logIdentity: registry.identity };
    // An index that has not read the journal must not be taken for one that has, nor the reverse.
    const onlyWaiting = {
      onlyWaiting: true,
      retentionMs: HOUR_MS,
      logIdentity: `${registry.identity} without journal`,
    };
    const thread = new IndexThread(
      { startThread, clock, logger, onDeath: onFailure, onUnchecked: () => this.onUnchecked?.() },
      { ...settings, ...(this.journal && onlyWaiting) },
    );
    const consumer = new IndexConsumer({ log, thread, clock, onFailure });
    const session: Session = { thread, consumer, isReady: false, mirroredAt: clock.now() };
    void this.maintain(session);
    return session;
  }

  private end(session: Session): Promise<void> {
    this.cancelTimer?.();
    return (session.ending ??= session.consumer.stop().then(() => session.thread.stop()));
  }

  private async restart(session: Session, cause: string): Promise<void> {
    if (session.ending) return;
    this.options.logger.error({ cause }, 'The history index failed, and is restarting. Delivery is not affected');
    this.onFailure?.(cause);
    this.setReady(session, false);
    await this.end(session);
    this.supervisor.restartWithBackoff();
  }

  private setReady(session: Session, isReady: boolean): void {
    if (session.isReady === isReady) return;
    session.isReady = isReady;
    if (isReady) this.onFailure?.(undefined);
    for (const listener of this.readyListeners) listener(isReady);
  }

  private async partitionsOf({ consumer }: Session, kinds: readonly TopicKind[]) {
    const { registry } = this.options;
    const { topics } = registry;
    if (kinds.includes('letters')) await registry.sync();
    const topicsOf = (kind: TopicKind): TopicSpec[] =>
      kind === 'letters'
        ? [...registry.eventTypes.values()]
            .filter((type) => !registry.eventTypes.isBeingDeleted(type))
            .map(({ name }) => topics.deadLetters(name))
        : [topics[kind]];
    const own = kinds.filter((kind) => kind !== 'journal' || !this.journal);
    return (
      await Promise.all(own.flatMap((kind) => topicsOf(kind).map((topic) => consumer.follow(kind, topic))))
    ).flat();
  }

  private async reach(session: Session, kinds: readonly TopicKind[], limitMs: number): Promise<boolean> {
    const deadline = this.options.clock.elapsed() + limitMs;
    const reached = await session.consumer.reachEnds(await this.partitionsOf(session, kinds), deadline);
    if (reached && kinds.length === ALL_TOPICS.length && !session.ending) this.setReady(session, true);
    return reached;
  }

  private async maintain(session: Session): Promise<void> {
    const { clock, logger, retentionMs } = this.options;
    let waitMs = Math.min(MINUTE_MS, retentionMs / 2);
    try {
      await this.sweep(session);
    } catch (error) {
      logger.debug({ cause: messageOf(error) }, 'History could not check the log; retrying');
      waitMs = RETRY_MS;
    }
    if (!session.ending) this.cancelTimer = clock.after(waitMs, () => void this.maintain(session));
  }

  private async sweep(session: Session): Promise<void> {
    const { log, clock } = this.options;
    const beganAt = clock.now();
    if (!(await this.reach(session, ALL_TOPICS, Infinity))) return;
    if (clock.now() - session.mirroredAt > MAX_AWAY_MS)
      return this.restart(session, 'it was away from the log too long');
    const starts = (await this.partitionsOf(session, ['letters', 'late'])).map(async ({ kind, topic, partition }) => {
      return { kind, topic, partition, offset: await log.startOffset({ topic, partition }) };
    });
    await session.thread.call('sweep', clock.now(), await Promise.all(starts), beganAt);
    session.mirroredAt = beganAt;
    this.supervisor.resetBackoff();
  }
}
