import type { LogRecord, NewRecord } from '@hookstream/log';
import {
  decodeDeadLetter,
  decodeEvent,
  decodeLate,
  bodiesIn,
  encodeBodies,
  encodeDeadLetter,
  encodeEvent,
  encodeLate,
  encodeWaitingLetter,
  isWaitingLetter,
  letterWithSealed,
  sealedOfLetter,
  type Delivery,
  type Message,
  type OutgoingRecord,
} from '@hookstream/model';
import type { Keyring } from '@hookstream/registry';

export type TopicKind = 'messages' | 'late' | 'pending' | 'dead letters' | 'history';

/** Makes the record that stands for an embedded one on the broker. */
export class RecordCopier {
  constructor(
    private readonly from: Keyring,
    private readonly to: Keyring,
  ) {}

  of(kind: TopicKind, record: LogRecord, partition: number): NewRecord {
    return { ...(this.resealed(kind, record) ?? verbatim(record)), partition, timeMs: record.timeMs };
  }

  /** A message's extra headers and URL password travel with it, so the broker's nodes must be able to open them. */
  private resealed(kind: TopicKind, record: LogRecord): OutgoingRecord | undefined {
    if (kind === 'pending' && isWaitingLetter(record)) {
      const letter = this.resealed('dead letters', record);
      return letter && encodeWaitingLetter(letter);
    } else if (kind === 'messages') {
      const event = decodeEvent(record);
      if ('message' in event && event.message.sealed) return encodeEvent(this.message(event.message), event.payload);
    } else if (kind === 'late') {
      const late = decodeLate(record);
      if ('message' in late && late.message.sealed) return encodeLate({ ...late, message: this.message(late.message) });
    } else if (kind === 'pending') {
      const bodies = bodiesIn(record);
      const [first] = bodies;
      if (first?.delivery.message.sealed) {
        const parked = bodies.map(({ delivery, progress }) => ({ delivery: this.delivery(delivery), progress }));
        return encodeBodies(parked, first.payload)[0];
      }
    } else if (kind === 'dead letters') {
      const dead = decodeDeadLetter(record);
      if ('unreadable' in dead) return undefined;
      const sealed = sealedOfLetter(dead.letter);
      if (sealed) return encodeDeadLetter(letterWithSealed(dead.letter, this.sealedAnew(sealed)), dead.payload);
    }
    return undefined;
  }

  private delivery(delivery: Delivery): Delivery {
    return { ...delivery, message: this.message(delivery.message) };
  }

  private message(message: Message): Message {
    return message.sealed === undefined ? message : { ...message, sealed: this.sealedAnew(message.sealed) };
  }

  private sealedAnew(sealed: string): string {
    try {
      return this.to.seal(this.from.open(sealed));
    } catch {
      // It is under a key that was retired too soon, and opens again on a node that is given that key.
      return sealed;
    }
  }
}

function verbatim({ key, value, headers }: LogRecord): OutgoingRecord {
  const texts = Object.entries(headers).map(([name, bytes]) => [name, bytes?.toString() ?? ''] as const);
  return { key: key?.toString() ?? null, value, headers: Object.fromEntries(texts) };
}
