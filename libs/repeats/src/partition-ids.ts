import { keyOf, type Log, type LogRecord, type Partition } from '@hookstream/log';
import { decodeEvent, hasChosenId, HOUR_MS, KIB, sleep, type Clock, type Message } from '@hookstream/model';
import type { Sameness } from './sameness.js';
import type { Checkpoint, Progress, SeenId, SeenIds, Stream } from './seen-ids.js';

const READ_BYTES = 512 * KIB;
/** Ids outlast the window by this much, for records that come again after a fault. */
const PRUNE_MARGIN_MS = HOUR_MS;

export interface PartitionIdsDeps {
  log: Pick<Log, 'read' | 'offsetAtTime' | 'findCut'>;
  clock: Clock;
  seen: SeenIds;
  sameness: Sameness;
  windowMs: number;
}

type Gap = Checkpoint['gaps'][number];

/** A generated id comes twice only as the copy of a retried write. That matters only where it would break order. */
export const mayRepeat = (message: Message) => hasChosenId(message) || message.orderingKey !== undefined;

/** Every worker must agree on it. Within a partition the log decides, and between two the clocks do. */
function comesBefore(one: SeenId, other: SeenId): boolean {
  if (one.stream.name === other.stream.name) return one.offset < other.offset;
  return one.acceptedAt === other.acceptedAt ? one.stream.name < other.stream.name : one.acceptedAt < other.acceptedAt;
}

/**
 * How much of one partition's ids this worker knows: those below `next`, but for the gaps. The partition's dispatcher
 * adds each record as it comes. What was written while the worker did not own it is a gap, and is read from the log.
 */
export class PartitionIds {
  readonly name: string;
  next = 0;
  /** Counts the batches read, so that a long wait for them is not taken for standing still. */
  reads = 0;
  private stream: Stream | undefined;
  private last: Checkpoint['last'] | undefined;
  private gaps: Gap[] = [];
  private reading: Promise<void> | undefined;
  private verifying = Promise.resolve();

  constructor(
    private readonly deps: PartitionIdsDeps,
    readonly at: Partition,
  ) {
    this.name = keyOf(at);
  }

  get isWhole(): boolean {
    return this.gaps.length === 0;
  }

  /** Forgets what the log no longer has, so that a lost message does not make a repeat of its next post. */
  verify(): Promise<void> {
    return (this.verifying = this.verifying.catch(() => undefined).then(() => this.findLoss()));
  }

  /** The cheaper part of `verify`: it does not notice a topic that was made again. */
  async findCut(): Promise<number | undefined> {
    const { last } = this;
    return last && this.deps.log.findCut({ ...this.at, offset: last.offset + 1, epoch: last.epoch });
  }

  /** Notes that the partition has records below an offset. */
  extendTo(offset: number): void {
    if (offset <= this.next) return;
    this.gaps.push({ from: this.next, to: offset });
    this.next = offset;
  }

  /** Resolves once no gap holds a record written since a time. Unless `keepsOlder`, the rest is never read. */
  async readSince(timeMs: number, isWanted: () => boolean, { keepsOlder = false } = {}): Promise<void> {
    if (this.isWhole) return;
    const from = await this.deps.log.offsetAtTime(this.at, timeMs);
    if (!isWanted()) return;
    const older = this.gaps.filter((gap) => gap.from < from).map((gap) => ({ ...gap, to: Math.min(gap.to, from) }));
    const newer = this.gaps.filter((gap) => gap.to > from).map((gap) => ({ ...gap, from: Math.max(gap.from, from) }));
    this.gaps = keepsOlder ? [...older, ...newer] : newer;
    await this.readGaps(isWanted, from);
  }

  async readGaps(isWanted: () => boolean, from = 0): Promise<void> {
    for (let gap; isWanted() && (gap = this.gaps.find(({ to }) => to > from));) {
      await (this.reading ??= this.read(gap).finally(() => (this.reading = undefined)));
    }
  }

