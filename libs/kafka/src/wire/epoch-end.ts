import type { Partition } from '../types.js';
import { errorOfCode } from '../errors.js';
import { ByteReader, ByteWriter } from './bytes.js';
import { exchange, type Exchange } from './exchange.js';

/** The first version that asks for no right on the cluster. */
export const EPOCH_END_API = { apiName: 'OffsetForLeaderEpoch', apiKey: 23, apiVersion: 3 };
const CONSUMER = -1;

/** The offset after the last record of an epoch or an earlier one. Only the leader of `leaderEpoch` answers. */
export function epochEnd({ topic, partition }: Partition, epoch: number, leaderEpoch: number): Exchange<number> {
  const out = new ByteWriter().int32(CONSUMER).int32(1).string(topic).int32(1);
  return exchange(EPOCH_END_API, out.int32(partition).int32(leaderEpoch).int32(epoch), decode);
}

function decode(payload: Buffer): number {
  const reader = new ByteReader(payload, 8); // after the throttle time and the count of topics
  reader.skip(reader.int16()).skip(4); // the topic, and the count of its partitions
  const errorCode = reader.int16();
  if (errorCode !== 0) throw errorOfCode(errorCode);
  return reader.skip(8).int64(); // after the partition and the epoch
}
