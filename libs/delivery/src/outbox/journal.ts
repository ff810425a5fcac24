import type { TopicSpec, Writer } from '@hookstream/log';
import { encodeJournal, KIB, type Clock, type JournalEntry } from '@hookstream/model';

const LINGER_MS = 50;
const MAX_RECORD_LENGTH = 256 * KIB;

interface Draft {
  entries: string[];
  length: number;
  written: Promise<void>;
  send(write: Promise<unknown>): void;
  urgent: boolean;
  cancelTimer(): void;
}

/** Gathers many entries into each record of `journal`. */
export class Journal {
  private draft: Draft | undefined;
  /** When each record not yet acknowledged was sent, oldest first. */
  private readonly sentAt: number[] = [];
  private partition: number;

  constructor(
    private readonly writer: Pick<Writer, 'write'>,
    private readonly topic: TopicSpec,
    private readonly clock: Clock,
  ) {
    this.partition = Math.floor(clock.random() * topic.partitions);
  }

  /** Resolves once the log has the entry. An urgent one, which another delivery waits for, does not linger. */
  add(entry: JournalEntry, urgent = false): Promise<void> {
    const draft = (this.draft ??= this.startDraft());
    const json = JSON.stringify(entry);
    draft.entries.push(json);
    draft.length += json.length;
    if (draft.length >= MAX_RECORD_LENGTH) this.flush(draft);
    else if (urgent && !draft.urgent) {
      draft.urgent = true;
      draft.cancelTimer();
      draft.cancelTimer = this.clock.after(0, () => this.flush(draft));
    }
    return draft.written;
  }

  /** How long the log has kept the oldest record waiting. */
  lagMs(): number {
    const [oldest] = this.sentAt;
    return oldest === undefined ? 0 : this.clock.elapsed() - oldest;
  }

  private startDraft(): Draft {
    let send: Draft['send'] = () => undefined;
    const written = new Promise<unknown>((resolve) => (send = resolve)).then(() => void this.sentAt.shift());
    const cancelTimer = this.clock.after(LINGER_MS, () => this.flush(draft));
    const draft: Draft = { entries: [], length: 0, written, send, urgent: false, cancelTimer };
    return draft;
  }

  private flush(draft: Draft): void {
    draft.cancelTimer();
    this.draft = undefined;
    this.sentAt.push(this.clock.elapsed());
    this.partition = (this.partition + 1) % this.topic.partitions;
    draft.send(this.writer.write(this.topic, [{ partition: this.partition, ...encodeJournal(draft.entries) }]));
  }
}
