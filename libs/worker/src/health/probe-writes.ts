import type { WorkerDeps } from '@hookstream/delivery';
import { encodeJournal, stateKeyOf } from '@hookstream/model';

/** Rejects unless every partition that a worker must write to takes a record. These records mean nothing to a reader. */
export async function probeWrites({ log, registry }: Pick<WorkerDeps, 'log' | 'registry'>): Promise<void> {
  const { journal, pending } = registry.topics;
  const probes = [
    { topic: journal, record: encodeJournal([]) },
    { topic: pending, record: { key: stateKeyOf('probe'), value: null } },
  ];
  for (const { topic, record } of probes) {
    await log.ensureTopic(topic);
    await log.append(
      topic.name,
      Array.from({ length: topic.partitions }, (_, partition) => ({ partition, ...record })),
    );
  }
}
