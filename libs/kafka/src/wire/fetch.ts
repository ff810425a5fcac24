import type { Batch, Partition, Position } from '../types.js';
import { CODE, errorOfCode } from '../errors.js';
import { ByteReader, ByteWriter } from './bytes.js';
import { exchange, type Exchange } from './exchange.js';
import { readBatches, type AbortedTransaction } from './record-batch.js';

/** The first version that may return zstd. */
const API = { apiName: 'Fetch', apiKey: 1, apiVersion: 10 };
const NONE = -1;
export const READ_UNCOMMITTED = 0;
export const READ_COMMITTED = 1;

export interface FetchLimits {
  waitMs: number;
  /** The first partition that has records gets at least one batch, whatever these two say. */
  totalBytes: number;
  partitionBytes: number;
}

/** Its batches are still encoded, so a bad one can fail only its own partition. */
export interface FetchedPartition extends Partition {
  errorCode: number;
  highWatermark: number;
  /** The last stable offset: no reader gets past an open transaction. */
  endOffset: number;
  aborted: AbortedTransaction[];
  bytes: Buffer | null;
}

export interface Fetched {
  partitions: FetchedPartition[];
  clientSideThrottleTime: number;
}

export interface FetchPosition extends Position {
  /** A leader of any other epoch refuses the fetch. */
  leaderEpoch?: number | undefined;
}

export function fetchFrom(positions: readonly FetchPosition[], limits: FetchLimits): Exchange<Fetched> {
  const out = new ByteWriter(64 + 96 * positions.length);
  out.int32(NONE).int32(limits.waitMs).int32(1).int32(limits.totalBytes).int8(READ_COMMITTED);
  out.int32(0).int32(NONE); // no fetch session
  // The broker fills its answer in the order asked, so that order is kept even where it names a topic twice.
  out.int32(positions.length);
  for (const { topic, partition, offset, leaderEpoch = NONE } of positions) {
    out.string(topic).int32(1).int32(partition).int32(leaderEpoch);
    out.int64(offset).int64(NONE).int32(limits.partitionBytes);
  }
  return exchange(API, out.int32(0), decode);
}

export function isEmptyBeforeEnd({ errorCode, bytes, endOffset }: FetchedPartition, fromOffset: number): boolean {
  return errorCode === 0 && !bytes?.length && fromOffset < endOffset;
}

/** The offset is not in the log, or was found under another leader. */
export function isMisplaced({ errorCode }: FetchedPartition): boolean {
  return [CODE.offsetOutOfRange, CODE.olderLeaderEpoch, CODE.newerLeaderEpoch].some((code) => code === errorCode);
}

export async function toBatch(fetched: FetchedPartition, fromOffset: number): Promise<Batch> {
  const { topic, partition, errorCode, endOffset, aborted, bytes } = fetched;
  if (errorCode !== 0) throw errorOfCode(errorCode);
  return { topic, partition, endOffset, ...(await readBatches(bytes ?? Buffer.alloc(0), fromOffset, aborted)) };
}

function decode(payload: Buffer): Fetched {
  const reader = new ByteReader(payload);
  const clientSideThrottleTime = reader.int32();
  const errorCode = reader.int16();
  if (errorCode !== 0) throw errorOfCode(errorCode);
  const topics = reader.list(reader.skip(4).int32(), () => {
    const topic = reader.text(reader.int16());
    return reader.list(reader.int32(), () => ({
      topic,
      partition: reader.int32(),
      errorCode: reader.int16(),
      highWatermark: reader.int64(),
      endOffset: reader.int64(),
      aborted: reader.list(reader.skip(8).int32(), () => ({ producerId: reader.int64(), firstOffset: reader.int64() })),
      bytes: reader.bytes(reader.int32()),
    }));
  });
  return { partitions: topics.flat(), clientSideThrottleTime };
}
