import { readUntil, type Follower, type Log, type LogRecord } from '@hookstream/log';
import { decodeHeartbeat, MINUTE_MS, SECOND_MS, type Clock, type Heartbeat } from '@hookstream/model';

const SILENT_AFTER_MS = 15 * SECOND_MS;
/** A beat from each of this many nodes is read at a start. */
const RECENT_BEATS = 500;
/** The quickest of so many beats tells a node's skew: a slow one may only have been long on its way. */
const SKEW_SAMPLES = 3;
/** For a node whose skew is not known yet, and the most that is allowed for any. */
const LEAD_MS = { assumed: 10 * SECOND_MS, most: MINUTE_MS };

export interface Peer {
  heartbeat: Heartbeat;
  /** How far its clock is ahead of this node's. Absent until a beat of it has been seen to arrive. */
  skewMs: number | undefined;
}

interface Entry {
  heartbeat: Heartbeat;
  heardAt: number;
  skews: number[];
}

/**
 * The nodes that are alive, this one included, as their heartbeats tell. Silence is timed by this node's own clock from
 * each beat's arrival, so a node whose clock is wrong is listed like any other.
 */
export class Peers {
  private readonly entries = new Map<string, Entry>();
  private readonly listeners = new Set<(heartbeat: Heartbeat) => void>();
  private follower: Follower | undefined;
  private readonly at = { topic: '', partition: 0 };
  private nextOffset = 0;

  constructor(
    private readonly log: Pick<Log, 'read' | 'follow' | 'endOffset'>,
    private readonly clock: Clock,
  ) {}

  async start(topic: string): Promise<void> {
    this.at.topic = topic;
    const end = await this.log.endOffset(this.at);
    this.nextOffset = Math.max(0, end - RECENT_BEATS);
    await this.readTo(end, false);
    this.follower = this.log.follow(({ records }) => records.forEach((record) => this.hear(record, true)));
    this.follower.add({ ...this.at, offset: end });
  }

  /** Resolves once it has heard every beat that is written by now. */
  async catchUp(): Promise<void> {
    await this.readTo(await this.log.endOffset(this.at), true);
  }

  /** Tells of each beat that arrives, at least once, until the returned function is called. */
  watch(listener: (heartbeat: Heartbeat) => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  alive(): Peer[] {
    this.forgetSilent();
    return [...this.entries.values()]
      .filter(({ heartbeat }) => !heartbeat.stopped)
      .map(({ heartbeat, skews }) => ({ heartbeat, skewMs: skews.length > 0 ? Math.max(...skews) : undefined }));
  }

  /** How far the fastest clock may be ahead of this node's. A time that another node must wait for needs this added. */
  leadMs(): number {
    const peers = this.alive();
    if (peers.length < 2) return 0;
    return Math.min(LEAD_MS.most, Math.max(0, ...peers.map(({ skewMs = LEAD_MS.assumed }) => skewMs)));
  }

  async stop(): Promise<void> {
    await this.follower?.stop();
  }

  private async readTo(end: number, isFresh: boolean): Promise<void> {
    for await (const { records } of readUntil(this.log, { ...this.at, offset: this.nextOffset }, end)) {
      for (const record of records) this.hear(record, isFresh);
    }
  }

  private hear(record: LogRecord, isFresh: boolean): void {
    this.nextOffset = record.offset + 1;
    const heartbeat = decodeHeartbeat(record);
    if ('unreadable' in heartbeat) return;
    const last = this.entries.get(heartbeat.id);
    const isSameRun = last?.heartbeat.startedAt === heartbeat.startedAt;
    // A beat that was under way may land after the node's goodbye.
    if (isSameRun && last.heartbeat.stopped) return;
    const aheadMs = heartbeat.at - this.clock.now();
    const entry = {
      heartbeat,
      heardAt: this.clock.elapsed() + (isFresh ? 0 : Math.min(0, aheadMs)),
      skews: isFresh ? [aheadMs, ...(isSameRun ? last.skews : [])].slice(0, SKEW_SAMPLES) : [],
    };
    this.entries.set(heartbeat.id, entry);
    if (!last) this.forgetSilent();
    for (const listener of this.listeners) listener(heartbeat);
  }

  private forgetSilent(): void {
    const since = this.clock.elapsed() - SILENT_AFTER_MS;
    for (const [id, { heardAt }] of this.entries) if (heardAt < since) this.entries.delete(id);
  }
}
