import { MIB, SECOND_MS } from '@hookstream/model';
import { QUICK_TIMEOUT_MS } from '../connection/brokers.js';
import { nameOf, type Address } from '../connection/connection-options.js';
import type { Pool } from '../connection/pool.js';
import { expectedBytesOf, produce, type Acknowledgement, type Batches } from '../wire/produce.js';

/**
 * When a replica dies, every write waits until the cluster has fenced it, which takes some 11 s. A write that gave up
 * sooner would be in the log all the same, and its retry would add a copy. Callers have deadlines of their own.
 */
const REPLICATION_TIMEOUT_MS = 25 * SECOND_MS;
/** A request that holds this much takes no more topics: it must cross a slow link within its deadline. */
const FULL_BYTES = 2 * MIB;

interface ProduceRequest {
  topics: Map<string, Batches>;
  bytes: number;
  answer: Promise<Map<string, Acknowledgement[]>>;
}

/**
 * Sends writes to their leaders. While a leader has a write in flight, the others of one turn of the event loop share a
 * request, or traffic spread over many event types would cost a request for each message. None waits for an answer.
 */
export class ProduceBatcher {
  private readonly leaders = new Map<string, { inFlight: number; gathering?: ProduceRequest | undefined }>();

  constructor(private readonly pool: Pool) {}

  /** A partition's own error comes in its acknowledgement, so it fails no other topic. */
  async send(address: Address, topic: string, batches: Batches): Promise<Acknowledgement[]> {
    const name = nameOf(address);
    const leader = this.leaders.get(name) ?? { inFlight: 0 };
    this.leaders.set(name, leader);
    let request = leader.gathering;
    const topics = new Map([[topic, batches]]);
    const bytes = expectedBytesOf(topics);
    if (request && !request.topics.has(topic) && request.bytes < FULL_BYTES) {
      request.topics.set(topic, batches);
      request.bytes += bytes;
    } else {
      const send = () => {
        if (leader.gathering?.topics === topics) leader.gathering = undefined;
        return this.pool.send(
          address,
          produce(topics, REPLICATION_TIMEOUT_MS),
          REPLICATION_TIMEOUT_MS + QUICK_TIMEOUT_MS,
        );
      };
      const gathers = leader.inFlight++ > 0;
      const sent = gathers ? new Promise((resolve) => setImmediate(resolve)).then(send) : send();
      request = { topics, bytes, answer: sent.finally(() => leader.inFlight--).then((produced) => produced.topics) };
      if (gathers) leader.gathering = request;
    }
    return (await request.answer).get(topic) ?? [];
  }
}
