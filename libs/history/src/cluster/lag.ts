import type { Log, TopicSpec } from '@hookstream/log';
import type { Lag } from '@hookstream/model';

/** How far a topic's consumer group, which has the topic's name, is behind. */
export async function lagOf(log: Log, { name: topic, partitions }: TopicSpec, now: number): Promise<Lag> {
  const committed = await log.committed(topic, topic);
  const lags = await Promise.all(
    Array.from({ length: partitions }, async (_, partition): Promise<Lag> => {
      const offset = committed.get(partition) ?? 0;
      const end = await log.endOffset({ topic, partition });
      // Reading the first record also steps over what retention has taken.
      const [oldest] = offset < end ? (await log.read({ topic, partition, offset }, 1)).records : [];
      if (!oldest) return { lag: 0, oldestWaitMs: 0 };
      return { lag: Math.max(0, end - oldest.offset), oldestWaitMs: Math.max(0, now - oldest.timeMs) };
    }),
  );
  return {
    lag: lags.reduce((sum, { lag }) => sum + lag, 0),
    oldestWaitMs: Math.max(0, ...lags.map(({ oldestWaitMs }) => oldestWaitMs)),
  };
}
