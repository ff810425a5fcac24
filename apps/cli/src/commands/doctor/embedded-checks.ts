import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { openSqliteLog, type Log } from '@hookstream/log';
import { isRecord, silentLogger } from '@hookstream/model';
import { inspectRegistry } from '@hookstream/registry';
import { embeddedKeyring } from '@hookstream/server';
import { topicsOf } from '@hookstream/server/broker';
import type { ServerSettings } from '@hookstream/server/settings';
import { checkKeys } from './key-checks.js';
import type { Report } from './report.js';

/** Reads the embedded log, if there is one, whether or not its server runs. */
export async function checkEmbeddedLog(settings: ServerSettings, report: Report): Promise<void> {
  const path = resolve(settings.dataDir);
  const logFile = join(path, 'log.db');
  if (!existsSync(logFile)) return;
  const keyring = settings.keyring ?? embeddedKeyring({ path, logFile });
  const log = openUnlessLocked(logFile);
  if (!log)
    return report.add('warn', `${logFile} was not checked: an earlier release has it open, and lets nobody read it`);
  try {
    const topics = topicsOf(settings);
    const { name } = topics.registry;
    const isUsed = await log.describeTopic(name).catch(() => undefined);
    const contents = isUsed && (await inspectRegistry(log, name, keyring, silentLogger));
    await checkKeys({ log, topics, keyring, contents }, report);
  } finally {
    await log.close();
  }
}

function openUnlessLocked(file: string): Log | undefined {
  try {
    return openSqliteLog({ file, logger: silentLogger, readOnly: true });
  } catch (error) {
    if (error instanceof Error && isRecord(error.cause) && error.cause.code === 'SQLITE_BUSY') return undefined;
    throw error;
  }
}
