import { INDEX, type WorkerDeps } from '@hookstream/delivery';
import { openIndexFile, stopSyncing, type IndexFile } from '@hookstream/log';

export interface IndexOptions {
  /** The SQLite file for the ids seen and the waiting deliveries. It may be deleted between runs. */
  indexFile: string;
  /** Lets a simulation make the file fail. */
  openIndex?: typeof openIndexFile;
}

export interface DeliveryIndex {
  db: IndexFile;
  close: () => void;
}

export function openDeliveryIndex(options: IndexOptions & Pick<WorkerDeps, 'registry' | 'logger'>): DeliveryIndex {
  const { indexFile: file, openIndex = openIndexFile, registry, logger } = options;
  const db = openIndex({ ...INDEX, file, logIdentity: registry.identity, logger });
  // It has no other user, and a shared file costs two system calls for each statement.
  db.pragma('locking_mode = EXCLUSIVE');
  const close = stopSyncing(db);
  return { db, close: () => void (db.open && close()) };
}
