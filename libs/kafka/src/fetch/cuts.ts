// https://cwiki.apache.org/confluence/display/KAFKA/KIP-320%3A+Allow+fetchers+to+detect+and+handle+log+truncation
import type { Position } from '../types.js';
import type { Cluster } from '../cluster.js';
import { QUICK_TIMEOUT_MS } from '../connection/brokers.js';
import type { Address } from '../connection/connection-options.js';
import { CODE, codeOf } from '../errors.js';
import { epochEnd } from '../wire/epoch-end.js';
import { askLeader, highWatermark, startOffset } from './read.js';

export interface CutCheck {
  /** Where the log parts from what was read up to the position. Absent when it still holds all of that. */
  cutAt: number | undefined;
  /** The answer holds for as long as this is the leader's epoch. */
  leaderEpoch: number | undefined;
}

/**
 * A log loses records only when its leader changes or restarts, and either begins a new epoch. So a position is sound if
 * its epoch reaches that far in the present leader's log. If not, the log was cut where that epoch now ends.
 */
export function checkForCut(cluster: Cluster, at: Position): Promise<CutCheck> {
  return askLeader(cluster, at, async (leader) => {
    try {
      return await check(cluster, leader, at);
    } catch (error) {
      if (codeOf(error) === CODE.newerLeaderEpoch) await cluster.askEveryBroker(at);
      throw error;
    }
  });
}

async function check(cluster: Cluster, leader: Address, at: Position): Promise<CutCheck> {
  const leaderEpoch = cluster.leaderEpochOf(at);
  if (leaderEpoch === undefined) {
    const isPastEnd = at.offset > (await highWatermark(cluster, at));
    return { leaderEpoch, cutAt: isPastEnd ? await startOffset(cluster, at) : undefined };
  }
  async function endOf(epoch: number, current: number): Promise<number> {
    if (epoch < 0) return startOffset(cluster, at);
    const end = await cluster.brokers.offsets.send(leader, epochEnd(at, epoch, current), QUICK_TIMEOUT_MS);
    return end < 0 ? highWatermark(cluster, at) : end;
  }

  const { epoch = leaderEpoch } = at;
  if (epoch === leaderEpoch && at.offset <= (await endOf(epoch, leaderEpoch))) return { leaderEpoch, cutAt: undefined };
  if (epoch > leaderEpoch) {
    // A broker that is cut off from the rest may still take itself for the leader.
    await cluster.askEveryBroker(at);
    if (cluster.leaderEpochOf(at) !== leaderEpoch) return check(cluster, cluster.leaderOf(at), at);
  }
  // With no earlier epoch to go by, all that the present leader has written counts as new.
  const end = await endOf(Math.min(epoch, leaderEpoch - 1), leaderEpoch);
  return { leaderEpoch, cutAt: end < at.offset ? end : undefined };
}
