import { hostname } from 'node:os';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import type { AdminDeps } from '@hookstream/api';
import { testSubscription } from '@hookstream/delivery';
import { expressionProblem } from '@hookstream/expressions';
import { History } from '@hookstream/history';
import type { SchemaValidator } from '@hookstream/ingest';
import { ClusterStatus, StuckPartitions } from '@hookstream/status';
import { Operations, type OperationsOptions } from '@hookstream/operations';
import { publicKeyOf, tlsProblem } from '@hookstream/sender';
import type { NodeContext } from '../context.js';
import { clickHouseOf } from '../settings/clickhouse-settings.js';
import type { Outbound } from './outbound.js';

/** What the routes under /v1 need from parts that the API may not import. */
export function adminDeps(
  { settings, registry, clock }: NodeContext,
  { send, expressions }: Outbound,
  schemas: SchemaValidator,
): AdminDeps {
  const tester = { send, expressions, registry, clock, settings };
  return {
    expressions,
    expressionProblem,
    tlsProblem,
    publicKeyOf,
    verifyEndpoints: settings.verifyEndpoints,
    requireHttps: settings.requireHttps,
    schemaProblem: (schema) => schemas.problemOf(schema),
    schemaFaults: (type, payload) => schemas.faultsOf(type, payload),
    testSubscription: (subscription, message) => testSubscription(tester, subscription, message),
  };
}

/** Its garbage is small and short-lived, and the default would hold 48 MiB for it. */
const resourceLimits = { maxYoungGenerationSizeMb: 12 };

export function startHistory(context: NodeContext, parts: Pick<OperationsOptions, 'expressions' | 'newSourceReplay'>) {
  const { settings, folder, log, registry, clock, logger, lifecycle, problems } = context;
  const history = new History({
    log,
    registry,
    clock,
    logger,
    file: join(folder.path, 'history.db'),
    retentionMs: settings.historyRetentionMs,
    maxBytes: settings.historyMaxBytes,
    clickHouse: clickHouseOf(settings),
    problems,
    startThread: () => new Worker(new URL('./history-thread.js', import.meta.url), { resourceLimits }),
  });
  lifecycle.add('history', history, (part) => part.stop());
  history.index.watchFailure((cause) => {
    if (cause === undefined) problems.clear('history_failing');
    else
      problems.report({ kind: 'history_failing', cause: `the history index has failed, and is restarting (${cause})` });
  });
  const operations = new Operations({ log, registry, clock, logger, history, ...parts });
  lifecycle.add('operations', operations, (part) => part.stop());
  const watch = lifecycle.add('watchdog', new StuckPartitions({ log, registry, clock }), (part) => part.stop());
  const stuck = () => watch.problems();
  const self = () => ({ id: folder.nodeId, host: hostname(), problems: problems.all() });
  return {
    history,
    operations,
    status: new ClusterStatus({ log, registry, clock, index: history.index, store: history.store, self, stuck }),
  };
}
