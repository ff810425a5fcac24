import { encodeResolution, messageOf, SECOND_MS, within } from '@hookstream/model';
import type { OperationDeps } from './deps.js';
import { standingOf } from './outcomes.js';

const CHECKED_AT_ONCE = 200;
/** Letters come in bursts, which are checked together. */
const GATHER_MS = SECOND_MS / 5;
const RETRY_MS = 5 * SECOND_MS;
const CALLER_WAIT_MS = 2 * SECOND_MS;

/**
 * Closes the dead letters of endpoints that have their message: a resend of a delivered message died, say, or a first
 * delivery died and the backfill beside it arrived. The index names the letters to check, the store of messages answers,
 * and the result goes to the log, since letters outlast the journal. Each admin node checks for itself, and a letter that
 * is closed twice is closed all the same. While the store is away, the letters stay open and are checked later.
 */
export class LetterCloser {
  private running: Promise<void> | undefined;
  private cancelTimer: (() => void) | undefined;
  private hasFailed = false;
  private stopped = false;

  constructor(
    private readonly deps: Pick<OperationDeps, 'index' | 'store' | 'registry' | 'writer' | 'clock' | 'logger'>,
  ) {
    deps.index.watchUnchecked(() => this.checkIn(GATHER_MS));
    // A node may have stopped with letters left to check.
    deps.index.watchReady((isReady) => isReady && this.checkIn(GATHER_MS));
  }

  /** For whoever is about to replay. It waits only briefly, since replays have to work while the store is away. */
  async catchUp(): Promise<void> {
    if (!this.hasFailed) await within(this.deps.clock, CALLER_WAIT_MS, this.check(), () => undefined);
  }

  stop(): void {
    this.stopped = true;
    this.cancelTimer?.();
  }

  private checkIn(waitMs: number): void {
    if (this.stopped) return;
    this.cancelTimer ??= this.deps.clock.after(waitMs, () => {
      this.cancelTimer = undefined;
      void this.check();
    });
  }

  private check(): Promise<void> {
    return (this.running ??= this.closeAll()
      .then(() => void (this.hasFailed = false))
      .catch((error: unknown) => {
        this.hasFailed = true;
        this.deps.logger.debug({ cause: messageOf(error) }, 'Dead letters could not be checked; retrying');
        this.checkIn(RETRY_MS);
      })
      .finally(() => (this.running = undefined)));
  }

  private async closeAll(): Promise<void> {
    const { index, store, registry, writer, clock } = this.deps;
    for (let checkedSeq = 0; !this.stopped;) {
      const letters = await index.call('nextUnchecked', checkedSeq, CHECKED_AT_ONCE);
      if (letters.length === 0) return;
      await index.requireCurrent(['journal']);
      const messages = await store.records(letters, { depth: 'last' });
      const checked = letters.slice(0, messages.length);
      const ids = checked.flatMap(({ id, subscriptionId }, place) => {
        const found = messages[place];
        return found && standingOf(found, subscriptionId ?? undefined) === 'delivered' ? id : [];
      });
      if (ids.length > 0) {
        const record = { ...encodeResolution({ ids, state: 'delivered', at: clock.now() }), partition: 0 };
        await writer.write(registry.topics.resolutions, [record]);
        await index.requireCurrent(['resolutions']);
      }
      checkedSeq = checked.at(-1)?.seq ?? checkedSeq;
    }
  }
}
