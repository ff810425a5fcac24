import type { Log } from '@hookstream/log';
import type { Logger } from '@hookstream/model';
import type { Keyring } from './keyring.js';
import { Replica } from './replica.js';

export interface RegistryContents {
  /** Why a node with these master keys would refuse to start. */
  faults: string[];
  /** How many resources are sealed. */
  sealed: number;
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
  for (let offset = 0, end = Infinity; offset < end;) {
    const batch = await log.read({ topic, partition: 0, offset });
    for (const record of batch.records) replica.apply(record);
    end = batch.nextOffset > offset ? Math.min(end, batch.endOffset) : offset;
    offset = batch.nextOffset;
  }
  return {
    faults: [...new Set(replica.faults.values())],
    sealed: replica.all().filter(({ sealed }) => sealed !== undefined).length,
    valuesOf: (kind) => [...replica.of(kind).values()].map(({ value }) => value).filter((value) => value !== undefined),
  };
}
