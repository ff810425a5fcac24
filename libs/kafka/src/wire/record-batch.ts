// https://kafka.apache.org/documentation/#recordbatch
import { messageOf } from '@hookstream/model';
import { crc32c } from '@node-rs/crc32';
import type { Batch, LogRecord, NewRecord } from '../types.js';
import { ByteReader, ByteWriter, sizeOfVarint, sizeOfVarintBytes } from './bytes.js';
import { decompressorFor } from './decompressors.js';
import type { Compressor } from './compressors.js';

/** Marks a record that stands for a whole batch which could not be decoded. It holds the cause; the value, the batch. */
export const UNDECODABLE_HEADER = 'hookstream-undecodable';

const FORMAT = 2;
const AT = { length: 8, leaderEpoch: 12, format: 16, crc: 17, attributes: 21, records: 61 };
const IS = { compressed: 0x07, brokerTimed: 0x08, transactional: 0x10, control: 0x20 };
const NONE = -1;

export interface AbortedTransaction {
  producerId: number;
  firstOffset: number;
}

/** Appends one uncompressed batch. It names no producer, so the broker never drops it as a repeat. */
export function writeBatch(out: ByteWriter, records: readonly NewRecord[], now: number): void {
  const start = out.length;
  const firstMs = records[0]?.timeMs ?? now;
  const latestMs = records.reduce((latest, { timeMs = now }) => Math.max(latest, timeMs), firstMs);
  out.int64(0).int32(0).int32(NONE).int8(FORMAT).int32(0).int16(0);
  out.int32(records.length - 1);
  out.int64(firstMs).int64(latestMs).int64(NONE).int16(NONE).int32(NONE).int32(records.length);
  records.forEach(({ key, value, headers = {}, timeMs = now }, index) => {
    const entries = Object.entries(headers);
    let size = 1 + sizeOfVarint(timeMs - firstMs) + sizeOfVarint(index);
    size += sizeOfVarintBytes(key) + sizeOfVarintBytes(value);
    for (const [name, text] of entries) size += sizeOfVarintBytes(name) + sizeOfVarintBytes(text);
    out.varint(size + sizeOfVarint(entries.length));
    out
      .int8(0)
      .varint(timeMs - firstMs)
      .varint(index)
      .varintBytes(key)
      .varintBytes(value)
      .varint(entries.length);
    for (const [name, text] of entries) out.varintBytes(name).varintBytes(text);
  });
  seal(out.buffer.subarray(start));
}

/** A batch that compression would only make larger is left plain, so that a record at the size limit still fits. */
export async function compressedBatch(
  records: readonly NewRecord[],
  timeMs: number,
  compressor: Compressor,
): Promise<Buffer> {
  const plain = new ByteWriter();
  writeBatch(plain, records, timeMs);
  const body = await compressor.compress(plain.buffer.subarray(AT.records));
  if (AT.records + body.length >= plain.length) return plain.buffer;
  const batch = Buffer.concat([plain.buffer.subarray(0, AT.records), body]);
  batch.writeInt16BE(compressor.codec, AT.attributes);
  seal(batch);
  return batch;
}

function seal(batch: Buffer): void {
  batch.writeInt32BE(batch.length - AT.leaderEpoch, AT.length);
  batch.writeUInt32BE(crc32c(batch.subarray(AT.attributes)), AT.crc);
}

/**
 * The committed records of a fetch, from an offset on. A broker sends whole batches, so the first may begin below that
 * offset. `nextOffset` comes from the batches' own bounds, and so passes batches that hold nothing to hand over.
 */
