import { Writer, type GroupMember } from '@hookstream/log';
import { idSource, SECOND_MS, type EndpointView, type StatsView, type StatusView } from '@hookstream/model';
import { readEndpointHealth } from './cluster/endpoint-health.js';
import { readClusterStats, type StatsAsked } from './cluster/stats.js';
import { readStatus } from './cluster/status.js';
import type { Context } from './context.js';
import { DeadLetters } from './dead-letters.js';
import { Messages } from './messages.js';
import { operationSchema } from './operations/operation.js';
import { Operations } from './operations/operations.js';
import { Runner } from './operations/runner.js';
import { Indexer, type IndexerOptions } from './thread/indexer.js';

const WRITE_DEADLINE_MS = 8 * SECOND_MS;

export type HistoryOptions = IndexerOptions;

/** What a node with the `admin` role runs. It starts at once, and builds its index in the background. */
export class History {
  readonly messages: Messages;
  readonly deadLetters: DeadLetters;
  readonly operations: Operations;
  private readonly context: Context;
  private readonly runners: GroupMember;

  constructor(options: HistoryOptions) {
    const { log, registry, clock, logger } = options;
    const table = registry.table({ kind: 'operation', schema: operationSchema, sealed: true });
    const writer = new Writer({ log, clock, logger, deadlineMs: WRITE_DEADLINE_MS });
    const context = { log, registry, clock, logger, writer, index: new Indexer(options), nextId: idSource(clock) };
    this.context = context;
    this.messages = new Messages(context);
    this.deadLetters = new DeadLetters(context);
    this.operations = new Operations(context, table);
    // The registry has one partition, so one member of this group holds a claim.
    this.runners = log.consume({
      group: `${registry.topics.prefix}operations`,
      topic: registry.topics.registry.name,
      claimOnly: true,
      open: (claim) => new Runner(context, table, claim),
    });
  }

  status(): Promise<StatusView> {
    return readStatus(this.context);
  }

  endpoints(): Promise<EndpointView[]> {
    return readEndpointHealth(this.context);
  }

  stats(asked: StatsAsked): Promise<StatsView> {
    return readClusterStats(this.context, asked);
  }

  async stop(): Promise<void> {
    await this.runners.stop();
    this.context.writer.close();
    await this.context.index.stop();
  }
}
