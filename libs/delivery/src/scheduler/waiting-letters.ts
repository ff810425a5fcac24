import { LogError, type LogRecord, type Partition } from '@hookstream/log';
import { decodeDeadLetter, messageOf, SECOND_MS, sleep } from '@hookstream/model';
import type { WorkerDeps } from '../deps.js';
import type { OutcomeWriter } from '../writers/outcome-writer.js';
import type { LetterIndex, LetterPlace } from '../mirror/letter-index.js';

const RETRY_MS = 2 * SECOND_MS;
/** Each may hold megabytes. */
const AT_ONCE = 8;

export type WaitingLettersDeps = Pick<WorkerDeps, 'log' | 'registry' | 'clock' | 'problems' | 'tasks'> & {
  letters: LetterIndex;
  outcomes: OutcomeWriter;
};

/** Moves the dead letters that wait in one partition of `pending` to their topics, and reports those that refuse them. */
export class WaitingLetters {
  private readonly refusing = new Set<string>();
  private isRunning = false;
  private isStopped = false;

  constructor(
    private readonly deps: WaitingLettersDeps,
    private readonly at: Partition,
    private readonly canFire: () => boolean,
  ) {}

  apply(records: readonly LogRecord[]): void {
    if (records.length === 0) return;
    this.deps.letters.apply(this.at.partition, records);
    this.wake();
  }

  /** No stop waits for this: a letter stays in `pending` until its topic has it. */
  wake(): void {
    if (this.isRunning) return;
    this.isRunning = true;
    void this.run();
  }

  stop(): void {
    this.isStopped = true;
    for (const topic of this.refusing) this.deps.problems.clear('write_refused', topic);
  }

  private async run(): Promise<void> {
    const { letters, tasks, clock } = this.deps;
    for (; !this.isStopped; await sleep(clock, RETRY_MS)) {
      try {
        const types: string[] = [];
        for (let type; (type = letters.typeAfter(this.at.partition, types.at(-1) ?? ''));) types.push(type);
        if (types.length === 0) break;
        await Promise.all(types.map((type) => this.forwardAll(type)));
      } catch (error) {
        tasks.warn('move the dead letters that wait', error);
      }
    }
    this.isRunning = false;
  }

  private async forwardAll(eventType: string): Promise<void> {
    const { letters, registry, problems } = this.deps;
    const topic = registry.topics.deadLetters(eventType).name;
    let failure: unknown;
    // A letter that is too large says nothing of the next.
    const mayGoOn = () => failure === undefined || (failure instanceof LogError && failure.code === 'too_large');
    for (let offset = -1; mayGoOn();) {
      if (!this.canFire()) return;
      const places = letters.after(this.at.partition, eventType, offset, AT_ONCE);
      if (places.length === 0) break;
      offset = Math.max(...places.map((place) => place.offset));
      await Promise.all(places.map((place) => this.forward(place).catch((error: unknown) => (failure = error))));
    }
    if (this.isStopped) return;
    if (failure === undefined) {
      if (this.refusing.delete(topic)) problems.clear('write_refused', topic);
      return;
    }
    this.refusing.add(topic);
    const cause = `dead letters of ${eventType} wait in ${this.at.topic}: ${messageOf(failure)}`;
    problems.report({ kind: 'write_refused', subject: topic, cause });
  }

  private async forward({ key, offset }: LetterPlace): Promise<void> {
    const { log, outcomes } = this.deps;
    const { topic, partition } = this.at;
    const [record] = (await log.read({ topic, partition, offset }, 1)).records;
    // Compaction has removed it, so a later record of its key is on its way to the index.
    if (record?.offset !== offset) return;
    const decoded = decodeDeadLetter(record);
    if ('unreadable' in decoded) return;
    await outcomes.deadLetters.tryTopic(decoded.letter, decoded.payload);
    await outcomes.toPending(partition, [{ key, value: null }]);
  }
}
