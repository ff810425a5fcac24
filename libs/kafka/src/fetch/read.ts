import { MIB, SECOND_MS, sleep, systemClock } from '@hookstream/model';
import type { Batch, Partition, Position } from '../types.js';
import { QUICK_TIMEOUT_MS } from '../connection/brokers.js';
import type { Cluster } from '../cluster.js';
import type { CompactedTails } from './compacted-tails.js';
import type { Address } from '../connection/connection-options.js';
import { CODE, codeOf, errorOfCode } from '../errors.js';
import { retrying } from '../retrying.js';
import {
  fetchFrom,
  READ_COMMITTED,
  READ_UNCOMMITTED,
  isEmptyBeforeEnd,
  isMisplaced,
  toBatch,
  type FetchedPartition,
  type FetchPosition,
} from '../wire/fetch.js';
import { listOffsets } from '../wire/requests.js';

const RETRY_FOR_MS = 2 * SECOND_MS;
/** Beyond the time that the broker is asked to wait. It may have to go to its disk. */
export const FETCH_TIMEOUT_MS = 15 * SECOND_MS;
const [END, START] = [-1, -2];
/** Before each further try of a fetch that brought nothing, though the partition goes on. */
const EMPTY_FETCH_WAITS_MS = [0, 50, 200];

export function startOffset(cluster: Cluster, at: Partition): Promise<number> {
  return offsetAt(cluster, at, START);
}

export function endOffset(cluster: Cluster, at: Partition): Promise<number> {
  return offsetAt(cluster, at, END);
}

/** A Redpanda leader that was just elected may tell a last stable offset that lies before acknowledged writes. */
export function highWatermark(cluster: Cluster, at: Partition): Promise<number> {
  return offsetAt(cluster, at, END, READ_UNCOMMITTED);
}

export async function offsetAtTime(cluster: Cluster, at: Partition, timeMs: number): Promise<number> {
  // The end is taken first: taken after, it could lie past a record written in between.
  const end = await endOffset(cluster, at);
  const offset = await offsetAt(cluster, at, Math.max(0, Math.ceil(timeMs)));
  return offset < 0 ? end : offset;
}

/**
 * Fetches one partition with the whole budget to itself. If it still comes back empty before the end, that is the
 * compacted tail of someone else's topic, or a broker in trouble.
 */
export async function fetchAlone(
  cluster: Cluster,
  tails: CompactedTails,
  from: FetchPosition,
  maxBytes = MIB,
): Promise<FetchedPartition> {
  const fetch = () =>
    askLeader(cluster, from, async (leader) => {
      const call = fetchFrom([from], { waitMs: 0, totalBytes: maxBytes, partitionBytes: maxBytes });
      let answer = await cluster.brokers.reads.send(leader, call, FETCH_TIMEOUT_MS);
      // Over a quota, a broker answers with no partitions, and with how long to wait.
      while (answer.partitions.length === 0 && answer.clientSideThrottleTime > 0) {
        await sleep(systemClock, answer.clientSideThrottleTime);
        answer = await cluster.brokers.reads.send(leader, call, FETCH_TIMEOUT_MS);
      }
      const [fetched] = answer.partitions;
      if (!fetched) throw new Error('the broker left the partition out of its answer');
      // Asking again would not mend a wrong position.
      if (fetched.errorCode !== 0 && !isMisplaced(fetched)) throw errorOfCode(fetched.errorCode);
      return fetched;
    });
  let fetched = await fetch();
  for (const waitMs of EMPTY_FETCH_WAITS_MS) {
    if (!isEmptyBeforeEnd(fetched, from.offset)) break;
    await Promise.all([tails.markEnd(from), sleep(systemClock, waitMs)]);
    fetched = await fetch();
  }
  return fetched;
}

export async function read(cluster: Cluster, tails: CompactedTails, from: Position, maxBytes = MIB): Promise<Batch> {
  const { topic, partition, offset } = from;
  try {
    return await toBatch(await fetchAlone(cluster, tails, from, maxBytes), offset);
  } catch (error) {
    if (codeOf(error) !== CODE.offsetOutOfRange) throw error;
    const start = await startOffset(cluster, from);
    if (offset < start) return read(cluster, tails, { topic, partition, offset: start }, maxBytes);
    return { topic, partition, records: [], nextOffset: offset, endOffset: await endOffset(cluster, from) };
  }
}

function offsetAt(
  cluster: Cluster,
  at: Partition,
  timestamp: number,
  isolationLevel = READ_COMMITTED,
): Promise<number> {
  const topics = [{ topic: at.topic, partitions: [{ partition: at.partition, timestamp }] }];
  // A search by time may go to the disk, and must not hold up the lookups of an end.
  const [pool, timeoutMs] =
    timestamp < 0 ? [cluster.brokers.offsets, QUICK_TIMEOUT_MS] : [cluster.brokers.reads, FETCH_TIMEOUT_MS];
  return askLeader(cluster, at, async (leader) => {
    const { responses } = await pool.send(leader, listOffsets({ isolationLevel, topics }), timeoutMs);
    const answer = responses[0]?.partitions[0];
    if (!answer) throw new Error('the broker left the partition out of its answer');
    return Number(answer.offset);
  });
}

export function askLeader<T>(cluster: Cluster, at: Partition, ask: (leader: Address) => Promise<T>): Promise<T> {
  let failures = 0;
  async function attempt(): Promise<T> {
    try {
      await cluster.topic(at.topic);
      return await ask(cluster.leaderOf(at));
    } catch (error) {
      cluster.doubt(at.topic);
      throw error;
    }
  }
  // Brokers hear of a new topic or partition one by one.
  return retrying(RETRY_FOR_MS, attempt, (error) => codeOf(error) === CODE.unknownTopic && ++failures < 3);
}
