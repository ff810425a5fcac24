import type { NewRecord } from '../../log.js';
import { ByteReader, ByteWriter } from './bytes.js';
import { exchange, type Exchange } from './exchange.js';
import { writeBatch } from './record-batch.js';

const API = { apiName: 'Produce', apiKey: 0, apiVersion: 7 };
const NO_TRANSACTION = -1;
const ALL_REPLICAS = -1;
/** Room for a key and an envelope, so that the buffer seldom has to grow. */
const EXPECTED_OVERHEAD_BYTES = 512;

export interface Produced {
  partitions: { partition: number; errorCode: number; firstOffset: number }[];
  clientSideThrottleTime: number;
}

/** Each partition has its records, or a batch that is already encoded. */
export function produce(
  topic: string,
  batches: ReadonlyMap<number, NewRecord[] | Buffer>,
  timeoutMs: number,
): Exchange<Produced> {
  let expectedBytes = EXPECTED_OVERHEAD_BYTES;
  for (const records of batches.values()) {
    if (Buffer.isBuffer(records)) expectedBytes += records.length;
    else for (const { value } of records) expectedBytes += EXPECTED_OVERHEAD_BYTES + (value?.length ?? 0);
  }
  const out = new ByteWriter(expectedBytes).int16(NO_TRANSACTION).int16(ALL_REPLICAS).int32(timeoutMs);
  out.int32(1).string(topic).int32(batches.size);
  for (const [partition, records] of batches) {
    const start = out.int32(partition).int32(0).length;
    if (Buffer.isBuffer(records)) out.raw(records);
    else writeBatch(out, records, Date.now());
    out.buffer.writeInt32BE(out.length - start, start - 4);
  }
  return exchange(API, out, decode);
}

function decode(payload: Buffer): Produced {
  const reader = new ByteReader(payload);
  const topics = reader.list(reader.int32(), () => {
    reader.text(reader.int16());
    return reader.list(reader.int32(), () => {
      const answer = { partition: reader.int32(), errorCode: reader.int16(), firstOffset: reader.int64() };
      reader.skip(16); // the time of the append, and the log's start
      return answer;
    });
  });
  return { partitions: topics.flat(), clientSideThrottleTime: reader.int32() };
}
