import { z } from 'zod';
import { keyOf, type Partition, type Position } from '@hookstream/log';
import { partitionOf } from '@hookstream/model';
import type { Table } from '@hookstream/registry';
import type { WorkerDeps } from '../deps.js';

/** All partitions share these few resources, so that the registry's churn does not follow the number of event types. */
const PAGES = 8;

/** The last record that was settled, with all before it. Its time tells whether the topic is still the same one. */
const bookmarkSchema = z.object({ offset: z.int(), timeMs: z.number() });
export type Bookmark = z.infer<typeof bookmarkSchema>;

const pageSchema = z.record(z.string(), bookmarkSchema);
type Page = z.infer<typeof pageSchema>;

const pageOf = (key: string) => String(partitionOf(key, PAGES));

/** A partition's last owner may save after its new one. In a topic made anew, a lower offset has a later time. */
function merge(saved: Page | undefined, page: Page): Page {
  const isNews = ([key, { offset, timeMs }]: [string, Bookmark]) => {
    const known = saved?.[key];
    return !known || offset > known.offset || timeMs > known.timeMs;
  };
  return { ...saved, ...Object.fromEntries(Object.entries(page).filter(isNews)) };
}

/** A rough copy of the groups' commits, in the registry. Brokers drop the commits of a group that stays empty. */
export class Bookmarks {
  private readonly table: Table<Page>;
  private readonly unsaved = new Map<string, Bookmark>();

  constructor(private readonly deps: Pick<WorkerDeps, 'log' | 'registry' | 'logger'>) {
    this.table = deps.registry.table({ kind: 'bookmarks', schema: pageSchema });
  }

  note(at: Partition, bookmark: Bookmark | undefined): void {
    // The embedded log keeps its commits for good.
    if (bookmark && this.deps.log.shared) this.unsaved.set(keyOf(at), bookmark);
  }

  async save(): Promise<void> {
    const pages = new Map<string, Page>();
    for (const [key, bookmark] of this.unsaved) pages.set(pageOf(key), { ...pages.get(pageOf(key)), [key]: bookmark });
    if (pages.size === 0) return;
    const { topics, eventTypes } = this.deps.registry;
    const inUse = new Set([
      topics.ordered.name,
      ...[...eventTypes.values()].map(({ name }) => topics.events(name).name),
    ]);
    const isInUse = ([key]: [string, Bookmark]) => inUse.has(key.slice(0, key.indexOf('/')));
    const saves = [...pages].map(async ([id, page]) => {
      await this.table.update(id, (saved) => Object.fromEntries(Object.entries(merge(saved, page)).filter(isInUse)));
      for (const key in page) if (this.unsaved.get(key) === page[key]) this.unsaved.delete(key);
    });
    await Promise.all(saves);
  }

  /** Where to go on in a partition that has no commit, if it has been read before. */
  async resumeAt(at: Partition): Promise<Position | undefined> {
    const { log, logger } = this.deps;
    const key = keyOf(at);
    const bookmark = this.table.get(pageOf(key))?.[key];
    if (!bookmark || bookmark.offset >= (await log.endOffset(at))) return undefined;
    const [record] = (await log.read({ ...at, offset: bookmark.offset }, 1)).records;
    if (record?.offset !== bookmark.offset || record.timeMs !== bookmark.timeMs) return undefined;
    logger.warn({ ...at, offset: record.offset + 1 }, "A group's commit is gone; going on from its bookmark");
    return { ...at, offset: record.offset + 1, epoch: record.epoch };
  }
}
