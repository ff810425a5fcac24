import { every, SECOND_MS, type Problem } from '@hookstream/model';
import type { NodeContext } from '../context.js';

const LOOK_EVERY_MS = SECOND_MS;
const SKEW_FROM_MS = 2 * SECOND_MS;

/** Reports the resources that this node cannot read, and the nodes whose clocks disagree with its own. */
export function watchCluster({ registry, problems, clock, lifecycle, folder }: NodeContext): void {
  let reported = new Map<string, Problem>();
  function look(): void {
    const unreadable = [...registry.unreadable()].map(([subject, cause]): Problem => {
      return { kind: 'unreadable_record', subject, cause: `${subject} cannot be read: ${cause}` };
    });
    // A beat that was slow on its way looks like a clock that is behind, so only the slower of two nodes can tell.
    const skewed = registry.peers.alive().flatMap(({ heartbeat: { id, host }, skewMs = 0 }): Problem[] => {
      const cause = `the clock of ${id} (${host}) is ${Math.round(skewMs / SECOND_MS)} s ahead of this node's`;
      return skewMs >= SKEW_FROM_MS && id !== folder.nodeId ? [{ kind: 'clock_skew', subject: id, cause }] : [];
    });
    const found = new Map([...unreadable, ...skewed].map((problem) => [`${problem.kind} ${problem.subject}`, problem]));
    for (const [name, { kind, subject }] of reported) if (!found.has(name)) problems.clear(kind, subject);
    for (const problem of found.values()) problems.report(problem);
    reported = found;
  }
  look();
  lifecycle.add('cluster watch', every(clock, LOOK_EVERY_MS, look), (stop) => stop());
}
