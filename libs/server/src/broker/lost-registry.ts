import type { KafkaAdmin, Log } from '@hookstream/log';
import type { Topics } from '@hookstream/model';
import { abbreviateList } from './permissions.js';
import { internalTopics } from './topics.js';

export const LOST_REGISTRY_CURE =
  'If a node still runs, leave it running: it writes the topic back. Otherwise restore the topic from a replica, or start ' +
  'one node with HOOKSTREAM_NEW_REGISTRY=true and HOOKSTREAM_ROLES=admin, and apply your latest export before any ' +
  'other node starts. See "The registry was deleted" in the runbook.';

/**
 * The internal topics that have been written to, as far as they can be read. A node fills the registry before any of
 * them, so ask this first: a registry that is still new afterwards has been lost.
 */
export async function writtenSiblings(log: Pick<Log, 'endOffset'>, admin: KafkaAdmin, topics: Topics) {
  const names = internalTopics(topics).flatMap(({ name }) => (name === topics.registry.name ? [] : name));
  const layouts = await admin.layouts(names);
  const written = names.map(async (topic) => {
    const ends = Array.from({ length: layouts.get(topic)?.partitions ?? 0 }, (_, partition) =>
      log.endOffset({ topic, partition }).catch(() => 0),
    );
    return (await Promise.all(ends)).some((end) => end > 0) ? [topic] : [];
  });
  return (await Promise.all(written)).flat();
}

export function lostRegistryText({ registry }: Topics, siblings: string[]): string {
  const lost = 'without its subscriptions, a node would cancel the deliveries that wait, and route to nobody';
  return `The topic ${registry.name} is missing or new, though there is data in ${abbreviateList(siblings)}: ${lost}`;
}
