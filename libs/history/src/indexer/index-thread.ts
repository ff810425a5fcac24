import { HookstreamError, isRecord, SECOND_MS, TurnRunner, type Clock, type Logger } from '@hookstream/model';
import { Thread, type WorkerLike } from '@hookstream/threads';
import type { HistoryIndex, IndexSettings } from '../tables/history-index.js';
import type { PackedBatch } from './packed-batch.js';
import type { LogLine, Method, Request } from './protocol.js';

/** Starts a thread that runs `serveIndex`. */
export type StartThread = () => WorkerLike;

export type IndexCall = <M extends Method>(
  method: M,
  ...args: Parameters<HistoryIndex[M]>
) => Promise<ReturnType<HistoryIndex[M]>>;

/** Writes, what leads to them, and the figures of the node's status, which must not wait for anybody's read. */
const WRITER_METHODS = new Set<Method>([
  'resume',
  'lastRecord',
  'sweep',
  'nextUnchecked',
  'journalLines',
  'waitingLines',
  'usage',
  'totals',
]);
/** SQLite cannot empty its write-ahead file during a read, so reads pause for that once they have run this long. */
const CHECKPOINT_AFTER_MS = 2 * SECOND_MS;

export interface IndexThreadDeps {
  startThread: StartThread;
  clock: Clock;
  logger: Logger;
  onDeath: (cause: string) => void;
  onUnchecked: () => void;
}

/**
 * The index's methods, called on two threads. The writer answers in order. The reader starts at the first read, and has
 * a connection of its own, so no read holds up a write. Reads take turns by the tenant that their arguments name.
 */
export class IndexThread {
  private readonly writer: Thread<Request, LogLine>;
  private reader: Thread<Request, LogLine> | undefined;
  private readonly reads: TurnRunner;
  private readMs = 0;
  /** A read waits for the file to be opened, and for a partition that was to be forgotten. */
  private readable: Promise<unknown>;
  /** What calls get once `stop` has begun on a running thread. */
  private refusal: Error | undefined;

  constructor(
    private readonly deps: IndexThreadDeps,
    private readonly settings: IndexSettings,
  ) {
    this.writer = this.start();
    // A failure ends the thread, so `onDeath` hears of it.
    this.readable = this.writer.call({ settings });
    this.readable.catch(() => undefined);
    this.reads = new TurnRunner({ clock: deps.clock, rest: (workedMs) => this.afterRead(workedMs) });
  }

  get ended(): string | undefined {
    return this.writer.ended;
  }

  readonly call: IndexCall = <M extends Method>(method: M, ...args: unknown[]) => {
    type Result = ReturnType<HistoryIndex[M]>;
    if (!WRITER_METHODS.has(method)) return this.reads.run(tenantOf(args), () => this.read<Result>(method, args));
    const answer = this.write<Result>(method, args);
    if (method === 'resume') this.readable = this.readable.then(() => answer.catch(() => undefined));
    this.readable.catch(() => undefined);
    return answer;
  };

  /** The batches' bytes move to the thread, and cannot be read here afterwards. */
  async apply(batches: PackedBatch[], now: number): Promise<void> {
    const buffers = batches.map(({ bytes }) => bytes.buffer);
    if (await this.write<boolean>('apply', [batches, now], buffers)) this.deps.onUnchecked();
  }

  /** Waits for the calls under way: ending a thread inside SQLite can bring the process down. */
  async stop(): Promise<void> {
    const cause =
      this.writer.ended === undefined ? 'is not running. Try again.' : `is restarting: ${this.writer.ended}`;
    this.refusal = new HookstreamError('UNAVAILABLE', `The history index ${cause}`);
    // The writer goes last, since only it can fold the write-ahead file into the index.
    for (const thread of [this.reader, this.writer]) {
      await thread?.call({ method: 'close', args: [] }).catch(() => undefined);
      await thread?.end('it has stopped');
    }
  }

  private start(): Thread<Request, LogLine> {
    const { startThread, logger, onDeath } = this.deps;
    return new Thread(startThread(), {
      onDeath,
      onNotice: ({ level, fields, line }) => logger[level](fields, line),
      errorOf: (cause) =>
        this.refusal ?? new HookstreamError('UNAVAILABLE', `The history index is restarting: ${cause}`),
    });
  }

  private write<Result>(method: Method, args: unknown[], transfer: ArrayBuffer[] = []): Promise<Result> {
    return this.refusal ? Promise.reject(this.refusal) : this.writer.call({ method, args }, { transfer });
  }

  private async read<Result>(method: Method, args: unknown[]): Promise<Result> {
    await this.readable;
    if (this.refusal) throw this.refusal;
    if (!this.reader) {
      this.reader = this.start();
      this.reader.call({ settings: { ...this.settings, readOnly: true } }).catch(() => undefined);
    }
    return this.reader.call({ method, args });
  }

  private afterRead(workedMs: number): Promise<unknown> | undefined {
    if ((this.readMs += workedMs) < CHECKPOINT_AFTER_MS) return undefined;
    this.readMs = 0;
    return this.write('checkpoint', []);
  }
}

function tenantOf(args: unknown[]): string | undefined {
  for (const arg of args) if (isRecord(arg) && typeof arg.tenant === 'string') return arg.tenant;
  return undefined;
}
