import { SECOND_MS } from '@hookstream/model';
import type { NewRecord } from '../log.js';
import { QUICK_TIMEOUT_MS } from './brokers.js';
import type { Cluster } from './cluster.js';
import type { Address } from './connection-options.js';
import { errorOfCode } from './errors.js';
import type { Compressor } from './wire/compressors.js';
import { produce } from './wire/produce.js';
import { compressedBatch } from './wire/record-batch.js';

/**
 * When a replica dies, every write waits until the cluster has fenced it, which takes some 11 s. A write that gave up
 * sooner would be in the log all the same, and its retry would add a copy. Callers have deadlines of their own.
 */
const REPLICATION_TIMEOUT_MS = 25 * SECOND_MS;

type Batches = Map<number, NewRecord[]>;

/** Sends each leader its share once, and succeeds only if every partition sent is acknowledged by name. */
export async function append(
  cluster: Cluster,
  topic: string,
  records: readonly NewRecord[],
  compressor?: Compressor,
): Promise<number[]> {
  try {
    await cluster.topic(topic);
    const shares = shareOut(cluster, topic, records);
    // While one leader is down, each retry would leave a copy with the others.
    if (shares.size > 1) await Promise.all([...shares.keys()].map((leader) => cluster.brokers.writes.reach(leader)));

    const nextOffsets = new Map<number, number>();
    const sends = [...shares].map(async ([leader, batches]) =>
      send(cluster, leader, topic, compressor ? await compress(batches, compressor) : batches, nextOffsets),
    );
    // All must end before a failure is told, or the retry could overtake a share that is still on its way.
    for (const result of await Promise.allSettled(sends)) if (result.status === 'rejected') throw result.reason;

    return records.map(({ partition }) => {
      const offset = nextOffsets.get(partition);
      if (offset === undefined) throw new Error(`the broker did not acknowledge partition ${partition}`);
      nextOffsets.set(partition, offset + 1);
      return offset;
    });
  } catch (error) {
    cluster.doubt(topic);
    throw error;
  }
}

function shareOut(cluster: Cluster, topic: string, records: readonly NewRecord[]): Map<Address, Batches> {
  const batches: Batches = new Map();
  for (const record of records) {
    if (!batches.get(record.partition)?.push(record)) batches.set(record.partition, [record]);
  }
  const shares = new Map<Address, Batches>();
  for (const [partition, batch] of batches) {
    const leader = cluster.leaderOf({ topic, partition });
    shares.set(leader, (shares.get(leader) ?? new Map<number, NewRecord[]>()).set(partition, batch));
  }
  return shares;
}

async function compress(batches: Batches, compressor: Compressor): Promise<Map<number, Buffer>> {
  const encoding = [...batches].map(
    async ([partition, records]) => [partition, await compressedBatch(records, Date.now(), compressor)] as const,
  );
  return new Map(await Promise.all(encoding));
}

async function send(
  cluster: Cluster,
  leader: Address,
  topic: string,
  batches: Batches | Map<number, Buffer>,
  offsets: Map<number, number>,
) {
  const call = produce(topic, batches, REPLICATION_TIMEOUT_MS);
  const { partitions } = await cluster.brokers.writes.send(leader, call, REPLICATION_TIMEOUT_MS + QUICK_TIMEOUT_MS);
  for (const { partition, errorCode, firstOffset } of partitions) {
    if (errorCode !== 0) throw errorOfCode(errorCode);
    offsets.set(partition, firstOffset);
  }
}
