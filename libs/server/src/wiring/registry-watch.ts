import { LogError } from '@hookstream/log';
import { every, SECOND_MS } from '@hookstream/model';
import type { NodeContext } from '../context.js';

const LOOK_EVERY_MS = 2 * SECOND_MS;
/** One answer may come from a broker that lags. */
const DELETED_AFTER_MISSES = 2;

/** Makes a deleted registry topic again, for the registry to write itself back into, and reports it until it has. */
export function watchRegistry({ log, registry, problems, clock, lifecycle }: NodeContext): void {
  const subject = registry.topics.registry.name;
  const deleted = `the topic ${subject} has been deleted, so nothing is routed. Restart no node, and run "hookstream topics --apply"`;
  const replaced =
    `the topic ${subject} was made again, and only this node's memory has the earlier subscriptions and keys. ` +
    'Unless it writes them back within seconds, run "hookstream export" on it before it stops';
  let misses = 0;
  let isLooking = false;
  async function look(): Promise<void> {
    if (isLooking) return;
    isLooking = true;
    try {
      await log.endOffset({ topic: subject, partition: 0 });
      misses = 0;
    } catch (error) {
      if (error instanceof LogError && error.code === 'unknown_topic') misses++;
    }
    // A node that may not make topics goes on reporting.
    if (misses >= DELETED_AFTER_MISSES) await log.ensureTopic(registry.topics.registry).catch(() => undefined);
    isLooking = false;
    const cause = misses >= DELETED_AFTER_MISSES ? deleted : registry.isReplaced ? replaced : undefined;
    if (cause === undefined) problems.clear('unreadable_record', subject);
    else problems.report({ kind: 'unreadable_record', subject, cause });
  }
  if (!log.shared) return;
  lifecycle.add(
    'registry watch',
    every(clock, LOOK_EVERY_MS, () => void look()),
    (stop) => stop(),
  );
}
