import type { NewRecord } from '../types.js';
import { ByteReader, ByteWriter } from './bytes.js';
import { exchange, type Exchange } from './exchange.js';
import { writeBatch } from './record-batch.js';

const API = { apiName: 'Produce', apiKey: 0, apiVersion: 7 };
const NO_TRANSACTION = -1;
const ALL_REPLICAS = -1;
/** Room for a key and an envelope, so that the buffer seldom has to grow. */
const EXPECTED_OVERHEAD_BYTES = 512;

/** Each partition's records, or its batch already encoded. */
export type Batches = ReadonlyMap<number, NewRecord[] | Buffer>;

export interface Acknowledgement {
  partition: number;
  errorCode: number;
  firstOffset: number;
}

export interface Produced {
  topics: Map<string, Acknowledgement[]>;
  clientSideThrottleTime: number;
}

export function produce(topics: ReadonlyMap<string, Batches>, timeoutMs: number): Exchange<Produced> {
  const out = new ByteWriter(expectedBytesOf(topics)).int16(NO_TRANSACTION).int16(ALL_REPLICAS).int32(timeoutMs);
  out.int32(topics.size);
  for (const [topic, batches] of topics) {
    out.string(topic).int32(batches.size);
    for (const [partition, records] of batches) {
      const start = out.int32(partition).int32(0).length;
      if (Buffer.isBuffer(records)) out.raw(records);
      else writeBatch(out, records, Date.now());
      out.buffer.writeInt32BE(out.length - start, start - 4);
    }
  }
  return exchange(API, out, decode);
}

export function expectedBytesOf(topics: ReadonlyMap<string, Batches>): number {
  let bytes = 0;
  for (const batches of topics.values()) {
    bytes += EXPECTED_OVERHEAD_BYTES;
    for (const records of batches.values()) {
      if (Buffer.isBuffer(records)) bytes += records.length;
      else for (const { value } of records) bytes += EXPECTED_OVERHEAD_BYTES + (value?.length ?? 0);
    }
  }
  return bytes;
}

function decode(payload: Buffer): Produced {
  const reader = new ByteReader(payload);
  const readPartition = () => {
    const answer = { partition: reader.int32(), errorCode: reader.int16(), firstOffset: reader.int64() };
    reader.skip(16); // the time of the append, and the log's start
    return answer;
  };
  const topics = reader.list(
    reader.int32(),
    () => [reader.text(reader.int16()), reader.list(reader.int32(), readPartition)] as const,
  );
  return { topics: new Map(topics), clientSideThrottleTime: reader.int32() };
}
