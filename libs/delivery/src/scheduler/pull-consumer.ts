import type { LogRecord } from '@hookstream/log';
import type { OwnersAnswer, PullAsk } from '@hookstream/model';
import type { Deadlines } from '../deadline.js';
import type { WorkerDeps } from '../deps.js';
import type { OutcomeWriter } from '../writers/outcome-writer.js';
import type { Consumer } from './backlog.js';
import type { Backlogs } from './backlogs.js';

/** Gives one partition's deliveries to pullers, whose calls come from this node or as records of that partition. */
export interface PullConsumer extends Consumer {
  /** Resolves with nothing if the partition is lost first, and for a call that has no answer of its own. */
  ask(ask: PullAsk): Promise<OwnersAnswer | undefined>;
  onRecords(records: readonly LogRecord[]): void;
  /** The partition's mirror has caught up. */
  start(): void;
  tidy(): void;
  stop(): void;
}

export type ConsumerDeps = WorkerDeps & {
  deadlines: Pick<Deadlines, 'leftMs'>;
  outcomes: Pick<OutcomeWriter, 'partitionOf' | 'toPending'>;
};

/** Called once for a pipeline. What it returns is called for each partition that is gained. */
export type PullConsumers = (deps: ConsumerDeps) => (backlogs: Pick<Backlogs, 'partition' | 'adopt'>) => PullConsumer;
