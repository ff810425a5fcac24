import type { Log, TopicSpec } from '@hookstream/log';
import {
  HookstreamError,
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
import type { Limits } from '../tables/eviction.js';
import { MAX_AWAY_MS } from '../tables/history-index.js';
import { Feeder } from './feeder.js';
import { IndexThread, type Ask, type StartThread } from './index-thread.js';
import type { FeedKind } from './parcel.js';

export const MESSAGE_FEEDS: readonly FeedKind[] = ['journal', 'pending'];
export const LETTER_FEEDS: readonly FeedKind[] = ['letters', 'resolutions'];
export const ALL_FEEDS = [...MESSAGE_FEEDS, ...LETTER_FEEDS];

const READ_WAIT_MS = 2 * SECOND_MS;
const WRITE_WAIT_MS = 8 * SECOND_MS;
const RETRY_MS = SECOND_MS;
const MAX_RESTART_MS = 30 * SECOND_MS;

export interface IndexerOptions extends Limits {
  log: Log;
  registry: Registry;
  clock: Clock;
  logger: Logger;
  file: string;
  startThread: StartThread;
}

/** One life of the thread. */
interface Session {
  thread: IndexThread;
  feeder: Feeder;
  /** It has read every feed to its end at least once. */
  whole: boolean;
  mirroredAt: number;
  ending?: Promise<void>;
}

/** Keeps the index running and level with the log, and says how current it is. */
export class Indexer {
  private session: Session;
  private readonly unwatch: () => void;
  private cancelTimer: (() => void) | undefined;
  private failures = 0;
  private stopped = false;

  /** `onWhole` hears when the index has first caught up with the log, and when its thread has died. */
  constructor(
    private readonly options: IndexerOptions,
    private readonly onWhole: (whole: boolean) => void,
  ) {
    const { registry } = options;
    this.session = this.startSession();
    this.unwatch = registry.eventTypes.watch((name) => {
      // The next read or round of upkeep tries again.
      this.session.feeder.follow('letters', registry.topics.deadLetters(name)).catch(() => undefined);
    });
  }

  readonly ask: Ask = (method, ...args) => this.session.thread.ask(method, ...args);

  /** Waits briefly for the index to hold all that the log has now, and tells whether it does. */
  catchUp(kinds: readonly FeedKind[], limitMs = READ_WAIT_MS): Promise<boolean> {
    const reached = this.reach(this.session, kinds, limitMs).catch(() => false);
    return within(this.options.clock, limitMs, reached, () => false);
  }

  /** For whoever acts on what the index says: a partial one would miss things, or do them twice. */
  async requireCurrent(kinds: readonly FeedKind[]): Promise<void> {
    if (!(await this.catchUp(kinds, WRITE_WAIT_MS))) throw this.behind();
  }

  behind(): HookstreamError {
    const cause = this.session.whole ? 'is behind the log, or cannot reach it' : 'is still being rebuilt from the log';
    return new HookstreamError('UNAVAILABLE', `This node's history ${cause}. /v1/status shows how far it has come.`);
  }

  async status(): Promise<HistoryStatus> {
    const { whole, feeder } = this.session;
    const { evictedUntil, ...usage } = await this.ask('usage');
    return {
      state: whole ? 'ready' : 'rebuilding',
      behind: feeder.behind(),
      ...usage,
      evictedUntil: evictedUntil === undefined ? undefined : timeText(evictedUntil),
    };
  }

  async stop(): Promise<void> {
    this.stopped = true;
    this.unwatch();
    await this.end(this.session);
  }

  private startSession(): Session {
    const { log, registry, clock, logger, file, retentionMs, maxBytes, startThread } = this.options;
    const onFailure = (cause: string) => void this.restart(session, cause);
    const settings = { file, retentionMs, maxBytes, logIdentity: registry.identity };
    const thread = new IndexThread(startThread, settings, logger, onFailure);
    const feeder = new Feeder({ log, thread, clock, onFailure });
    const session: Session = { thread, feeder, whole: false, mirroredAt: clock.now() };
    void this.keepUp(session);
    return session;
  }

  private end(session: Session): Promise<void> {
    this.cancelTimer?.();
    return (session.ending ??= session.feeder.stop().then(() => session.thread.stop()));
  }

  private async restart(session: Session, cause: string): Promise<void> {
    if (session.ending) return;
    this.options.logger.error({ cause }, 'The history index failed, and is restarting. Delivery is not affected');
    this.setWhole(session, false);
    await this.end(session);
    if (this.stopped) return;
    const waitMs = Math.min(MAX_RESTART_MS, 100 * 2 ** this.failures++);
    this.cancelTimer = this.options.clock.after(waitMs, () => (this.session = this.startSession()));
  }

  private setWhole(session: Session, whole: boolean): void {
    if (session.whole !== whole) this.onWhole((session.whole = whole));
  }

  private async feedsOf({ feeder }: Session, kinds: readonly FeedKind[]) {
    const { registry } = this.options;
    const { topics } = registry;
    if (kinds.includes('letters')) await registry.sync();
    const topicsOf = (kind: FeedKind): TopicSpec[] =>
      kind === 'letters'
        ? [...registry.eventTypes.values()].map(({ name }) => topics.deadLetters(name))
        : [topics[kind]];
    return (
      await Promise.all(kinds.flatMap((kind) => topicsOf(kind).map((topic) => feeder.follow(kind, topic))))
    ).flat();
  }

  private async reach(session: Session, kinds: readonly FeedKind[], limitMs: number): Promise<boolean> {
    const deadline = this.options.clock.elapsed() + limitMs;
    const reached = await session.feeder.reachEnds(await this.feedsOf(session, kinds), deadline);
    if (reached && kinds.length === ALL_FEEDS.length && !session.ending) this.setWhole(session, true);
    return reached;
  }

  private async keepUp(session: Session): Promise<void> {
    const { clock, logger, retentionMs } = this.options;
    let waitMs = Math.min(MINUTE_MS, retentionMs / 2);
    try {
      await this.sweep(session);
    } catch (error) {
      logger.debug({ cause: messageOf(error) }, 'History could not check the log; retrying');
      waitMs = RETRY_MS;
    }
    if (!session.ending) this.cancelTimer = clock.after(waitMs, () => void this.keepUp(session));
  }

  private async sweep(session: Session): Promise<void> {
    const { log, clock } = this.options;
    const beganAt = clock.now();
    if (!(await this.reach(session, ALL_FEEDS, Infinity))) return;
    if (clock.now() - session.mirroredAt > MAX_AWAY_MS)
      return this.restart(session, 'it was away from the log too long');
    const starts = (await this.feedsOf(session, ['letters'])).map(async ({ topic, partition }) => {
      return { topic, partition, offset: await log.startOffset({ topic, partition }) };
    });
    await session.thread.ask('sweep', clock.now(), await Promise.all(starts), beganAt);
    session.mirroredAt = beganAt;
    this.failures = 0;
  }
}
