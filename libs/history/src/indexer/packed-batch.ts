import type { Batch, LogRecord, Partition } from '@hookstream/log';
import { ENVELOPE_HEADER, REPLAY_HEADER } from '@hookstream/model';

export type TopicKind = 'journal' | 'pending' | 'late' | 'letters' | 'resolutions';

/** A partition that the index follows. */
export interface IndexedPartition extends Partition {
  kind: TopicKind;
}

/** A batch in one buffer of its own. Cloning its records would copy the whole fetch behind each of them. */
export interface PackedBatch extends IndexedPartition {
  nextOffset: number;
  nextEpoch?: number | undefined;
  /** For each record: its offset, its time, and the lengths of its key, header and value, with -1 for none. */
  layout: number[];
  bytes: Uint8Array<ArrayBuffer>;
}

const HEADERS: Partial<Record<TopicKind, string>> = {
  pending: ENVELOPE_HEADER,
  late: ENVELOPE_HEADER,
  letters: REPLAY_HEADER,
};
const EMPTY = Buffer.alloc(0);
const FIELDS = 5;

/** Leaves payloads out. They are the values of the records whose header says the rest. */
export function pack(kind: TopicKind, { topic, partition, nextOffset, nextEpoch, records }: Batch): PackedBatch {
  const headerName = HEADERS[kind];
  const layout: number[] = [];
  const pieces: Buffer[] = [];
  let length = 0;
  for (const { offset, timeMs, key, value, headers } of records) {
    const header = headerName === undefined ? undefined : headers[headerName];
    layout.push(offset, timeMs);
    for (const piece of [key, header, value && (header ? EMPTY : value)]) {
      layout.push(piece?.length ?? -1);
      if (piece) pieces.push(piece);
      length += piece?.length ?? 0;
    }
  }
  const bytes = new Uint8Array(length);
  let at = 0;
  for (const piece of pieces) {
    bytes.set(piece, at);
    at += piece.length;
  }
  return { kind, topic, partition, nextOffset, nextEpoch, layout, bytes };
}

export function* unpack({ kind, layout, bytes }: PackedBatch): Iterable<LogRecord> {
  const whole = Buffer.from(bytes.buffer);
  let at = 0;
  const take = (length = -1) => (length < 0 ? null : whole.subarray(at, (at += length)));
  for (let index = 0; index < layout.length; index += FIELDS) {
    const [offset = 0, timeMs = 0, keyLength, headerLength, valueLength] = layout.slice(index, index + FIELDS);
    const [key, header, value] = [take(keyLength), take(headerLength), take(valueLength)];
    yield { offset, timeMs, key, value, headers: header ? { [HEADERS[kind] ?? '']: header } : {} };
  }
}
