import { join } from 'node:path';
import { openKafkaLog, openSqliteLog, LogError, readUntil, type Log, type LogRecord } from '@hookstream/log';
import { silentLogger } from '@hookstream/model';
import type { Node } from './node.js';

export interface TopicRecord {
  partition: number;
  offset: number;
  key: string | undefined;
  /** `null` is a tombstone. */
  value: Buffer | null;
  headers: Record<string, string | undefined>;
}

export function connectTo(brokers: string): Promise<Log> {
  return openKafkaLog({ brokers: brokers.split(','), clientId: 'tests', nodeId: 'tests', logger: silentLogger });
}

/** Reads a node's embedded log, as it is now. */
export function snapshotOf(node: Node): Log {
  return openSqliteLog({ file: join(node.dataDir, 'log.db'), logger: silentLogger, readOnly: true });
}

/** Every record, partition by partition. Rejects when there is no such topic. */
export async function readTopic(log: Log, topic: string): Promise<TopicRecord[]> {
  const records: TopicRecord[] = [];
  for (let partition = 0; ; partition++) {
    const end = await log.endOffset({ topic, partition }).catch((error: unknown) => {
      if (partition > 0 && error instanceof LogError && error.code === 'unknown_topic') return undefined;
      throw error;
    });
    if (end === undefined) return records;
    for await (const batch of readUntil(log, { topic, partition, offset: 0 }, end)) {
      records.push(...batch.records.map((record) => asText(record, partition)));
    }
  }
}

function asText({ offset, key, value, headers }: LogRecord, partition: number): TopicRecord {
  const texts = Object.fromEntries(Object.entries(headers).map(([name, bytes]) => [name, bytes?.toString()]));
  return { partition, offset, key: key?.toString(), value, headers: texts };
}
