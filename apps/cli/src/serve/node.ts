import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { createApi } from '@hookstream/api';
import { Intake } from '@hookstream/ingest';
import { VERSION } from '../version.js';
import { adminParts } from './admin.js';
import type { Basics } from './context.js';
import { openDataFolder } from './data-folder.js';
import { announceToCluster, startHistory } from './history.js';
import { startOutbound } from './outbound.js';
import { holdPort } from './port.js';
import { notReady } from './readiness.js';
import { nameOfLog, openStorage } from './storage.js';
import { startWorkerRole } from './worker.js';

const CONSOLE_FOLDER = fileURLToPath(new URL('console', import.meta.url));

/**
 * Starts the parts in order, and resolves with the API's URL. Whatever can fail on this machine alone comes first,
 * since a node that joins the groups and then gives up makes every other node rebalance twice.
 */
export async function startNode(basics: Basics, announce: (log: string, nodeId: string) => void): Promise<string> {
  const { settings, lifecycle, logger, clock } = basics;
  const { roles } = settings;

  const port = await holdPort(settings.listen);
  const folder = lifecycle.add('data folder', openDataFolder(resolve(settings.dataDir)), (part) => part.close());
  const outbound = startOutbound(basics);
  announce(nameOfLog(settings, folder), folder.nodeId);

  const context = await openStorage(basics, folder);
  const { log, registry } = context;
  const worker = roles.includes('worker') ? startWorkerRole(context, outbound) : undefined;
  const intake = roles.includes('ingest')
    ? lifecycle.add('intake', new Intake({ log, registry, clock, logger }), (part) => part.close())
    : undefined;
  const admin = roles.includes('admin') ? adminParts(context, outbound) : undefined;
  const history = admin && startHistory(context);

  const api = createApi({
    registry,
    clock,
    logger,
    intake,
    admin,
    history,
    pages: admin && { folder: CONSOLE_FOLDER, portalOrigins: settings.portalOrigins },
    publicUrl: settings.publicUrl,
    version: VERSION,
    adminKey: settings.apiKey,
    urlProblem: (url) => outbound.guard.urlProblem(url),
    notReady: () => notReady(context, { intake, worker }),
  });
  await announceToCluster(context, { worker, intake, uploads: api.uploads });
  port.handOver(api.server);
  lifecycle.add('API', api, (part) => part.close());
  return port.url;
}