export async function readBatches(
  bytes: Buffer,
  fromOffset: number,
  aborted: readonly AbortedTransaction[],
): Promise<Pick<Batch, 'records' | 'nextOffset' | 'nextEpoch'>> {
  const records: LogRecord[] = [];
  const upcoming = aborted.toSorted((a, b) => b.firstOffset - a.firstOffset);
  const aborting = new Set<number>();
  let nextOffset = fromOffset;
  let nextEpoch: number | undefined;
  for (const batch of wholeBatches(bytes)) {
    const header = readHeader(batch);
    const { attributes, producerId, lastOffset } = header;
    for (let next; (next = upcoming.at(-1)) && next.firstOffset <= lastOffset; upcoming.pop()) {
      aborting.add(next.producerId);
    }
    if (attributes & IS.control) aborting.delete(producerId);
    else if (!(attributes & IS.transactional && aborting.has(producerId))) {
      const found = attributes & IS.compressed ? await inflate(batch, header) : readRecords(batch, header);
      for (const record of found) if (record.offset >= fromOffset) records.push(record);
    }
    nextOffset = Math.max(nextOffset, lastOffset + 1);
    nextEpoch = header.epoch;
  }
  return { records, nextOffset, nextEpoch };
}

/** A fetch's size limit may cut its last batch short. */
function* wholeBatches(bytes: Buffer): Generator<Buffer> {
  for (let at = 0; at + AT.format < bytes.length;) {
    const end = at + AT.leaderEpoch + bytes.readUInt32BE(at + AT.length);
    if (end > bytes.length) return;
    yield bytes.subarray(at, end);
    at = end;
  }
}

type Header = ReturnType<typeof readHeader>;

function readHeader(batch: Buffer) {
  const firstOffset = new ByteReader(batch).int64();
  // The formats from before Kafka 0.11 share only the offset, which there is that of the last record.
  const known = batch[AT.format] === FORMAT && batch.length >= AT.records;
  const fields = new ByteReader(known ? batch : Buffer.alloc(AT.records), AT.attributes);
  const epoch = known ? batch.readInt32BE(AT.leaderEpoch) : NONE;
  return {
    known,
    epoch: epoch < 0 ? undefined : epoch,
    firstOffset,
    attributes: fields.int16(),
    lastOffset: firstOffset + fields.int32(),
    firstTimeMs: fields.int64(),
    maxTimeMs: fields.int64(),
    producerId: fields.int64(),
    count: fields.skip(6).int32(),
  };
}

async function inflate(batch: Buffer, header: Header): Promise<LogRecord[]> {
  if (header.count === 0) return [];
  const decompress = await decompressorFor(header.attributes & IS.compressed);
  try {
    return readRecords(batch, header, await decompress(batch.subarray(AT.records)));
  } catch (error) {
    return [undecodable(batch, header, error)];
  }
}

function readRecords(batch: Buffer, header: Header, body = batch.subarray(AT.records)): LogRecord[] {
  if (!header.known) return [undecodable(batch, header, `record format ${batch[AT.format]} is not supported`)];
  const reader = new ByteReader(body);
  try {
    let lowest = header.firstOffset;
    return reader.list(header.count, () => {
      const record = readRecord(reader, header);
      // The producer wrote the offset. A wrong one would have a reader skip records, or commit past them.
      if (record.offset < lowest || record.offset > header.lastOffset)
        throw new Error("a record's offset is out of place");
      lowest = record.offset + 1;
      return record;
    });
  } catch (error) {
    return [undecodable(batch, header, error)];
  }
}

function readRecord(reader: ByteReader, header: Header): LogRecord {
  const { attributes, epoch, firstOffset, firstTimeMs, maxTimeMs } = header;
  const end = reader.varint() + reader.position;
  const ownTimeMs = firstTimeMs + reader.skip(1).varint();
  const record = {
    offset: firstOffset + reader.varint(),
    epoch,
    timeMs: attributes & IS.brokerTimed ? maxTimeMs : ownTimeMs,
    key: reader.bytes(reader.varint()),
    value: reader.bytes(reader.varint()),
    headers: Object.fromEntries(
      reader.list(reader.varint(), () => [reader.text(reader.varint()), reader.bytes(reader.varint()) ?? undefined]),
    ),
  };
  if (reader.position !== end) throw new Error("a record's length is wrong");
  return record;
}

function undecodable(batch: Buffer, { lastOffset, epoch, maxTimeMs }: Header, cause: unknown): LogRecord {
  const headers = { [UNDECODABLE_HEADER]: Buffer.from(messageOf(cause)) };
  return { offset: lastOffset, epoch, timeMs: maxTimeMs, key: null, value: batch, headers };
}
