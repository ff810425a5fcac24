import { z } from 'zod';
import type { Log, Partition, Position } from '@hookstream/log';

/** The last record that a group has settled, with all before it, and the cluster and topic that it was in. */
export const bookmarkSchema = z.object({
  offset: z.int(),
  epoch: z.int().optional(),
  /** Absent when the record was gone before it was noted. */
  timeMs: z.number().optional(),
  log: z.string().optional(),
  topicId: z.string().optional(),
  savedAt: z.number().optional(),
});
export type Bookmark = z.infer<typeof bookmarkSchema>;

/** Where to go on after a bookmark. Nothing when the topic was made again, and so all of it is unread. */
export async function positionAfter(bookmark: Bookmark, log: Log, at: Partition): Promise<Position | undefined> {
  const { offset, epoch, timeMs, topicId } = bookmark;
  const position = { ...at, offset: offset + 1, epoch };
  const isSameLog = bookmark.log === log.identity;
  if (isSameLog) {
    const { id } = await log.describeTopic(at.topic);
    if (id !== undefined && topicId !== undefined) return id === topicId ? position : undefined;
    // The claim finds the cut as well, and goes on from there.
    if ((await log.findCut(position)) !== undefined) return position;
  }
  // With no topic id to go by, the record's time tells whether it is the same one.
  const [record] = (await log.read({ ...at, offset }, 1)).records;
  const found = record?.offset === offset ? record : undefined;
  if (found && found.timeMs === timeMs) return { ...position, epoch: found.epoch };
  if (isSameLog) return found && timeMs !== undefined ? undefined : position;
  // A copy on another cluster has other offsets, and the same times.
  return timeMs === undefined ? undefined : { ...at, offset: await log.offsetAtTime(at, timeMs) };
}
