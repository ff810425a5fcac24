import type { Source } from '@hookstream/model';
import type { Registry } from '@hookstream/registry';

/** Whether what was stored at this time under a source's name belongs to an earlier source, since deleted. */
export function isPredecessors({ deletions }: Pick<Registry, 'deletions'>, source: Source, timeMs: number): boolean {
  // Nodes' clocks differ, so the time alone is no proof.
  return deletions.at('source', source.name) !== undefined && timeMs < source.createdAt;
}