  /** `rival` is another record with the message's key, within the window. `keep`: this one is to be known instead. */
  lookUp(
    offset: number,
    message: Message,
    payload: Buffer,
  ): { key: string; own: SeenId; rival?: SeenId; keep: boolean } {
    const { seen, sameness, windowMs } = this.deps;
    const { key, content } = sameness.describe(message, payload);
    const own = { stream: this.opened(), offset, ...content };
    const rival = seen.get(key);
    if (!rival) return { key, own, keep: true };
    if (rival.stream.name === this.name && rival.offset === offset) return { key, own, keep: false };
    const isFirst = comesBefore(own, rival);
    const apartMs = isFirst ? rival.acceptedAt - own.acceptedAt : own.acceptedAt - rival.acceptedAt;
    return apartMs < windowMs ? { key, own, rival, keep: isFirst } : { key, own, keep: !isFirst };
  }

  /** Call it once the record's id is in `seen`, or the checkpoint could be saved without it. */
  passed({ offset, epoch, timeMs }: LogRecord): void {
    this.opened();
    if (offset > (this.last?.offset ?? -1)) this.last = { offset, epoch, timeMs };
    this.next = Math.max(this.next, offset + 1);
    this.deps.seen.noteProgress(this.progress);
  }

  private readonly progress: Progress = () => {
    const { last, gaps } = this;
    const { clock, windowMs } = this.deps;
    const keepFrom = Math.min(clock.now(), last?.timeMs ?? 0) - windowMs - PRUNE_MARGIN_MS;
    return { stream: this.opened(), checkpoint: last && { last, gaps }, keepFrom };
  };

  private opened(): Stream {
    return (this.stream ??= this.deps.seen.open(this.name));
  }

  private async findLoss(): Promise<void> {
    if (!this.stream) {
      const saved = this.deps.seen.checkpointOf(this.name);
      [this.last, this.gaps] = [saved?.last, saved?.gaps ?? []];
    }
    const { last } = this;
    if (last) {
      const cutAt = await this.findCut();
      const offset = Math.min(last.offset, (cutAt ?? Infinity) - 1);
      const [record] = offset < 0 ? [] : (await this.deps.log.read({ ...this.at, offset }, 1)).records;
      // Otherwise the topic has been made anew, or retention has passed all that was known.
      const isThere = record?.offset === offset && (offset < last.offset || record.timeMs === last.timeMs);
      if (!isThere || offset < last.offset) {
        this.stream = this.deps.seen.cut(this.name, isThere ? offset + 1 : 0);
        this.last = isThere ? { offset, epoch: record.epoch, timeMs: record.timeMs } : undefined;
        this.deps.seen.noteProgress(this.progress);
      }
    }
    // Only a record that was read proves an offset: a commit may lie beyond a cut.
    const next = (this.next = (this.last?.offset ?? -1) + 1);
    this.gaps = this.gaps.filter(({ from }) => from < next).map(({ from, to }) => ({ from, to: Math.min(to, next) }));
  }

  private async read(gap: Gap): Promise<void> {
    const { log, clock, seen } = this.deps;
    const { records, nextOffset } = await log.read({ ...this.at, offset: gap.from }, READ_BYTES);
    // The gaps were drawn again meanwhile, perhaps after a cut.
    if (!seen.isOpen || !this.gaps.includes(gap)) return;
    for (const record of records) {
      if (record.offset >= gap.to) break;
      const event = decodeEvent(record);
      if ('message' in event && mayRepeat(event.message)) {
        const { key, own, keep } = this.lookUp(record.offset, event.message, event.payload);
        if (keep) seen.set(key, own);
      }
      this.passed(record);
    }
    gap.from = nextOffset > gap.from ? nextOffset : gap.to;
    this.gaps = this.gaps.filter(({ from, to }) => from < to);
    this.reads++;
    await sleep(clock, 0);
  }
}
