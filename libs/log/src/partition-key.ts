import type { Partition } from './log.js';

/** No topic's name holds a slash. */
export function keyOf({ topic, partition }: Partition): string {
  return `${topic}/${partition}`;
}
