import type { Source } from '@hookstream/model';
import type { Table } from '@hookstream/registry';
import { SourceReader, type ReaderParts } from './source-reader.js';

/** A worker's part in the topic sources. It starts and stops each as the registry shows it. */
export class Readers {
  private readonly readers = new Map<string, SourceReader>();
  private readonly stopping = new Set<Promise<void>>();
  private readonly stopWatching: () => void;

  constructor(table: Pick<Table<Source>, 'watch'>, parts: ReaderParts) {
    this.stopWatching = table.watch((name, source) => {
      // A node that was away may see a source replaced by a new one of its name, and never see the delete.
      if (this.readers.get(name)?.source.createdAt !== source?.createdAt) this.remove(name);
      if (source?.kind !== 'topic') return;
      const reader = this.readers.get(name);
      if (reader) reader.update(source);
      else this.readers.set(name, new SourceReader(source, parts));
    });
  }

  /** Finishes the writes under way, commits, and leaves the groups. */
  async stop(): Promise<void> {
    this.stopWatching();
    for (const name of this.readers.keys()) this.remove(name);
    await Promise.all(this.stopping);
  }

  private remove(name: string): void {
    const reader = this.readers.get(name);
    if (!reader) return;
    this.readers.delete(name);
    const stopped = reader.stop().finally(() => this.stopping.delete(stopped));
    this.stopping.add(stopped);
  }
}
