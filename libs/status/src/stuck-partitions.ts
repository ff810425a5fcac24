import { keyOf, type Log, type TopicSpec } from '@hookstream/log';
import {
  messageOf,
  SECOND_MS,
  timeText,
  Watchdog,
  type Clock,
  type DueWork,
  type ProblemView,
} from '@hookstream/model';
import type { Registry } from '@hookstream/registry';
import { lagsOf } from './lag.js';

const LOOK_EVERY_MS = 20 * SECOND_MS;
const TOPICS_AT_ONCE = 25;
const MAX_SHOWN = 20;

/** Watches the groups' commits from outside, and so also finds work that no worker has taken, or knows that it has. */
export class StuckPartitions {
  private readonly watchdog: Watchdog;
  private stuck = new Map<string, ProblemView>();
  private cancel: (() => void) | undefined;

  constructor(private readonly deps: { log: Log; registry: Registry; clock: Clock }) {
    this.watchdog = new Watchdog(deps.clock);
    this.lookLater();
  }

  problems(): ProblemView[] {
    return [...this.stuck.values()];
  }

  stop(): void {
    this.cancel?.();
    this.cancel = undefined;
  }

  private lookLater(): void {
    this.cancel = this.deps.clock.after(LOOK_EVERY_MS, () => {
      void this.look().then(() => this.cancel && this.lookLater());
    });
  }

  private async dueIn(spec: TopicSpec): Promise<DueWork[]> {
    const { log, clock } = this.deps;
    try {
      return (await lagsOf(log, spec, clock.now())).map(({ next, lag }) => ({
        subject: keyOf(next),
        mark: next.offset,
        cause: `${keyOf(next)} has not moved from offset ${next.offset} for over a minute, with a lag of ${lag}`,
      }));
    } catch (error) {
      const cause = `${spec.name} has not been readable for over a minute (${messageOf(error)})`;
      return [{ subject: spec.name, mark: 'unreadable', cause }];
    }
  }

  private async look(): Promise<void> {
    const { registry, clock } = this.deps;
    const { topics, eventTypes } = registry;
    const specs = [topics.pending, topics.ordered, ...[...eventTypes.values()].map((type) => eventTypes.topicOf(type))];
    const due: DueWork[] = [];
    while (specs.length > 0) {
      due.push(...(await Promise.all(specs.splice(0, TOPICS_AT_ONCE).map((spec) => this.dueIn(spec)))).flat());
    }
    const stuck = this.watchdog.stuckAmong(due).slice(0, MAX_SHOWN);
    this.stuck = new Map(
      stuck.map(({ subject, cause }) => {
        const since = this.stuck.get(subject)?.since ?? timeText(clock.now());
        return [subject, { kind: 'work_stuck', subject, cause, unready: false, since }];
      }),
    );
  }
}
