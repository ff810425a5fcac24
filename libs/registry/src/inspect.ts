import { readUntil, type Log } from '@hookstream/log';
import type { Logger } from '@hookstream/model';
import type { Keyring } from './keyring.js';
import { Replica } from './replica.js';

export interface RegistryContents {
  /** Why a node with these master keys would refuse to start. */
  faults: string[];
  /** Whether a node has ever started on it. */
  isInUse: boolean;
  /** The sealed text of each resource that is sealed. */
  sealed: string[];
  /** The resources of a kind, as far as they could be opened. */
  valuesOf(kind: string): unknown[];
}

/** Reads the registry once. Unlike `Registry.open`, it makes no topic and writes nothing. */
export async function inspectRegistry(
  log: Pick<Log, 'read'>,
  topic: string,
  keyring: Keyring,
  logger: Logger,
): Promise<RegistryContents> {
  const replica = new Replica(keyring, logger);
  for await (const { records } of readUntil(log, { topic, partition: 0, offset: 0 })) {
    for (const record of records) replica.apply(record);
  }
  return {
    faults: [...new Set(replica.faults.values())],
    isInUse: replica.root() !== undefined,
    sealed: replica.all().flatMap(({ sealed }) => sealed ?? []),
    valuesOf: (kind) => [...replica.of(kind).values()].map(({ value }) => value).filter((value) => value !== undefined),
  };
}
