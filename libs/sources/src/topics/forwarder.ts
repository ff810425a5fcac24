import type { Intake, NewMessage, Screening } from '@hookstream/ingest';
import type { LogRecord, Partition } from '@hookstream/log';
import {
  encodeDeadLetter,
  HookstreamError,
  KIB,
  letterOfRecord,
  messageOf,
  sourceLetterType,
  type Clock,
  type DeadLetter,
  type TopicSource,
} from '@hookstream/model';
import type { Registry } from '@hookstream/registry';
import type { Sender } from '@hookstream/sender';
import type { Reports } from '../reports.js';
import { Translator, type Translation } from './translator.js';

const STEP = { records: 500, bytes: 512 * KIB };

export interface ForwarderParts {
  registry: Pick<Registry, 'eventTypes' | 'topics'>;
  /** One that does no screening, and whose buffer is not the API's. */
  intake: Pick<Intake, 'accept' | 'writer'>;
  screening: Pick<Screening, 'check'>;
  get: Sender['get'];
  reports: Reports;
  clock: Clock;
  onDeadLettered?: ((letter: DeadLetter) => void) | undefined;
}

type Fate = { record: LogRecord } & (Translation | { rejected: string });

/** The fates of the first records of a queue, and why the next one has to wait, if it has. */
export interface Step {
  fates: Fate[];
  obstacle?: string | undefined;
}

/** Takes records to where they go next, under one version of a source's settings. */
export class Forwarder {
  private readonly translator: Translator;

  constructor(
    private readonly source: TopicSource,
    private readonly parts: ForwarderParts,
  ) {
    this.translator = new Translator(source, parts.get);
  }

  /** Never rejects, and writes no record: it may be walked away from. */
  async prepare(queue: readonly LogRecord[], from: Partition): Promise<Step> {
    const step = await this.translate(queue.slice(0, STEP.records), from);
    const screened = await Promise.allSettled(step.fates.map((fate) => this.screen(fate)));
    const { eventTypes } = this.parts.registry;
    const fates: Fate[] = [];
    try {
      for (const result of screened) {
        if (result.status === 'rejected') throw result.reason;
        const type = this.typeOf(result.value);
        if (type !== undefined && !eventTypes.get(type)) await eventTypes.ensure(type);
        fates.push(result.value);
      }
      return { fates, obstacle: step.obstacle };
    } catch (error) {
      return { fates, obstacle: messageOf(error) };
    }
  }

  /** After a rejection some of it may be stored, and the ids make writing it again harmless. */
  async write({ fates }: Step, from: Partition): Promise<void> {
    const { intake, registry, reports, onDeadLettered } = this.parts;
    const messages: NewMessage[] = fates.flatMap((fate) => ('message' in fate ? fate.message : []));
    const letters = fates.flatMap((fate) => this.letterOf(fate, from) ?? []);
    const records = letters.map(({ letter, payload }) => ({ partition: 0, ...encodeDeadLetter(letter, payload) }));
    const letterTopic = registry.topics.deadLetters(sourceLetterType(this.source.name));
    await Promise.all([intake.accept(messages), intake.writer.write(letterTopic, records)]);
    const report = reports.of(this.source);
    report.accepted(messages.length);
    report.skipped(fates.length - messages.length - letters.length);
    for (const { letter } of letters) {
      report.deadLettered(letter.lastError ?? letter.reason);
      onDeadLettered?.(letter);
    }
  }

  private async translate(records: LogRecord[], from: Partition): Promise<Step> {
    const fates: Fate[] = [];
    let bytes = 0;
    try {
      for (const record of records) {
        const translation = await this.translator.translate(record, from);
        fates.push({ record, ...translation });
        bytes += ('message' in translation ? translation.message.payload : record.value)?.length ?? 0;
        if (bytes >= STEP.bytes) break;
      }
      return { fates };
    } catch (error) {
      return { fates, obstacle: messageOf(error) };
    }
  }

  private async screen(fate: Fate): Promise<Fate> {
    try {
      if ('message' in fate) await this.parts.screening.check(fate.message);
      return fate;
    } catch (error) {
      if (!(error instanceof HookstreamError) || error.code === 'UNAVAILABLE') throw error;
      return { record: fate.record, rejected: error.message };
    }
  }

  private typeOf(fate: Fate): string | undefined {
    if ('skipped' in fate) return undefined;
    return 'message' in fate ? fate.message.eventType : sourceLetterType(this.source.name);
  }

  private letterOf(fate: Fate, from: Partition) {
    if ('message' in fate || 'skipped' in fate) return undefined;
    const why =
      'rejected' in fate
        ? ({ reason: 'rejected', cause: `was refused: ${fate.rejected}` } as const)
        : ({ reason: 'unreadable', cause: `cannot be read: ${fate.unreadable}` } as const);
    const eventType = sourceLetterType(this.source.name);
    return letterOfRecord(fate.record, from, { ...why, eventType, at: this.parts.clock.now() });
  }
}
