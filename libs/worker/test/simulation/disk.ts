import { closeSync, openSync, writeSync } from 'node:fs';
import { openIndexFile, type IndexFile, type IndexFileOptions } from '@hookstream/log';

const PAGE_BYTES = 4096;

/** Where a node's index lies. SQLite itself gives the errors. */
export class Disk {
  db?: IndexFile;
  private isFull = false;

  open = (options: IndexFileOptions) => {
    this.db = openIndexFile(options);
    this.setFull(this.isFull);
    return this.db;
  };

  setFull(isFull: boolean) {
    this.isFull = isFull;
    if (this.db?.open) this.db.pragma(`query_only = ${isFull}`);
  }

  /** Zeroes one page of the open file, and has SQLite forget what it had cached. */
  damage(choose: (pages: number) => number) {
    if (!this.db?.open || this.isFull) return;
    this.db.pragma('wal_checkpoint(TRUNCATE)');
    const page = choose(Number(this.db.pragma('page_count', { simple: true })));
    const file = openSync(this.db.name, 'r+');
    writeSync(file, Buffer.alloc(PAGE_BYTES), 0, PAGE_BYTES, page * PAGE_BYTES);
    closeSync(file);
    this.db.pragma('shrink_memory');
  }
}
