import { existsSync } from 'node:fs';
import { LogError, openKafkaLog, openSqliteLog, type Log } from '@hookstream/log';
import { StartError, topicsFor } from '@hookstream/model';
import { Registry } from '@hookstream/registry';
import type { ServerSettings } from '../settings/server-settings.js';
import type { Basics, Context } from './context.js';
import { embeddedKeyring, isMigrated, refuseMigrated, type DataFolder } from './data-folder.js';

export function nameOfLog({ brokers }: ServerSettings, folder: DataFolder): string {
  return brokers ? `Kafka at ${brokers.join(',')}` : `the embedded log in ${folder.logFile}`;
}

/** Opens the log and reads the registry from it. */
export async function openStorage(basics: Basics, folder: DataFolder): Promise<Context> {
  const { settings, logger, clock, lifecycle } = basics;
  const { topicPrefix: prefix, idempotencyWindowMs, maxEventTypes, signingSecret } = settings;
  const keyring = settings.keyring ?? embeddedKeyring(folder);
  try {
    const log = lifecycle.add('log', await lifecycle.unlessStopped(openLog(basics, folder)), (part) => part.close());
    const topics = topicsFor({ prefix, idempotencyWindowMs });
    const opening = Registry.open({ log, topics, keyring, clock, logger, maxEventTypes, signingSecret });
    const registry = lifecycle.add('registry', await lifecycle.unlessStopped(opening), (part) => part.close());
    return { ...basics, folder, log, registry };
  } catch (cause) {
    if (!(cause instanceof LogError)) throw cause;
    const cure = settings.brokers ? "the brokers' health and permissions" : "the data folder's disk";
    throw new StartError(`Cannot start on ${nameOfLog(settings, folder)}: ${cause.message}. Check ${cure}.`, { cause });
  }
}

async function openLog({ settings, logger, clock }: Basics, folder: DataFolder): Promise<Log> {
  const { brokers, clientId } = settings;
  if (!brokers) {
    refuseMigrated(folder);
    return openSqliteLog({ file: folder.logFile, logger, clock });
  }
  const onOtherCluster = () => {
    // With no drain, which would commit the old cluster's offsets to the new one.
    logger.error({}, 'Exiting, since the brokers are now those of another cluster. The next start takes it up');
    process.exit(1);
  };
  const log = await openKafkaLog({ brokers, clientId, nodeId: folder.nodeId, logger, onOtherCluster });
  if (existsSync(folder.logFile) && !isMigrated(folder)) {
    const cure = 'stop the node and run "hookstream migrate"';
    logger.warn(
      { file: folder.logFile, cure },
      'The embedded log is not in use: whatever waits in it is not delivered',
    );
  }
  return log;
}
