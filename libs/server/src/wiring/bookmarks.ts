import { Bookmarks } from '@hookstream/registry';
import type { NodeContext } from '../context.js';

/** Every part reads through this log, so no group starts over when the brokers drop its commits. */
export function withBookmarks(context: NodeContext): NodeContext {
  const { log } = context.lifecycle.add('bookmarks', new Bookmarks(context), (part) => part.stop());
  return { ...context, log };
}
