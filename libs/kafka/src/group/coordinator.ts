import { SECOND_MS } from '@hookstream/model';
import { QUICK_TIMEOUT_MS } from '../connection/brokers.js';
import type { Position } from '../types.js';
import type { Cluster } from '../cluster.js';
import type { Address } from '../connection/connection-options.js';
import { CODE, codeOf } from '../errors.js';
import type { Pool } from '../connection/pool.js';
import type { Exchange } from '../wire/exchange.js';
import { findCoordinator, offsetFetch } from '../wire/requests.js';

/** A commit waits for its replicas, for 5 s at most by a broker's default. */
export const COMMIT_TIMEOUT_MS = 10 * SECOND_MS;
const FROM_THE_COORDINATOR: unknown[] = [CODE.rebalancing, CODE.illegalGeneration, CODE.unknownMember];

/** The broker that keeps one group. It is looked up again after any failure that may mean it has moved. */
export class Coordinator {
  private address: Promise<Address> | undefined;

  constructor(
    private readonly cluster: Cluster,
    readonly groupId: string,
  ) {}

  async send<Answer>(pool: Pool, call: Exchange<Answer>, timeoutMs = QUICK_TIMEOUT_MS): Promise<Answer> {
    const address = (this.address ??= this.find());
    try {
      return await pool.send(await address, call, timeoutMs);
    } catch (error) {
      if (this.address === address && !FROM_THE_COORDINATOR.includes(codeOf(error))) this.forget();
      throw error;
    }
  }

  forget(): void {
    this.address = undefined;
  }

  /** The group's commits, without those that were made on an earlier topic of the same name. */
  async committed(topic: string): Promise<Map<number, Position>> {
    const view = await this.cluster.topic(topic);
    const topics = [{ topic, partitions: view.partitions.map((_, partition) => ({ partition })) }];
    const call = offsetFetch({ groupId: this.groupId, topics });
    const { responses } = await this.send(this.cluster.brokers.commits, call, COMMIT_TIMEOUT_MS);
    const positions = new Map<number, Position>();
    for (const { partition, offset, metadata } of responses[0]?.partitions ?? []) {
      const { clusterId, topicId, epoch } = parseStamp(metadata ?? '');
      const isOwn = clusterId === this.cluster.id;
      if (Number(offset) < 0 || (isOwn && topicId && view.id && topicId !== view.id)) continue;
      positions.set(partition, { topic, partition, offset: Number(offset), epoch: isOwn ? epoch : undefined });
    }
    return positions;
  }

  private async find(): Promise<Address> {
    const call = findCoordinator({ groupId: this.groupId, coordinatorType: 0 });
    return (await this.cluster.brokers.askAny(call)).coordinator;
  }
}

/**
 * Stored with each commit, to say which topic and leader epoch its offset counts in. It names the cluster too: a commit
 * that was copied from another cluster in a failover carries that one's topic id and epoch, and is good all the same.
 */
interface Stamp {
  clusterId: string;
  topicId: string | undefined;
  epoch: number | undefined;
}

export function stampOf({ clusterId, topicId, epoch }: Stamp): string {
  return [clusterId, topicId, epoch].join('/');
}

function parseStamp(text: string): Stamp {
  const [clusterId = '', topicId, epoch = ''] = text.split('/');
  return { clusterId, topicId, epoch: /^\d+$/.test(epoch) ? Number(epoch) : undefined };
}
